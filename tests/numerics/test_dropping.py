"""What the tolerances drop, against slow and obvious references."""

from itertools import pairwise

import numpy as np
import pytest
from matrices import KINDS, near_field, random_vectors, relative_error

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")
NO_DEFERRAL = {"kappa": np.inf, "dtype": "float64"}


def reference_ldu(columns, rows, starts, tolerance):
    """Right-looking and dense. The panels' columns come from one matrix, and their rows from another."""
    columns, rows = columns.copy(), rows.copy()
    for start, stop in pairwise(starts):
        J, later = slice(start, stop), np.arange(stop, starts[-1])
        inverse, tau = np.linalg.inv(columns[J, J]), tolerance(start, later)
        below = later[np.linalg.norm(columns[later, J] @ inverse, axis=1) > tau]
        right = later[np.linalg.norm(inverse @ rows[J, later], axis=0) > tau]
        W, V = columns[below, J], rows[J, right]
        yield inverse, [below, right], [W, V.T]
        for S in (columns, rows):
            S[np.ix_(below, right)] -= W @ inverse @ V


def assert_same_panels(panels, expected):
    for panel, (inverse, rows, couplings) in zip(panels, expected, strict=True):
        np.testing.assert_allclose(panel.inverse, inverse, atol=1e-11)
        for side in (0, 1):
            assert panel.rows[side].tolist() == rows[side].tolist()
            np.testing.assert_allclose(panel.couplings[side], couplings[side], atol=1e-11)


@pytest.mark.parametrize(("tau1", "tau2"), [(0.05, 0.005), (0.005, 0.05)])
@pytest.mark.parametrize("kind", KINDS)
def test_schur_form_equals_the_reference(factor, exact, stored, kind, tau1, tau2):
    M, coords = near_field(400, kind)
    P = factor(M, coords=coords, form="schur", blocks=3, tau1=tau1, tau2=tau2, **NO_DEFERRAL)
    store = stored(P)

    def tolerance(start, later):
        return np.where(later < store.bounds[store.bounds > start][0], tau1, tau2)

    S = store.scaled(M)
    assert_same_panels(store.panels, reference_ldu(S, S, store.plan["panel_starts"], tolerance))
    assert P.info.factor_entries < 0.9 * exact(M, coords=coords, blocks=3, ordering="dissection").info.factor_entries


@pytest.mark.parametrize("kind", KINDS)
def test_bundles_of_narrow_panels_equal_the_reference(factor, stored, kind):
    M, _ = near_field(1200, kind)
    store = stored(factor(M, blocks=3, tau1=0.02, **NO_DEFERRAL))
    S, narrow = store.scaled(M), store.plan["narrow_starts"]
    assert len(narrow) > 2 * len(store.plan["panel_starts"])
    assert_same_panels(store.panels, reference_ldu(S, S, narrow, lambda *_: 0.02))


@pytest.mark.parametrize("kind", ["real general", "complex general"])
def test_inverse_form_equals_the_reference(factor, stored, kind):
    M, coords = near_field(n := 450, kind)
    tau1, tau2 = 0.03, 0.01
    store = stored(factor(M, coords=coords, form="inverse", blocks=3, tau1=tau1, tau2=tau2, **NO_DEFERRAL))
    S, planned = store.scaled(M), store.plan["panel_starts"]
    for level, (start, stop) in zip(store.levels, pairwise(store.bounds), strict=True):
        starts, corrected = planned[(start <= planned) & (planned <= stop)], []
        for side, A in enumerate([S, S.T]):
            gamma = np.zeros((n, n), S.dtype)
            for strip in (panel for panel in level if panel.inverse is None):
                gamma[np.ix_(strip.rows[side], strip.columns)] = strip.couplings[side]
                assert (np.linalg.norm(strip.couplings[side], axis=1) >= tau2).all()
            if start:
                true = np.linalg.solve(A[:start, :start], A[:start, start:stop])
                assert 0 < abs(gamma[:start, start:stop] - true).max() < 2 * max(tau1, tau2)
            corrected.append(A - A @ gamma)
            for first, last in pairwise(starts if start else []):
                block = corrected[side][last:, first:last]
                block[np.linalg.norm(block, axis=1) < tau2] = 0
        expected = reference_ldu(corrected[0], corrected[1].T, starts, lambda *_: tau1)
        assert_same_panels([panel for panel in level if panel.inverse is not None], expected)


@pytest.mark.parametrize("form", ["inverse", "schur"])
@pytest.mark.parametrize("tolerance", ["tau1", "tau2"])
def test_each_tolerance_trades_size_for_accuracy(factor, form, tolerance):
    M, coords = near_field(900)
    x, sizes, errors = random_vectors(900), [], []
    options = {"dtype": "float64", "ordering": "dissection" if form == "schur" else "auto"}
    for tau in (0, 1e-3, 3e-2):
        P = factor(M, coords=coords, form=form, blocks=3, **options | {"tau1": 0, "tau2": 0, tolerance: tau})
        sizes.append(P.info.factor_entries)
        errors.append(relative_error(P @ (M @ x), x))
        assert errors[-1] < tau + 1e-12
    assert sizes[0] > sizes[1] > sizes[2]
    assert 100 * errors[0] < 10 * errors[1] < errors[2]


@pytest.mark.parametrize("form", ["inverse", "schur"])
@pytest.mark.parametrize("kind", ["real symmetric", "complex symmetric", "complex hermitian"])
def test_symmetry_halves_the_couplings_and_survives_dropping(factor, kind, form):
    M, coords = near_field(500, kind, neighbours=120)
    options = {"coords": coords, "form": form, "blocks": 4, "tau1": 0.02, "dtype": "float64"}
    P, both_sides = factor(M, **options), factor(M, symmetric=False, **options)
    assert 0.5 < P.info.disk_bytes / both_sides.info.disk_bytes < 0.62
    X = P @ np.eye(500)
    assert relative_error(X.conj().T if "hermitian" in kind else X.T, X) < 1e-14
    assert relative_error(X @ M, np.eye(500)) > 1e-4


@pytest.mark.parametrize("form", ["inverse", "schur"])
def test_transposes_are_those_of_the_dropped_operator(factor, form):
    M, coords = near_field(300, "complex general")
    P, identity = factor(M, coords=coords, form=form, blocks=4, tau1=0.05, dtype="float64"), np.eye(300)
    assert relative_error(P.solve(identity, "T"), (P @ identity).T) < 1e-14
    assert relative_error(P.solve(identity, "H"), (P @ identity).conj().T) < 1e-14
