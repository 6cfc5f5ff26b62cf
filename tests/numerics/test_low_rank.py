"""Graded panels, on matrices so small that only a lowered threshold gives them any."""

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import KINDS, contents, laplacian, low_rank_only, random_vectors, relative_error

import ooc_ilu

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")


def volume(kind):
    A = laplacian(14, 3)
    if kind == "complex hermitian":
        upper = sp.triu(A, 1) * np.exp(0.05j)
        return sp.csr_array(upper + upper.conj().T + 6 * sp.eye_array(14**3))
    A = A + 0.3 * sp.triu(A, 1) + 0.9 * sp.eye_array(14**3) if "general" in kind else A
    return sp.csr_array(A - (0.1 + 0.05j) * sp.eye_array(14**3) if "complex" in kind else A)


@pytest.mark.parametrize("kind", KINDS)
def test_the_stored_parts_multiply_to_within_tau_and_the_apply_inverts_them(factor, exact, stored, monkeypatch, kind):
    whole = exact(M := volume(kind))
    low_rank_only(monkeypatch, 0.01)
    store = stored(P := factor(M, dtype="float64"))
    assert P.info.dropping == "low rank" and P.nnz < 0.95 * whole.nnz
    S = store.scaled(M)
    product = np.zeros_like(S)
    for panel in store.panels:
        (below, right), (W, V), D = panel.rows, panel.couplings, np.linalg.inv(panel.inverse)
        lost = S[np.ix_(below, panel.columns)] - product[np.ix_(below, panel.columns)] - W
        assert np.linalg.norm(lost @ panel.inverse, axis=1).max(initial=0) <= 0.01
        rows, columns = np.append(panel.columns, below), np.append(panel.columns, right)
        product[np.ix_(rows, columns)] += np.vstack([D, W]) @ panel.inverse @ np.hstack([D, V.T])
    assert 1e-6 < abs(product - S).max() < 0.02

    plan, unscaled = store.plan, np.empty_like(S)
    unscaled[np.ix_(plan["row_order"], plan["column_order"])] = product / np.outer(
        plan["row_scale"], plan["column_scale"]
    )
    for trans, operator in {"N": unscaled, "T": unscaled.T, "H": unscaled.conj().T}.items():
        for x in (random_vectors(len(S), "complex" in kind), random_vectors((len(S), 20))):
            assert relative_error(P.solve(operator @ x, trans), x) < 1e-10


@pytest.mark.all_cores
@pytest.mark.parametrize("kind", ["real symmetric", "complex general"])
def test_threads_and_interruptions_change_no_bit(tmp_path, monkeypatch, kind):
    low_rank_only(monkeypatch, 1e-3)
    options, b = {"blocks": 6, "memory": "300MB"}, random_vectors(14**3)
    first = ooc_ilu.factor(M := volume(kind), tmp_path / "first", threads=1, **options)
    for threads, lost in (2, 0), (4, 5):
        ooc_ilu.factor(M, store := tmp_path / str(threads), threads=threads, **options)
        (store / "levels" / str(lost) / "zarr.json").unlink()
        assert np.array_equal(ooc_ilu.factor(M, store, threads=threads, **options) @ b, first @ b)
        assert contents(store) == contents(tmp_path / "first")


def test_steps_grow_slowly_with_the_mesh_where_dropping_rows_does_not(factor, monkeypatch):
    def steps(m, **options):
        P = factor(A := laplacian(m, 3), **options)
        return ooc_ilu.solve(A, random_vectors(m**3, False), P).iterations

    by_rows = steps(40, tau1=1e-2)
    low_rank_only(monkeypatch, 1e-3)
    assert steps(40) <= min(steps(20) + 3, by_rows / 2)
