"""Meshes, the gallery and the RWG basis."""

import numpy as np
import pytest

from ooc_ilu import em
from ooc_ilu.em.basis.rwg import RwgBasis
from ooc_ilu.errors import InputError

SQUARE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
HALVES = [[0, 1, 2], [0, 2, 3]]


@pytest.mark.parametrize(
    ("points", "triangles", "message"),
    [
        (np.zeros((4, 2)), HALVES, r"shape \(p, 3\)"),
        ([[0, 0, 0], [1, 0]], HALVES, "differ in length"),
        (np.array(SQUARE) * 1j, HALVES, "real coordinates"),
        ([*SQUARE[:3], [0, np.nan, 0]], HALVES, "Point 3 .* not finite"),
        (SQUARE, [[0, 1, 2, 3]], r"shape \(t, 3\)"),
        (SQUARE, np.empty((0, 3), int), "at least one row"),
        (SQUARE, [[0, 1, 2.5]], "integers"),
        (SQUARE, np.array(HALVES) + 1, "Triangle 1 .* subtract 1"),
        (SQUARE, [[0, 1, -1]], "Triangle 0 names"),
        (SQUARE, [[0, 1, 2], [3, 3, 3]], "Triangle 1 is degenerate"),
        ([*SQUARE, [0.3, 0.3, 0]], [*HALVES, [0, 4, 2]], "Triangle 2 is degenerate"),
        (SQUARE, [*HALVES, [2, 1, 0]], "Triangles 0 and 2 have the same"),
    ],
)
def test_a_bad_mesh_is_refused_by_name(points, triangles, message):
    with pytest.raises(InputError, match=message):
        em.Mesh(points, triangles)


def test_a_mesh_neither_follows_nor_freezes_the_callers_arrays():
    points = np.array(SQUARE, float)
    mesh = em.Mesh(points, HALVES)
    points[:] = 0
    assert np.array_equal(mesh.points, SQUARE)
    with pytest.raises(ValueError, match="read-only"):
        mesh.points[0] = 1


@pytest.mark.parametrize("m", [1, 2, 9])
def test_the_sphere_is_closed_round_and_nearly_uniform(m):
    mesh = em.sphere(3, m)
    basis = RwgBasis(mesh)
    assert (len(mesh.points), len(mesh.triangles), len(basis)) == (4 * m**2 + 2, 8 * m**2, 12 * m**2)
    assert np.allclose(np.linalg.norm(mesh.points, axis=1), 1.5)
    assert basis.lengths.max() < 1.8 * basis.lengths.min()


@pytest.mark.parametrize("m", [1, 2, 9])
def test_the_paraboloid_has_its_rim_and_focus(m):
    mesh = em.paraboloid(3, m, f_over_d=0.4)
    assert (len(mesh.triangles), len(RwgBasis(mesh))) == (6 * m**2, 9 * m**2 - 3 * m)
    assert np.isclose(np.hypot(*mesh.points.T[:2]), 1.5).sum() == 6 * m
    assert np.allclose(np.linalg.norm(mesh.points - [0, 0, 1.2], axis=1), mesh.points[:, 2] + 1.2)


@pytest.mark.parametrize("shape", [em.sphere, em.paraboloid])
@pytest.mark.parametrize("arguments", [(0, 4), (np.nan, 4), ("1", 4), (1, 0), (1, 2.5)])
def test_the_gallery_refuses_bad_sizes(shape, arguments):
    with pytest.raises(InputError, match=r"diameter|divisions"):
        shape(*arguments)


@pytest.mark.parametrize("k", [2, 3, 5])
def test_an_edge_of_k_triangles_carries_every_current_that_kirchhoff_allows(k):
    tips = [[np.cos(angle), np.sin(angle), 0.5] for angle in range(k)]
    basis = RwgBasis(em.Mesh([[0, 0, 0], [0, 0, 1], *tips], [[0, 1, 2 + fin] for fin in range(k)]))
    outflows = np.eye(k)[basis.halves[:, 0] // 3] - np.eye(k)[basis.halves[:, 1] // 3]
    assert len(basis) == np.linalg.matrix_rank(outflows) == k - 1
    assert np.allclose(basis.coords, [0, 0, 0.5])


def test_triangles_that_share_no_edge_are_refused():
    loose = em.Mesh(np.array(SQUARE)[np.ravel(HALVES)], [[0, 1, 2], [3, 4, 5]])
    with pytest.raises(InputError, match="merge"):
        RwgBasis(loose)


def test_consecutive_unknowns_share_triangles_however_the_mesh_is_numbered():
    mesh = em.sphere(1, 24)
    shuffle = np.random.default_rng(0).permutation(len(mesh.points))
    basis = RwgBasis(em.Mesh(mesh.points[shuffle], np.argsort(shuffle)[mesh.triangles]))
    supports = [len(np.unique(run // 3)) for run in np.split(basis.halves, len(basis) // 256)]
    assert np.mean(supports) < 256  # scattered unknowns would need nearly 512
