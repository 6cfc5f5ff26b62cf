"""Every method: the same contract, and an independent definition of each."""

import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from matrices import laplacian, near_field, random_vectors, relative_error

import ooc_ilu
from ooc_ilu.krylov import checkpoint
from ooc_ilu.krylov.driver import METHODS
from ooc_ilu.krylov.workspace import need

N = 300
A = near_field(N, "complex symmetric", diagonal=1.6)[0]
B = random_vectors((N, 3))
DEFINITE = near_field(N, "complex hermitian", diagonal=2.2)[0]
every_method = pytest.mark.parametrize("method", METHODS)


def matrix_for(method):
    return DEFINITE if method in ("cg", "minres") else A


class Counted(sla.LinearOperator):
    def __init__(self, matrix, noise=0.0, stop_at=np.inf):
        super().__init__(matrix.dtype, matrix.shape)
        self.matrix = matrix
        self.noise = noise
        self.stop_at = stop_at
        self.products = 0
        self.passes = 0
        self.rng = np.random.default_rng(0)

    def _matmat(self, X):
        if self.products >= self.stop_at:
            raise KeyboardInterrupt
        self.products = self.products + X.shape[1]
        self.passes = self.passes + 1
        return self.matrix @ X * (1 + self.noise * self.rng.normal(size=X.shape))


@every_method
@pytest.mark.parametrize("scale", [1, 1e-6])
def test_a_single_precision_factor_gives_twelve_digits(tmp_path, method, scale):
    A = matrix_for(method)
    single = ooc_ilu.factor(A, tmp_path, tau1=0.1, ordering="dissection")
    assert single.info.dtype == "complex64"
    counted = Counted(A)
    seen = []
    r = ooc_ilu.solve(counted, B, scale * single, method=method, rtol=1e-12, callback=seen.append)
    assert r.converged and r.products == counted.products < 3 * 70
    for column, b in zip(r.columns, B.T, strict=True):
        assert column.residual == pytest.approx(relative_error(A @ column.x, b), rel=1e-2) and column.residual <= 1e-12
    assert len(seen) == (r.iterations if method == "block-gmres" else sum(column.iterations for column in r.columns))


@every_method
@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_real_systems_of_any_scale_with_a_guess_and_a_zero_column(method, scale):
    L = laplacian(12)
    b = scale * random_vectors((144, 3), is_complex=False) * [1, 0, 1]
    r = ooc_ilu.solve(L, b, method=method, rtol=1e-9)
    assert r.converged and r.x.dtype == float and relative_error(L @ r.x / scale, b / scale) < 1e-9
    assert ooc_ilu.solve(L, b, method=method, rtol=1e-9, x0=r.x).iterations == 0
    assert ooc_ilu.solve(L, b[:, [0, 2]] * [1, 1j], method=method).converged
    assert ooc_ilu.solve([[2.0]], [4.0], method=method).x == pytest.approx([2])


@every_method
def test_a_noisy_product_never_converges_falsely(method):
    A = matrix_for(method)
    r = ooc_ilu.solve(Counted(A, noise=1e-5), B[:, 0], method=method, rtol=1e-9, maxiter=150)
    assert not r.converged and r.residual > 1e-7 and relative_error(A @ r.x, B[:, 0]) < 1e-3


@every_method
def test_failures_say_why_and_return_the_best_iterate(method):
    L = laplacian(60)
    b = np.ones(3600)
    r = ooc_ilu.solve(L, b, method=method, maxiter=2, rtol=1e-12)
    assert (r.converged, r.iterations, r.reason) == (False, 2, "not converged in maxiter=2 steps")
    assert r.residual == pytest.approx(relative_error(L @ r.x, b)) and r.residual <= 1
    r = ooc_ilu.solve(np.diag([1.0, 0.0]), [0.0, 1.0], method=method)
    assert r.reason.startswith("breakdown") and r.residual == 1
    r = ooc_ilu.solve(matrix_for(method), B[:, 0], M=lambda v: v * np.nan, method=method)
    assert "the preconditioner gave NaN" in r.reason and not r.x.any()


