"""`refine` and `inspect`, and the command that has both."""

import json

import numpy as np
import pytest

from ooc_ilu import MemoryBudgetError, em

pytestmark = pytest.mark.usefixtures("one_core")
HERTZ = 299_792_458


def tube(diameter, height, sides):
    """As a CAD program gives it."""
    angles = 2 * np.pi * np.arange(sides) / sides
    i = np.arange(sides)
    rings = [
        np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]) * diameter / 2 + (0, 0, z)
        for z in (-height / 2, height / 2)
    ]
    j = (i + 1) % sides
    return em.Mesh(np.vstack(rings), np.vstack([np.c_[i, j, j + sides], np.c_[i, j + sides, i + sides]]))


def together(*parts):
    firsts = np.cumsum([0, *(len(points) for points, _ in parts)])
    return em.Mesh(
        np.vstack([p for p, _ in parts]), np.vstack([t + first for (_, t), first in zip(parts, firsts, strict=False)])
    )


def sheet(length, width, divisions, axes=(0, 1, 2), shift=(0, 0, 0)):
    mesh = em.plate(length, width, divisions)
    return mesh.points[:, axes] + shift, mesh.triangles


def refined_as_finely(coarse, gallery):
    refined = em.refine(coarse, frequency=HERTZ)
    assert em.inspect(refined, HERTZ).unknowns <= 1.5 * em.inspect(gallery, HERTZ).unknowns
    assert refined.areas().sum() == pytest.approx(coarse.areas().sum(), rel=5e-3)
    assert em.inspect(refined, HERTZ).slivers == 0
    return refined


def decibels(mesh, folder):
    store = folder / str(len(mesh.triangles))
    found = em.scattering_matrix(em.Efie(mesh, wavelength=1), store, np.arange(181), incidence=(60, 0))
    return 10 * np.log10([found.rcs(pair).ravel() for pair in ("VV", "HH")])


def test_a_cad_cube_scatters_as_the_gallerys(tmp_path):
    gallery = em.cube(1, 10)
    ours, theirs = (decibels(mesh, tmp_path) for mesh in (refined_as_finely(em.cube(1, 1), gallery), gallery))
    assert (abs(ours - theirs).mean(axis=1) < 0.5).all()


def test_a_cad_tube_is_nearer_to_a_fine_mesh_than_the_gallerys(tmp_path):
    """It is just above a cut-off, where the gallery's even cells are over a decibel out."""
    gallery = em.cylinder(0.8, 1.5, 25)
    meshes = refined_as_finely(tube(0.8, 1.5, 96), gallery), gallery, em.cylinder(0.8, 1.5, 50)
    ours, theirs, fine = (decibels(mesh, tmp_path) for mesh in meshes)
    assert (abs(ours - fine).mean(axis=1) < 0.7 * abs(theirs - fine).mean(axis=1)).all()


@pytest.mark.parametrize(
    ("other", "junctions", "rims"),
    [
        (sheet(1, 1, 3, shift=(1, 0, 0)), 0, 6),
        (sheet(0.5, 0.5, 2, shift=(0.75, 0.1, 0)), 0, 5),
        (sheet(0.6, 0.4, 1, (0, 2, 1), (0.03, 0.07, 0.2)), 0.6, 5.4),
        (sheet(0.6, 0.4, 1, (0, 2, 1), (0.03, 0.07, 0.05)), 0.6, 6),
        (sheet(1, 0.4, 3, (0, 2, 1), (0, 0.5, 0.2)), 0, 4.8),
    ],
    ids=["side by side", "a tab", "a fin", "through", "a corner"],
)
def test_faces_that_meet_are_joined(other, junctions, rims):
    mesh = together(sheet(1, 1, 2), other)
    before = em.inspect(mesh, HERTZ)
    refined = em.refine(mesh, edge=0.1)
    after = em.inspect(refined, HERTZ)
    assert before.unjoined and before.parts == 2 and (after.unjoined, after.parts) == (0, 1)
    lengths = [np.linalg.norm(np.diff(after.faults[name], axis=1), axis=2).sum() for name in ("junctions", "rims")]
    assert lengths == pytest.approx([junctions, rims]) and refined.areas().sum() == pytest.approx(mesh.areas().sum())


