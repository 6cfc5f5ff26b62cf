"""The MFIE and the CFIE, antennas, and currents, against exact solutions."""

import meshio
import numpy as np
import pytest
from matrices import relative_error

from ooc_ilu import InputError, em
from ooc_ilu.em.fields.waves import IMPEDANCE
from ooc_ilu.em.kernels.integrals import potentials

pytestmark = pytest.mark.usefixtures("one_core")
THETA, PHI = np.arange(0, 181, 5.0), np.array([[0.0], [90.0]])


def solved(equation, b=None):
    return np.linalg.solve(equation.dense(), equation.plane_wave() if b is None else b)


def scrambled(mesh):
    turned = np.random.default_rng(0).random((len(mesh.triangles), 1)) < 0.7
    return em.Mesh(mesh.points, np.where(turned, mesh.triangles[:, ::-1], mesh.triangles))


@pytest.mark.parametrize("kind", [em.Mfie, em.Cfie])
def test_a_sphere_scatters_as_mie_says_however_its_triangles_face(kind):
    equation = kind(scrambled(em.sphere(0.7, 9)), wavelength=1)
    error = 10 * np.log10(equation.rcs(solved(equation), THETA, PHI) / em.mie_rcs(0.7, 1, THETA, PHI))
    assert abs(error).mean() < 0.3


def test_only_the_cfie_is_well_conditioned_at_an_interior_resonance():
    mesh = em.sphere(2.7437 / np.pi * 1.012, 6)  # the first TM mode, in a polyhedron slightly smaller than its sphere
    efie, mfie, cfie = (np.linalg.cond(kind(mesh, wavelength=1).dense()) for kind in (em.Efie, em.Mfie, em.Cfie))
    assert 4 * cfie < min(efie, mfie)


def test_the_cfie_is_the_weighted_sum():
    mesh = em.cube(0.3, 3)
    efie = em.Efie(mesh, wavelength=1)
    mfie = em.Mfie(mesh, wavelength=1)
    cfie = em.Cfie(mesh, wavelength=1, alpha=0.2)
    for part in (lambda e: e.dense(), lambda e: e.plane_wave(30, 40, "H")):
        assert relative_error(part(cfie), 0.2 * part(efie) + 0.8 * part(mfie)) < 1e-13
    assert len({e.near_field_source().fingerprint for e in (efie, mfie, cfie)}) == 3