def test_a_recurrence_that_rounding_has_stalled_starts_again():
    L = laplacian(30).astype(np.float32) + sp.eye_array(900, dtype=np.float32)
    single = sla.LinearOperator(L.shape, lambda v: (L @ v.astype(np.float32)).astype(float), dtype=float)
    r = ooc_ilu.solve(single, np.ones(900), method="cgs", rtol=1e-12, maxiter=2000)
    assert r.residual < 1e-6 and r.iterations < 500 and "maxiter" not in r.reason


@pytest.mark.parametrize("method", ["cgs", "bicgstab", "lgmres", "gcrotmk"])
def test_the_wrapped_methods_give_scipys_iterates(method):
    L = laplacian(40) + sp.diags_array(np.linspace(0, 1, 1600))
    b = random_vectors(1600).real
    M = sp.diags_array(1 / L.diagonal())
    steps = 8 if "cg" in method else 1
    expected = getattr(sla, method)(L, b, M=M, maxiter=steps, rtol=1e-14)[0]
    r = ooc_ilu.solve(L, b, M, method=method, maxiter=steps, rtol=1e-14)
    assert relative_error(r.x, expected) < 1e-9


def powers(matrix, v, count):
    return np.column_stack([np.linalg.matrix_power(matrix, k) @ v for k in range(count)])


SMALL = A[:60, :60].toarray()
JACOBI = np.diag(np.linspace(0.5, 0.8, 60) + 0.1j)


def test_cors_squares_its_petrov_galerkin_polynomial():
    matrix = SMALL + np.triu(SMALL, 1) / 2
    b = B[:60, 0]
    k = 4
    AM = matrix @ JACOBI
    K = powers(AM, b, k + 1)
    tests = powers(AM.conj().T, AM @ b, k).conj().T @ AM
    π = np.append(1, np.linalg.solve(tests @ K[:, 1:], -tests @ b))
    expected = powers(AM, K @ π, k + 1) @ π
    r = ooc_ilu.solve(matrix, b, JACOBI, method="cors", maxiter=k, rtol=0)
    assert relative_error(b - matrix @ r.x, expected) < 1e-6


def test_sqmr_solves_the_least_squares_problem_of_its_lanczos_basis():
    b = B[:60, 0]
    k = 5
    V = [b / np.linalg.norm(b)]
    for _ in range(k):
        w = SMALL @ JACOBI @ V[-1]
        w -= sum(v * (v @ JACOBI @ w) / (v @ JACOBI @ v) for v in V)
        V.append(w / np.linalg.norm(w))
    V = np.array(V).T
    T = np.linalg.lstsq(V, SMALL @ JACOBI @ V[:, :k])[0]
    expected = JACOBI @ V[:, :k] @ np.linalg.lstsq(T, np.linalg.norm(b) * np.eye(k + 1)[0])[0]
    assert relative_error(ooc_ilu.solve(SMALL, b, JACOBI, method="sqmr", maxiter=k, rtol=0).x, expected) < 1e-9


def test_sqmr_refuses_what_is_not_symmetric(tmp_path):
    for kind in ("complex general", "complex hermitian"):
        other = near_field(N, kind)[0]
        with pytest.raises(ooc_ilu.InputError, match="the preconditioner to equal its transpose"):
            ooc_ilu.solve(A, B[:, 0], ooc_ilu.factor(other, tmp_path / kind), method="sqmr")
        with pytest.raises(ooc_ilu.InputError, match="needs A to equal"):
            ooc_ilu.solve(other, B[:, 0], method="sqmr")


def test_block_gmres_minimises_over_the_block_krylov_space():
    b = B[:60]
    k = 3
    space = JACOBI @ np.hstack([powers(SMALL @ JACOBI, column, k) for column in b.T])
    expected = space @ np.linalg.lstsq(SMALL @ space, b)[0]
    assert (
        relative_error(ooc_ilu.solve(SMALL, b, JACOBI, method="block-gmres", maxiter=k, rtol=1e-12).x, expected) < 1e-9
    )


def test_block_gmres_shares_passes_and_remembers_earlier_groups():
    b = B @ random_vectors((3, 200))
    counted = Counted(A)
    r = ooc_ilu.solve(counted, b, method="block-gmres", rtol=1e-8)
    alone = ooc_ilu.solve(A, B[:, 0], rtol=1e-8).products
    assert r.converged and (np.linalg.norm(A @ r.x - b, axis=0) <= 1e-8 * np.linalg.norm(b, axis=0)).all()
    assert counted.products < 200 + 4 * alone and counted.passes < 2 * alone


