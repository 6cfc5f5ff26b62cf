"""Many angles from a basis of their waves."""

import numpy as np
import pytest
from drawings import drawn, tube

from ooc_ilu import em
from ooc_ilu.em.solving import sectors

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")
ANGLES = np.arange(0.0, 181)


@pytest.fixture(scope="module")
def duct():
    """Open at one end, and askew, so that it has resonances and mixes the polarizations."""
    end = np.array([0.5, 0.4, 1.3])
    return em.Efie(em.refine(drawn(tube(0 * end, end, 0.35, 16)[:-1]), edge=0.12), wavelength=1)


def errors(found, expected):
    return abs(found - expected) / np.maximum(abs(expected), 0.3 * np.median(abs(expected)))


def test_a_duct_takes_a_fraction_of_the_products(duct, tmp_path, products):
    solver = em.Solver(duct, tmp_path)
    found = solver.monostatic_rcs(ANGLES, 0)
    compressed = sum(products)
    products.clear()
    one_by_one = solver.monostatic_rcs(ANGLES, 0, rtol=1e-4, method="block-gmres")
    assert errors(np.sqrt(found), np.sqrt(one_by_one)).max() < 0.01 and compressed < 0.35 * sum(products)


def test_both_polarizations_over_a_grid(duct, tmp_path, products):
    grid = np.arange(0, 61, 10)[:, None], np.arange(0, 61, 10)
    found = em.scattering_matrix(duct, tmp_path, *grid, sent="V")
    products.clear()
    both = em.scattering_matrix(duct, tmp_path, *grid)
    assert not products and np.array_equal(found.amplitude("HV"), both.amplitude("HV"))
    expected = em.scattering_matrix(duct, tmp_path, *grid, rtol=1e-4, method="block-gmres")
    assert all(errors(both.amplitude(pair), expected.amplitude(pair)).max() < 0.02 for pair in ("VV", "HV", "VH", "HH"))


def test_on_a_substrate_up_to_the_dark_horizon(tmp_path):
    efie = em.Efie(em.patch_array(2), frequency=3.7e9, substrate=em.Substrate(2.17, 1.58e-3))
    solver = em.Solver(efie, tmp_path)
    for letter in "VH":
        found = solver.monostatic_rcs(np.arange(0, 91, 3), 20, letter)
        expected = solver.monostatic_rcs(np.arange(0, 91, 3), 20, letter, rtol=1e-4, method="block-gmres")
        assert errors(np.sqrt(found), np.sqrt(expected)).max() < 0.01


@pytest.mark.parametrize("rtol", [1e-2, 1e-5])
def test_the_error_follows_rtol(duct, tmp_path, rtol):
    solver = em.Solver(duct, tmp_path, digits=5)
    found = solver.monostatic_rcs(ANGLES[::4], 0, rtol=rtol)
    expected = solver.monostatic_rcs(ANGLES[::4], 0, rtol=1e-7)
    assert errors(np.sqrt(found), np.sqrt(expected)).max() < 15 * rtol


def test_a_kill_loses_one_sector(duct, tmp_path, monkeypatch):
    settle = sectors._settled_forms
    sizes = []

    def killed_in_the_third(family, sector, *arguments):
        sizes.append(len(sector.lengths))
        if len(sizes) == 3:
            raise KeyboardInterrupt
        return settle(family, sector, *arguments)

    whole = em.Solver(duct, tmp_path / "whole").monostatic_rcs(ANGLES, 0)
    monkeypatch.setattr(sectors, "_MOST_WAVES", 8)
    monkeypatch.setattr(sectors, "_settled_forms", killed_in_the_third)
    with pytest.raises(KeyboardInterrupt):
        em.Solver(duct, tmp_path / "killed").monostatic_rcs(ANGLES, 0)
    resumed = em.Solver(duct, tmp_path / "killed").monostatic_rcs(ANGLES, 0)
    assert sum(sizes) - sizes[2] == len(ANGLES) and errors(np.sqrt(resumed), np.sqrt(whole)).max() < 0.02


def test_a_space_that_is_full_starts_anew(duct, tmp_path, monkeypatch):
    whole = em.Solver(duct, tmp_path / "whole").monostatic_rcs(ANGLES[:20], 0)
    monkeypatch.setattr("ooc_ilu.krylov.workspace.LONGEST_DEFAULT_CYCLE", 10)
    monkeypatch.delattr("ooc_ilu.em.solving.monostatic._solved")
    found = em.Solver(duct, tmp_path / "restarted").monostatic_rcs(ANGLES[:20], 0)
    assert errors(np.sqrt(found), np.sqrt(whole)).max() < 0.02


def test_angles_that_do_not_settle_have_no_value(duct, tmp_path):
    with pytest.warns(RuntimeWarning, match="maxiter=1"):
        assert np.isnan(em.Solver(duct, tmp_path).monostatic_rcs(ANGLES[:20], 0, maxiter=1)).all()
