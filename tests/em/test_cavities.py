"""The coarse level for the waves in a cavity."""

import json
import subprocess
import sys

import numpy as np
import pytest
from drawings import box, drawn, rectangle, tube
from matrices import relative_error

import ooc_ilu
from ooc_ilu import em
from ooc_ilu.em.basis.windows import Windows
from ooc_ilu.em.equations.equation import model_of
from ooc_ilu.em.geometry.cavities import trapped_chord
from ooc_ilu.em.products import lumped
from ooc_ilu.em.solving import aids
from ooc_ilu.runtime.memory import parse_size

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")


@pytest.fixture(scope="module")
def duct():
    return em.refine(drawn(tube((0, 0, 0), (0, 0, 3), 0.65, 24)[:-1]), edge=0.125)


def space_of(mesh):
    model = model_of(em.Efie(mesh, wavelength=1))
    windows = Windows(model.mesh, model.basis, 1)
    return model, windows.space(windows.functions())


def entries_of(batches, size):
    matrix = np.zeros((size, size), complex)
    for batch in batches:
        matrix[batch.rows, batch.columns] += batch.values
    return matrix


def test_a_ray_inside_a_sphere_goes_two_thirds_of_its_diameter():
    mesh = em.sphere(3, 12)
    model = model_of(em.Cfie(mesh, wavelength=10))
    assert trapped_chord(mesh, model.basis.areas(), -model.normals) == pytest.approx(2, rel=0.05)
    assert trapped_chord(mesh, model.basis.areas(), model.normals) == 0


@pytest.mark.parametrize("shapes", [[box((0, 0, 0), (2, 2, 2))[::2]], [box((0, 0, 0), (2, 2, 2))]])
def test_a_corner_and_a_solid_get_no_coarse_level(shapes):
    model = model_of(em.Efie(em.refine(drawn(*shapes), edge=0.15), wavelength=1))
    assert aids.choose(model, may_combine=False) is None


@pytest.mark.parametrize(("gap", "is_shared"), [(0.05, True), (0.3, False)])
def test_windows_cross_only_a_thin_wall(gap, is_shared):
    model, space = space_of(em.refine(drawn(*(rectangle((0, 0, z), (1, 1, z)) for z in (0, gap))), edge=0.12))
    is_upper = model.basis.coords[:, 2] > gap / 2
    on_both = (abs(space.VT) @ is_upper > 0) & (abs(space.VT) @ ~is_upper > 0)
    assert (on_both == is_shared).all()


def test_the_mass_matrix_gives_the_moments_of_a_current():
    model, space = space_of(em.sphere(1, 8))
    x = np.random.default_rng(0).normal(size=model.size)
    nodes = np.concatenate([dipoles for _, dipoles in model.basis.dipoles(model.basis.flux(x))])
    current = 3 * nodes / model.basis.areas()[:, None, None]
    assert relative_error(space.G @ x, model.basis.moments(lambda _, part: current[part])) < 1e-6


def test_the_lumped_matrix_is_near_the_true_one_from_any_bookmark(monkeypatch):
    monkeypatch.setattr(lumped, "_STRIP", 25)
    monkeypatch.setattr(lumped, "_LOSS", 0)
    model, space = space_of(em.paraboloid(2.2, 12))
    V = space.VT.T.toarray()
    true = V.T @ model.assembler.block(*2 * [np.arange(model.size)]) @ V / model.assembler.factor
    stream = lumped.LumpedMatrix(space, space.VT @ space.G @ space.VT.T, "", threads=2)
    batches = list(stream.batches(700))
    whole = entries_of(batches, len(true))
    assert relative_error(whole, true) < 0.12 and relative_error(whole, whole.T) < 1e-5
    assert np.array_equal(entries_of([*batches[:4], *stream.batches(500, batches[3].bookmark)], len(true)), whole)


@pytest.mark.parametrize("metres", [1, 1e-7])
def test_a_duct_takes_a_third_of_the_steps_at_any_scale(duct, tmp_path, metres):
    efie = em.Efie(em.Mesh(metres * duct.points, duct.triangles), wavelength=metres)
    solver = em.Solver(efie, tmp_path)
    b = efie.plane_wave(30, 10)
    plain = ooc_ilu.solve(solver.A, b, solver.P, rtol=1e-3, method="gmres")
    aided = solver.solve(b)
    assert aided.iterations <= plain.iterations / 3 and relative_error(solver.A @ aided.x, b) <= 1e-3
    assert solver.solve(efie.plane_wave(np.arange(6) * 10)).iterations <= aided.iterations + 2


@pytest.mark.parametrize("part", ["coarse-functions", "coarse-waves/levels", "coarse-mass/levels"])
def test_the_level_is_kept_and_what_is_damaged_is_made_again(duct, tmp_path, monkeypatch, part):
    efie = em.Efie(duct, wavelength=1)
    steps = em.Solver(efie, tmp_path).solve(efie.plane_wave([30])).iterations
    with monkeypatch.context() as patch:
        patch.delattr(lumped, "strip_of")
        patch.delattr(Windows, "functions")
        em.Solver(efie, tmp_path)
    chunk = max(tmp_path.glob(f"{part}/**/c/*"), key=lambda path: path.stat().st_size)
    chunk.write_bytes(chunk.read_bytes()[::-1])
    assert em.Solver(efie, tmp_path).solve(efie.plane_wave([30])).iterations == steps


def test_a_method_that_needs_symmetry_goes_without(duct, tmp_path):
    efie = em.Efie(duct, wavelength=1)
    assert em.Solver(efie, tmp_path).solve(efie.plane_wave(), method="sqmr").converged


def test_many_angles_stay_compressed_where_the_level_only_just_fits(duct, tmp_path, products):
    efie = em.Efie(duct, wavelength=1)
    solver = em.Solver(efie, tmp_path)
    system = solver._system
    system.budget -= system._spare() - 10**5
    assert np.isfinite(solver.monostatic_rcs(np.arange(60) / 2, 0)).all() and sum(products) < 4 * 60


def test_a_sweep_has_a_level_at_each_frequency(duct, tmp_path):
    found = em.scattering_matrix(em.Efie(duct, wavelength=1), tmp_path, 0, incidence=(30, 0), frequencies=[2.8e8, 3e8])
    assert max(found.iterations) < 20 and not found.failure


@pytest.mark.all_cores
def test_a_tight_cap_goes_without_and_names_the_one_that_holds_it(duct, tmp_path):
    em.write_mesh(tmp_path / "duct.obj", duct)
    line = "-m ooc_ilu scatter duct.obj --frequency 299792458 --theta 0 --phi 0 --store s --overwrite --json --memory"
    cap = 150
    for _ in range(3):
        done = subprocess.run([sys.executable, *line.split(), f"{cap}MB"], cwd=tmp_path, capture_output=True, text=True)
        if done.returncode == 3:
            cap = int(done.stderr.split("at least ")[1].split()[0])
            continue
        report = json.loads(done.stdout)
        assert report["converged"] and report["peak_memory"] <= parse_size(f"{cap}MB")
        if "no room" not in done.stderr:
            break
        assert report["aid"] is None
        cap += int(done.stderr.split("about ")[1].split()[0])
    assert "coarse level" in report["aid"] and (tmp_path / "s/coarse-waves").exists()