def test_block_gmres_passes_a_plateau_and_restarts():
    cycle = sp.eye_array(30, k=1) + sp.eye_array(30, k=-29)
    assert ooc_ilu.solve(cycle, np.eye(30)[:, [0, 7]], method="block-gmres").converged
    assert ooc_ilu.solve(A, B, method="block-gmres", restart=10, rtol=1e-10).converged


@every_method
def test_each_keeps_to_its_formula_for_memory(method):
    n = 100_000
    loss = 0j if method in ("cg", "minres") else 1j
    matrix = sp.diags_array(np.linspace(1, 60, n) + loss, format="csr")
    b = random_vectors((n, 2))
    cap = need(n, complex, 2, 5, method).least
    tracemalloc.start()
    r = ooc_ilu.solve(matrix, b, lambda v: v / 2, method=method, memory=cap, restart=5, maxiter=8, rtol=1e-12)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert r.iterations == 8 and 0.4 * (cap - 12e6) < peak < cap - 6e6


@pytest.mark.parametrize(("restart", "preconditioned"), [(None, True), (None, False), (7, True)])
def test_an_interrupted_gmres_loses_no_step(tmp_path, restart, preconditioned):
    options = {"M": sp.eye_array(N) / 2 if preconditioned else None, "rtol": 1e-10, "restart": restart}
    whole = ooc_ilu.solve(A, B[:, :2], **options)
    spent = 0
    for attempt in range(100):
        counted = Counted(A, stop_at=17)
        r = None
        with suppress(KeyboardInterrupt):
            r = ooc_ilu.solve(counted, B[:, :2], checkpoint=tmp_path, **options)
        spent += counted.products
        if r:
            assert attempt > 2 and spent <= whole.products + 4 * attempt
            break
    assert np.array_equal(r.x, whole.x) and np.array_equal(r.residuals, whole.residuals)
    assert [path.name for path in tmp_path.iterdir()] == ["zarr.json"]


@pytest.mark.parametrize("harm", [None, "direction", "start"])
def test_an_interrupted_cg_goes_on_in_its_direction(tmp_path, monkeypatch, harm):
    monkeypatch.setattr(checkpoint, "SECONDS_APART", 0)
    matrix, b = ooc_ilu.gallery.poisson(60, 1).astype(complex), B[:60, 0]  # a restart would cost as many steps again
    whole = ooc_ilu.solve(matrix, b, method="cg")
    with pytest.raises(KeyboardInterrupt):
        ooc_ilu.solve(Counted(matrix, stop_at=45), b, method="cg", checkpoint=tmp_path)
    if harm:
        next(tmp_path.glob(f"*-{harm}-*/c/0")).write_bytes(bytes(16 * 60))
    r = ooc_ilu.solve(matrix, b, method="cg", checkpoint=tmp_path)
    assert r.converged and [path.name for path in tmp_path.iterdir()] == ["zarr.json"]
    assert (r.products < 30 and r.iterations <= whole.iterations + 2) == (harm is None)


@pytest.mark.parametrize("harm", ["damage", "another matrix"])
def test_a_bad_checkpoint_costs_only_steps(tmp_path, harm):
    with pytest.raises(KeyboardInterrupt):
        ooc_ilu.solve(Counted(A, stop_at=12), B[:, 0], checkpoint=tmp_path, rtol=1e-10)
    matrix = A if harm == "damage" else A + sp.eye_array(N)
    if harm == "damage":
        next(tmp_path.glob("*-step-5/c/0")).write_bytes(bytes(32 * N))
    r = ooc_ilu.solve(matrix, B[:, 0], checkpoint=tmp_path, rtol=1e-10)
    assert np.array_equal(r.x, ooc_ilu.solve(matrix, B[:, 0], rtol=1e-10).x)
    with pytest.raises(ooc_ilu.InputError, match="only gmres, fgmres and cg"):
        ooc_ilu.solve(A, B, method="cgs", checkpoint=tmp_path)
