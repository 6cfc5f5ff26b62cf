"""Radar cross sections against the Mie series, with miepython as the outside judge."""

import miepython
import numpy as np
import pytest
from scipy.constants import c, mu_0

from ooc_ilu import em

pytestmark = pytest.mark.usefixtures("one_core")
DIAMETER = WAVELENGTH = 0.3
THETA = np.arange(0, 181, 2)


def miepython_rcs(diameter, wavelength, phi):
    """miepython takes a refractive index with no real part for a perfect conductor."""
    x = np.pi * diameter / wavelength
    S1, S2 = miepython.S1_S2(-1e4j, x, -np.cos(np.radians(THETA)), norm="wiscombe")
    return wavelength**2 / np.pi * abs({0: S2, 90: S1}[phi]) ** 2


def decibels_apart(a, b):
    return abs(10 * np.log10(a / b))


@pytest.fixture(scope="module")
def efie():
    """Edges of λ/10."""
    return em.Efie(em.sphere(DIAMETER, 10), wavelength=WAVELENGTH)


@pytest.fixture(scope="module")
def Z(efie):
    return efie.dense()


@pytest.fixture(scope="module")
def x(efie, Z):
    return np.linalg.solve(Z, efie.plane_wave())


@pytest.mark.parametrize("phi", [0, 90])
@pytest.mark.parametrize("diameter", [0.1, 0.5, 4, 20])
def test_our_mie_series(diameter, phi):
    assert np.allclose(em.mie_rcs(diameter, 0.5, THETA, phi), miepython_rcs(diameter, 0.5, phi), rtol=1e-6, atol=0)


@pytest.mark.parametrize(("phi", "polarization"), [(0, "V"), (90, "H")])
def test_the_sphere_in_both_planes(efie, x, phi, polarization):
    rcs = efie.rcs(x, THETA, phi, polarization)
    assert decibels_apart(rcs, miepython_rcs(DIAMETER, WAVELENGTH, phi)).mean() < 0.3


def test_a_grid_of_directions_with_both_polarizations(efie, x):
    theta = THETA[::6, None]
    phi = np.arange(10, 360, 50)
    total = efie.rcs(x, theta, phi)
    assert np.allclose(total, efie.rcs(x, theta, phi, "V") + efie.rcs(x, theta, phi, "H"))
    assert decibels_apart(total, em.mie_rcs(DIAMETER, WAVELENGTH, theta, phi)).mean() < 0.3


@pytest.mark.parametrize("polarization", ["V", "H"])
def test_the_sphere_echoes_alike_from_every_side(efie, Z, polarization):
    theta, phi = [35, 90, 160], [20, 135, -70]
    X = np.linalg.solve(Z, efie.plane_wave(theta, phi, polarization))
    echoes = np.array([efie.rcs(*wave, polarization) for wave in zip(X.T, theta, phi, strict=True)])
    assert decibels_apart(echoes, em.mie_rcs(DIAMETER, WAVELENGTH, 0)).max() < 0.5


def test_the_current_is_in_amperes_per_metre(efie, x):
    """In the middle of the lit side it is close to physical optics, 2 H."""
    lit = efie.coords[:, 2] > 0.48 * DIAMETER
    assert abs(x[lit]).max() == pytest.approx(2 / (mu_0 * c), rel=0.2)


def test_a_junction_conducts():
    """A fin in the plane x = 0 is normal to the field of a symmetric problem, so it changes nothing."""
    dish = em.paraboloid(1, 5)
    points = dish.points[:, [1, 0, 2]]  # a line of edges now lies in that plane
    seam = np.flatnonzero(abs(points[:, 0]) < 1e-12)
    seam = seam[np.argsort(points[seam, 1])]
    tips = (points[seam[:-1]] + points[seam[1:]]) / 2 + [0, 0, 0.1]
    fin = np.column_stack([seam[:-1], seam[1:], len(points) + np.arange(len(tips))])
    plain = em.Efie(em.Mesh(points, dish.triangles), wavelength=1)
    finned = em.Efie(em.Mesh(np.vstack([points, tips]), np.vstack([fin, dish.triangles])), wavelength=1)
    assert finned.size == plain.size + len(fin)
    patterns = [efie.rcs(np.linalg.solve(efie.dense(), efie.plane_wave()), THETA) for efie in (plain, finned)]
    assert abs(patterns[0] - patterns[1]).max() < 1e-3 * patterns[0].max()