@pytest.mark.parametrize(
    ("other", "area"), [(sheet(0.85, 1, 3, shift=(0.6, 0, 0)), 1.525), (sheet(0.4, 0.3, 2, shift=(0.03, 0.1, 0)), 1)]
)
def test_faces_that_overlap_become_one(other, area):
    found = em.inspect(refined := em.refine(together(sheet(1, 1, 2), other), edge=0.1), HERTZ)
    assert (found.unjoined, found.parts, found.junctions) == (0, 1, 0) and refined.areas().sum() == pytest.approx(area)


def test_a_fin_on_a_curved_face_is_joined_or_warned_of():
    body, turn = tube(1, 1, 24), np.radians(7.5)  # over the middle of a facet
    points, triangles = sheet(0.4, 0.2, 4, (0, 2, 1), (0.7, 0, 0))
    mesh = together(
        (body.points, body.triangles), (points @ [[np.cos(turn), np.sin(turn), 0], [0, 0, 0], [0, 0, 1]], triangles)
    )
    with pytest.warns(RuntimeWarning, match="without sharing nodes"):
        em.Efie(mesh, wavelength=10)
    found = em.inspect(em.refine(mesh, edge=0.1), HERTZ)
    assert em.inspect(mesh, HERTZ).unjoined == 3 and (found.unjoined, found.parts) == (0, 1) and found.junctions
    assert np.hypot(*found.faults["rims"][..., :2].T).min() > 0.49


def test_a_tiny_closed_part_keeps_its_faces():
    tetrahedron = (
        0.01 * np.array([(0, 0, 9), (3, 0, 9), (0, 3, 9), (1, 1, 9.05)]),
        np.array([(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)]),
    )
    assert em.inspect(em.refine(together(sheet(1, 1, 1), tetrahedron), edge=0.1), HERTZ).parts == 2


def test_a_fine_curved_body_is_coarsened_on_its_surface():
    refined = em.refine(em.sphere(2, 40), edge=0.15)
    found = em.inspect(refined, HERTZ)
    assert found.closed and found.mean_edge_in_wavelengths == pytest.approx(0.15, rel=0.2)
    assert np.linalg.norm(refined.points, axis=1) == pytest.approx(1, abs=2e-3)


def test_a_wrong_unit_is_refused_before_it_fills_the_memory():
    with pytest.raises(MemoryBudgetError, match="unknowns"):
        em.refine(em.cube(1000, 1), frequency=HERTZ, memory="1GB")


@pytest.mark.parametrize("suffix", ["msh", "stl", "obj"])
def test_the_command_reports_and_refines(here, suffix):
    em.write_mesh("cube.stl", em.cube(0.7, 1), units="mm")
    flags = "--units mm --frequency 300MHz --json"
    coarse = json.loads(here(f"mesh cube.stl {flags} --plot cube.png")[1])
    assert (coarse["triangles"], coarse["unknowns"], coarse["closed"], coarse["rims"]) == (12, 18, True, 0)
    assert "too coarse" in coarse["advice"][0] and coarse["least_memory"] is None
    fine = json.loads(here(f"mesh cube.stl {flags} --refine --out fine.{suffix}")[1])
    assert len(fine["advice"]) == 1 and "CFIE" in fine["advice"][0]
    assert fine["size_in_wavelengths"] == pytest.approx(0.7, rel=1e-3)
    assert json.loads(here(f"mesh fine.{suffix} {flags}")[1])["unknowns"] == fine["unknowns"]
    assert here(f"mesh cube.stl {flags} --refine --out cube.stl")[0] == 2


def test_the_forecast_is_what_a_solver_takes(tmp_path):
    found = em.inspect(mesh := em.plate(3, 3, 30), HERTZ)
    efie = em.Efie(mesh, wavelength=1)
    assert found.advice == () and found.rims == 120
    with pytest.raises(MemoryBudgetError):
        em.Solver(efie, tmp_path, memory=found.least_memory - 1)
    em.Solver(efie, tmp_path, memory=found.least_memory)
    assert 0.5 < sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) / found.disk_bytes < 1.5
