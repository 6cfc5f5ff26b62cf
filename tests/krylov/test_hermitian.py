"""Conjugate gradients and MINRES against their definitions, and the warning of penalty rows."""

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import laplacian, near_field, random_vectors, relative_error, saddle_point

import ooc_ilu
from ooc_ilu.krylov.basis import Basis

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")
b = random_vectors(60)
M = np.diag(np.linspace(0.3, 1, 60))


def krylov_space(A, k):
    return M @ np.column_stack([np.linalg.matrix_power(A @ M, j) @ b for j in range(k)])


def test_cg_minimises_the_energy():
    A = near_field(60, "complex hermitian", diagonal=2.5)[0].toarray()
    K = krylov_space(A, 5)
    expected = K @ np.linalg.solve(K.conj().T @ A @ K, K.conj().T @ b)
    assert relative_error(ooc_ilu.solve(A, b, M, method="cg", maxiter=5, rtol=0).x, expected) < 1e-9


def test_minres_minimises_the_residual_in_the_norm_of_m_and_reports_the_plain_one():
    A = near_field(60, "complex hermitian", diagonal=0.9)[0].toarray()
    estimates = []
    K = krylov_space(A, 5)
    expected = K @ np.linalg.lstsq(np.sqrt(M) @ A @ K, np.sqrt(M) @ b)[0]
    result = ooc_ilu.solve(A, b, M, method="minres", maxiter=5, rtol=0, callback=estimates.append)
    assert np.linalg.eigvalsh(A)[0] < 0 and relative_error(result.x, expected) < 1e-9
    assert estimates[-1] == pytest.approx(result.residual, rel=1e-9)


@pytest.mark.parametrize("tau", [None, 0.01])
def test_minres_takes_the_indefinite_factor_of_a_saddle_point(tmp_path, tau):
    A = saddle_point(30)
    result = ooc_ilu.solve(A, np.ones(1200), ooc_ilu.factor(A, tmp_path, tau1=tau), method="minres", rtol=1e-10)
    assert result.converged and result.iterations < 40


def test_cg_names_what_is_not_definite():
    A = laplacian(8)
    assert "A is not positive definite" in ooc_ilu.solve(-A, np.ones(64), method="cg").reason
    assert "the preconditioner is not positive" in ooc_ilu.solve(A, np.ones(64), -np.eye(64), method="cg").reason


@pytest.mark.parametrize("method", ["cg", "minres"])
@pytest.mark.parametrize("kind", ["real general", "complex symmetric"])
def test_both_refuse_a_matrix_that_is_not_hermitian(method, kind):
    with pytest.raises(ooc_ilu.InputError, match=f"{method} needs A to equal its conjugate transpose"):
        ooc_ilu.solve(near_field(60, kind)[0], b, method=method)


def test_a_long_basis_stays_orthogonal_in_halves():
    n = 200_001
    diagonal = np.logspace(-6, 0, 200_001)
    basis = Basis(n, np.dtype(complex), 40, None)
    w = random_vectors(n)
    vectors = []
    for _ in range(40):
        w = w / np.linalg.norm(w)
        vectors.append(w)
        basis.append(w)
        w = w + 0.01 * diagonal * w
        given = w.copy()
        h, length = basis.orthogonalize(w, np.linalg.norm(w))
        assert relative_error(h @ np.array(vectors) + w, given) < 1e-13 and length == pytest.approx(np.linalg.norm(w))
    V = np.array(vectors)
    assert abs(V @ V.conj().T - np.eye(40)).max() < 1e-10


def penalised(penalty):
    fixed = np.arange(900) < 30
    return sp.csr_array(laplacian(30) + sp.diags_array(penalty * fixed)), np.where(fixed, penalty, 1.0)


@pytest.mark.parametrize("form", ["csr", "coo", "dense", "file"])
def test_penalty_rows_that_hide_the_residual_are_warned_of(tmp_path, form):
    A, load = penalised(1e30)
    sp.save_npz(tmp_path / "A.npz", A)
    given = {"csr": A, "coo": A.tocoo(), "dense": A.toarray(), "file": tmp_path / "A.npz"}[form]
    with pytest.warns(RuntimeWarning, match=r"only because of rows, such as penalties, .*30 in all"):
        result = ooc_ilu.solve(given, load)
    assert result.converged and np.linalg.norm((A @ result.x - load)[30:]) > 1


@pytest.mark.filterwarnings("error")
def test_no_warning_if_the_other_rows_hold_too(tmp_path):
    A, load = penalised(1e30)
    assert ooc_ilu.solve(A, load, ooc_ilu.factor(A, tmp_path, dtype="float64")).converged
    assert ooc_ilu.solve(laplacian(30), np.eye(900)[400]).converged