@pytest.mark.parametrize("r", [(0.4, 0.4, 0.5), (0.4, 0.4, -0.1), (2.0, -1.0, 0.3)])
def test_the_gradient_of_a_triangles_potential(r):
    points = r + 1e-5 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    means = potentials(points, np.tile([(0.1, 0.0, 0.2), (1.0, 0.2, 0.0), (0.3, 0.9, 0.4)], (7, 1, 1)))
    assert np.allclose(means[0, 4:], (means[1:4, 0] - means[4:, 0]) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize("kind", [em.Mfie, em.Cfie])
def test_open_surfaces_are_refused_with_the_reason(kind):
    with pytest.raises(
        InputError, match=r"needs a closed surface.* 16 edges border on one triangle only.* Use the EFIE"
    ):
        kind(em.hemisphere(0.4, 4), wavelength=1)
    cube = em.cube(0.1, 1)
    pair = np.r_[cube.points, cube.points + np.array([0.1, 0.1, 0])], np.r_[cube.triangles, cube.triangles + 8]
    with pytest.raises(InputError, match="1 edges join more than two"):
        kind(em.Mesh.repaired(*pair), wavelength=1)


def mean_over_directions(pattern):
    cosines, weights = np.polynomial.legendre.leggauss(24)
    return weights @ pattern(np.degrees(np.arccos(cosines))[:, None], np.arange(0, 360, 7.5)).mean(axis=1) / 2


def test_a_sphere_hides_a_dipole_inside_it():
    """Its near field and its far field must both be right for the two to cancel."""
    equation = em.Efie(em.sphere(0.5, 8), wavelength=1)
    dipole = em.Dipole((0.03, -0.02, 0.05), (1, 1j, 0.5))
    x = solved(equation, equation.excitation(dipole))
    total, alone = (equation.far_field(current, THETA, PHI, dipole) for current in (x, 0 * x))
    assert np.linalg.norm(total) < 0.01 * np.linalg.norm(alone)


@pytest.mark.parametrize(("source", "error"), [(em.Dipole((0, 0, 0), (1, 1j, 0.5)), 1e-6), (em.Feed((0, 9, 99)), 1e-2)])
def test_a_sources_fields_obey_faraday(source, error):
    k = 2 * np.pi
    at = np.array([0.3, 0.1, -0.2])
    h = 1e-6 * np.eye(3)
    dE = (source.fields(k, at + h)[0] - source.fields(k, at - h)[0]) / 2e-6
    curl = np.array([dE[1, 2] - dE[2, 1], dE[2, 0] - dE[0, 2], dE[0, 1] - dE[1, 0]])
    assert relative_error(curl, -1j * k * source.fields(k, at)[1]) < error


def test_a_dipoles_directivity_is_one_on_average_even_beside_metal():
    equation = em.Efie(em.plate(1, 1, 12), wavelength=1)
    dipole = em.Dipole((0, 0.1, 0.15), (1, 0.5j, 0.2))
    x = solved(equation, equation.excitation(dipole))
    assert mean_over_directions(lambda *angles: equation.pattern(x, dipole, *angles)) == pytest.approx(1, abs=5e-3)
    assert equation.pattern(0 * x, em.Dipole((0, 0, 1)), 90, 0, "V") == pytest.approx(1.5)


def test_the_feed_has_the_papers_pattern_and_no_cross_polarization():
    equation = em.Efie(em.plate(0.1, 0.1, 1), wavelength=1)
    feed = em.Feed((0, 0, 2))
    nothing = np.zeros(equation.size)
    expected = 10.5 * ((1 - np.cos(np.radians(THETA))) / 2) ** 9.5
    assert np.allclose(equation.pattern(nothing, feed, THETA, 0, "V"), expected)
    assert np.allclose(equation.pattern(nothing, feed, THETA, 90, "H"), expected)
    assert np.allclose(*abs(equation.far_field(nothing, THETA, 45, feed)).T)
    assert mean_over_directions(lambda *angles: equation.pattern(nothing, feed, *angles)) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("suffix", [".vtu", ".VTK"])
def test_the_current_on_a_small_sphere_is_the_magnetostatic_one(tmp_path, suffix):
    equation = em.Cfie(em.sphere(0.004, 8), wavelength=1)
    equation.write_currents(tmp_path / f"J{suffix}", solved(equation))
    written = meshio.read(tmp_path / f"J{suffix}")
    centres = written.points[written.cells_dict["triangle"]].mean(axis=1)
    J = written.cell_data["J_real"][0] + 1j * written.cell_data["J_imag"][0]
    expected = 1.5 * np.cross(centres / np.linalg.norm(centres, axis=1)[:, None], [0, -1 / IMPEDANCE, 0])
    assert relative_error(J, expected) < 0.08
    assert np.allclose(written.cell_data["J_abs"][0].ravel(), np.linalg.norm(J, axis=1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: em.Dipole((0, 0)), "position must be three"),
        (lambda: em.Dipole((0, 0, 0), (0, 0, 0)), "moment must not be zero"),
        (lambda: em.Feed((0, 0, 0), (1, 0, 0)), "must have a part across"),
        (lambda: em.Cfie(em.cube(0.1, 1), wavelength=1, alpha=1), "between 0 and 1"),
        (lambda: em.Efie(em.cube(0.1, 1), wavelength=1).excitation((0, 0, 1)), "a Dipole or a Feed"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
