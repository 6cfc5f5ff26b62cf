"""The check for an interior resonance is made with the incident field, which no equation remembers."""

import pickle
import warnings

import numpy as np
import pytest

from ooc_ilu import em
from ooc_ilu.em.equations.equation import model_of
from ooc_ilu.em.equations.resonance import plane_wave_of

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")
RESONANT = np.pi / 2.760087  # the wavelength of the first mode in em.sphere(1, 9)


def resonance_warnings(call, *arguments):
    with warnings.catch_warnings(record=True, action="always") as told:
        call(*arguments)
    return sum("interior resonance" in str(warning.message) for warning in told)


def test_an_excitation_leaves_no_trace_in_its_equation():
    efie = em.Efie(em.sphere(0.3, 3), wavelength=1)
    before = pickle.dumps(efie)
    efie.plane_wave([0, 30])
    efie.excitation(em.Dipole((0, 0, 2)))
    assert pickle.dumps(efie) == before


@pytest.mark.parametrize("kind", [em.Efie, em.Mfie])
@pytest.mark.parametrize("mesh", [em.sphere(0.1, 2), em.cube(1.6, 14), em.ogive(6, 0.6, 60)], ids=repr)
def test_a_plane_wave_is_read_off_its_right_hand_side(kind, mesh):
    equation = kind(mesh, wavelength=1)
    model = model_of(equation)
    for theta, phi in (0, 0), (90, 0), (121, 233):
        b = 3j * equation.plane_wave(theta, phi, "V") + equation.plane_wave(theta, phi, "H")
        found = model.right_hand_side(plane_wave_of(model, b.take))
        assert np.linalg.norm(found - b) < 1e-3 * np.linalg.norm(b)
    assert plane_wave_of(model, equation.excitation(em.Dipole(1.5 * mesh.points[0], (1, 2, 3))).take) is None


@pytest.mark.parametrize(("wavelength", "expected"), [(RESONANT, 1), (1.25, 0)])
def test_the_efie_by_solver_and_command(here, wavelength, expected):
    efie = em.Efie(em.sphere(1, 9), wavelength=wavelength)
    solver = em.Solver(efie, "s")
    assert resonance_warnings(efie.currents, solver.solve(efie.plane_wave(40, 10)).x) == expected
    dipole = em.Dipole((0, 0, 1.5), (1, 0, 0))
    assert resonance_warnings(efie.currents, solver.solve(efie.excitation(dipole)).x, dipole) == expected
    em.write_mesh("ball.msh", efie.mesh)
    for lit in "--incidence 40,10", "--dipole 0,0,1.5,1,0,0":
        code, _, complaint = here(f"scatter ball.msh --frequency {efie.frequency} {lit} --currents J.vtu")
        assert code == 0 and complaint.count("interior resonance") == expected


@pytest.mark.parametrize(("wavelength", "expected"), [(1.414, 1), (1.6, 0)])
def test_the_mfie_under_any_excitation(tmp_path, wavelength, expected):
    mfie = em.Mfie(em.cube(1, 8), wavelength=wavelength)
    solver = em.Solver(mfie, tmp_path)
    dipole = em.Dipole((1.5, 0.5, 0.6))
    assert resonance_warnings(solver.solve, mfie.plane_wave(70, 20)) == expected
    assert resonance_warnings(solver.solve, mfie.plane_wave([0, 70], 20)) == expected
    assert resonance_warnings(solver.solve, mfie.excitation(dipole)) == expected
    assert resonance_warnings(em.radiation, mfie, tmp_path, dipole, 0) == expected
