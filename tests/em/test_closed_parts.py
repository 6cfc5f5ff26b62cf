"""The EFIE from a start by the CFIE, on a body's thick solids."""

import json

import numpy as np
import pytest
from drawings import box, drawn, rectangle
from matrices import relative_error

from ooc_ilu import em
from ooc_ilu.em.equations.equation import model_of
from ooc_ilu.em.geometry.solids import Solids
from ooc_ilu.em.products.fast import FastProduct
from ooc_ilu.em.solving import aids
from ooc_ilu.em.solving.needs import least_memory
from ooc_ilu.em.solving.products import product_of
from ooc_ilu.em.solving.system import System

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")
ANGLES = np.arange(0.0, 181, 3)
SPHERE = em.Efie(em.sphere(3.6, 24), wavelength=1)
LINE = "scatter body.obj --frequency 299792458 --incidence 60,20 --theta 0:180:3 --phi 20 --json"


@pytest.fixture(scope="module")
def finned():
    """A cube with a fin on its top."""
    fin = rectangle((0, 1.5, 3), (3, 1.5, 4))
    return em.refine(drawn(box((0, 0, 0), (3, 3, 3)), fin), edge=0.13)


def bistatic(store, **options):
    return em.scattering_matrix(SPHERE, store, ANGLES, incidence=(60, 20), **{"sent": "V"} | options)


def test_the_walls_of_a_solid_face_outwards_and_its_fin_has_no_normal(finned):
    triangles = finned.triangles.copy()
    triangles[::3] = triangles[::3, ::-1]
    solids = Solids.of(finned.points, triangles)
    normals = solids.normals(finned.points, triangles)
    offsets = finned.points[triangles].mean(axis=1) - 1.5
    is_fin = offsets[:, 2] > 1.5 + 1e-9
    assert solids.thickness == pytest.approx(3) and is_fin.any() and not normals[is_fin].any()
    assert np.einsum("tx,tx->t", normals, offsets)[~is_fin] == pytest.approx(1.5)
    assert not solids.normals(finned.points, triangles, thinnest=3.1).any()


def test_a_solid_with_a_partition_has_no_walls():
    drawing = drawn(box((0, 0, 0), (1, 1, 1)))
    cube = em.Mesh.repaired(drawing.points, drawing.triangles)
    points = np.vstack([cube.points, cube.points + np.array([1, 0, 0])])
    pair = em.Mesh.repaired(points, np.vstack([cube.triangles, cube.triangles + len(cube.points)]))
    assert len(Solids.of(cube.points, cube.triangles).walls) == 12
    assert len(Solids.of(pair.points, pair.triangles).walls) == 0


@pytest.mark.parametrize("mesh", [em.sphere(1.5, 12), em.paraboloid(5, 20), em.plate(4, 4, 30), em.sphere(3.6, 48)])
def test_open_small_and_finely_meshed_bodies_get_no_start(mesh):
    assert aids.choose(model_of(em.Efie(mesh, wavelength=1)), may_combine=True) is None


def test_the_command_starts_a_mixed_body_and_says_so(finned, here):
    em.write_mesh("body.obj", finned)
    auto = json.loads(here(f"{LINE} --store auto")[1])
    plain = json.loads(here(f"{LINE} --store plain --formulation efie")[1])
    assert auto["formulation"] == plain["formulation"] == "efie"
    assert "CFIE" in auto["aid"] and "95%" in auto["aid"] and plain["aid"] is None
    assert auto["residual"] <= 1e-3 and auto["iterations"] < 0.7 * plain["iterations"]
    assert abs(np.subtract(auto["rcs_dbsm"], plain["rcs_dbsm"])).mean() < 0.05


def test_a_finished_store_of_the_efie_is_reused_as_it_is(tmp_path):
    first = bistatic(tmp_path)
    again = bistatic(tmp_path, cfie_start=True)
    assert again.iterations == (0,) and np.array_equal(again.amplitudes, first.amplitudes)
    assert not (tmp_path / "near-field-cfie").exists()


@pytest.mark.parametrize(("was_started", "last"), [(False, 30), (True, 8), (True, 21)])
def test_a_kill_loses_no_steps(tmp_path, products, monkeypatch, was_started, last):
    whole = bistatic(tmp_path / "whole", cfie_start=was_started)
    total = sum(products)
    products.clear()
    multiply = FastProduct._matmat

    def killed(A, X):
        if len(products) == last:
            raise KeyboardInterrupt
        return multiply(A, X)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(FastProduct, "_matmat", killed)
        bistatic(tmp_path / "killed", cfie_start=was_started)
    resumed = bistatic(tmp_path / "killed", cfie_start=True)
    assert sum(products) <= total + 4 and relative_error(resumed.amplitudes, whole.amplitudes) < 1e-4


def test_a_damaged_near_field_of_the_cfie_is_made_again(tmp_path):
    bistatic(tmp_path, cfie_start=True)
    chunk = next(tmp_path.glob("near-field-cfie/0/c/*"))
    sound = chunk.read_bytes()
    chunk.write_bytes(sound[::-1])
    assert not bistatic(tmp_path, cfie_start=True, sent="H").failure and chunk.read_bytes() == sound


@pytest.mark.parametrize("angles", [ANGLES[:20] / 3, ANGLES[:2]])
def test_monostatic_angles_start_too(tmp_path, products, angles):
    plain = em.scattering_matrix(SPHERE, tmp_path / "plain", angles, 20, sent="V")
    total = sum(products)
    products.clear()
    started = em.scattering_matrix(SPHERE, tmp_path / "started", angles, 20, sent="V", cfie_start=True)
    assert sum(products) < total and relative_error(started.amplitudes, plain.amplitudes) < 5e-3


def test_a_sweep_starts_where_the_body_is_thick(tmp_path):
    hertz = [1.5e8, 2.9e8, 3e8]
    plain = bistatic(tmp_path / "plain", frequencies=hertz)
    started = bistatic(tmp_path / "started", frequencies=hertz, cfie_start=True)
    assert started.iterations[0] == plain.iterations[0] and started.iterations[1] < 0.7 * plain.iterations[1]
    assert relative_error(started.amplitudes, plain.amplitudes) < 2e-3


def test_a_source_inside_for_which_the_cfie_is_wrong_still_gets_the_efies_current(tmp_path):
    model = model_of(SPHERE)
    dipole = em.Dipole((0.2, 0.1, 0.3))
    system = System(model, tmp_path, memory=None, progress=False, overwrite=False, cfie_start=True)
    x = system.solve_for([dipole], rtol=1e-3).x[:, 0]
    assert system.start.is_assembled and relative_error(system.A @ x, model.right_hand_side(dipole)) <= 1e-3


def test_maxiter_counts_both_equations(tmp_path):
    with pytest.warns(RuntimeWarning, match="maxiter=9 steps"):
        assert bistatic(tmp_path, cfie_start=True, maxiter=9).iterations == (9,)


def test_the_least_cap_solves_without_the_start_and_says_so(tmp_path, monkeypatch):
    model = model_of(SPHERE)
    monkeypatch.setattr("ooc_ilu.em.solving.cfie_start._HELD", 10**4)
    least = least_memory(model, product_of(model, tmp_path), {})
    with pytest.warns(RuntimeWarning, match="no room for a start from the CFIE"):
        system = System(model, tmp_path, memory=least, progress=False, overwrite=False, cfie_start=True)
    assert system.start is None
