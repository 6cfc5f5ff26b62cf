"""Agreement with an independent assembler, up to scale, signs, numbering and quadrature error."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.constants import c, mu_0
from scipy.spatial import KDTree

from ooc_ilu import em

REFERENCE = Path(__file__).resolve().parents[3] / "shared" / "reference" / "efie.py"
SCALE = 2j * np.pi * mu_0 * c  # the reference leaves out jkη, and its wavelength is 1

pytestmark = [
    pytest.mark.skipif(not REFERENCE.exists(), reason="../shared/reference/efie.py is absent"),
    pytest.mark.usefixtures("one_core"),
]


@pytest.fixture(scope="module")
def reference():
    return SimpleNamespace(**runpy.run_path(str(REFERENCE)))


def matching(ours, theirs):
    """For each of our points, the number of the same point among theirs."""
    distances, numbers = KDTree(theirs).query(ours)
    assert distances.max() < 1e-12 and len(np.unique(numbers)) == len(ours) == len(theirs)
    return numbers


@pytest.mark.parametrize(
    ("case", "shape", "arguments"), [("sphere4", em.sphere, (4, 32)), ("dish7", em.paraboloid, (7, 36))]
)
def test_the_gallery_makes_the_same_meshes(reference, case, shape, arguments):
    mesh = shape(*arguments)
    points, triangles = reference.CASES[case]()
    renumbered = matching(mesh.points, points)[mesh.triangles]
    assert set(map(frozenset, renumbered.tolist())) == set(map(frozenset, triangles.tolist()))


@pytest.mark.parametrize("mesh", [em.sphere(1, 8), em.paraboloid(1.5, 8)], ids=["sphere", "paraboloid"])
def test_the_same_system(reference, mesh):
    efie = em.Efie(mesh, wavelength=1)
    basis = reference.Rwg(mesh.points.copy(), mesh.triangles.copy())
    order = matching(efie.coords, basis.coords)

    # An oblique wave excites every function, so it shows their signs.
    b = efie.plane_wave(40, 25, "H")
    θ, φ = np.radians([40, 25])
    travel = -np.array([np.sin(θ) * np.cos(φ), np.sin(θ) * np.sin(φ), np.cos(θ)])
    their_b = basis.plane_wave(travel, (-np.sin(φ), np.cos(φ), 0))[order]
    signs = np.sign((b / their_b).real)
    assert np.allclose(b, signs * their_b, rtol=1e-9, atol=0)

    # Boxes that hold the whole mesh make their near field the full matrix.
    theirs = SCALE * np.outer(signs, signs) * reference.near_field(basis, box=10).toarray()[np.ix_(order, order)]
    Z = efie.dense()
    apart = np.linalg.norm(efie.coords[:, None] - efie.coords, axis=2) > 0.5
    assert np.linalg.norm(Z - theirs) < 0.02 * np.linalg.norm(theirs)  # they take 7 outer points where we take 36
    assert np.linalg.norm((Z - theirs)[apart]) < 1e-9 * np.linalg.norm(theirs[apart])

    their_pattern = reference.near_field(basis).toarray()[np.ix_(order, order)] != 0
    assert np.array_equal(efie.near_field().toarray() != 0, their_pattern)
