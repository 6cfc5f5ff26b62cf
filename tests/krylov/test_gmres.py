"""The iterates, and how a solve ends."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, spilu

from ooc_ilu.krylov import solve

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")


def random_system(dtype, n=60, shift=1.5):
    rng = np.random.default_rng(0)

    def draw(*shape):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if dtype is complex else 0)

    return draw(n, n) / np.sqrt(2 * n) + shift * np.eye(n), draw(n), np.eye(n) + draw(n, n) / n, draw(n)


def convection(side=20):
    T = sp.diags_array([-1.3, 2, -0.7], offsets=[-1, 0, 1], shape=(side, side))
    return sp.kronsum(T, T, format="csc"), np.random.default_rng(1).standard_normal(side**2)


def true_residual(A, b, x):
    return np.linalg.norm(b - A @ x) / np.linalg.norm(b)


def least_squares_iterate(A, b, M, x0, steps):
    """The minimiser of ‖b − A x‖ over x0 + M K(A M, r0), by dense QR and least squares."""
    r0 = b - A @ x0
    K = r0[:, None]
    for _ in range(steps - 1):
        K = np.linalg.qr(np.column_stack([K, A @ M @ K[:, -1]]))[0]
    return x0 + M @ K @ np.linalg.lstsq(A @ M @ K, r0)[0]


@pytest.mark.parametrize("dtype", [float, complex])
def test_each_step_minimises_over_the_krylov_space(dtype):
    A, b, M, x0 = random_system(dtype)
    expected = [x0] + [least_squares_iterate(A, b, M, x0, steps) for steps in range(1, 21)]
    for steps in (0, 1, 2, 7, 20):
        result = solve(A, b, M, x0=x0, rtol=0, maxiter=steps)
        np.testing.assert_allclose(result.x, expected[steps], atol=1e-11)
    np.testing.assert_allclose(result.residuals, [true_residual(A, b, x) for x in expected], rtol=1e-5)
    assert (result.iterations, result.products, result.converged) == (20, 22, False)
    assert "maxiter=20" in result.reason


def test_restarts_chain_the_minimisers_and_maxiter_counts_steps_with_a_callback():
    A, b, M, _ = random_system(complex)
    x = np.zeros_like(b)
    for steps in (4, 4, 2):
        x = least_squares_iterate(A, b, M, x, steps)
    seen = []
    result = solve(A, b, M, rtol=0, restart=4, maxiter=10, callback=seen.append)
    np.testing.assert_allclose(result.x, x, atol=1e-12)
    np.testing.assert_allclose(seen, result.residuals[1:])
    assert result.iterations == 10


def test_stops_at_the_first_step_within_either_tolerance():
    A, b = convection()
    for result in (solve(A, b, rtol=1e-5), solve(A, b, rtol=0, atol=1e-5 * np.linalg.norm(b))):
        assert result.converged
        assert result.residuals[-2] > 1e-5 >= result.residual == pytest.approx(true_residual(A, b, result.x))


def test_basis_stays_orthogonal_on_an_ill_conditioned_matrix():
    A = np.diag(np.logspace(0, -9, 80))
    result = solve(A, np.ones(80), rtol=1e-6)
    assert result.converged and result.iterations <= 80


def test_single_precision_factor_reaches_1e_12_without_a_restart():
    A, b = convection()
    result = solve(A, b, spilu(A.astype(np.float32), drop_tol=1e-2), rtol=1e-12)
    assert result.converged and true_residual(A, b, result.x) <= 1e-12
    assert result.products == result.iterations + 1


@pytest.mark.parametrize("scale", [1e-6, 1e-200, 1e200])
def test_scale_of_the_preconditioner_changes_nothing(scale):
    A, b, M, _ = random_system(float)
    np.testing.assert_allclose(solve(A, b, scale * M).residuals, solve(A, b, M).residuals, rtol=1e-6)


@pytest.mark.parametrize(("of_A", "of_b"), [(1, 1e200), (1, 1e-200), (1e200, 1), (1e-200, 1e-200), (1e200, 1e200)])
def test_extreme_norms(of_A, of_b):
    A, b, _, _ = random_system(complex)
    result = solve(of_A * A, of_b * b, rtol=1e-10)
    assert result.converged and true_residual(A, b, result.x * (of_A / of_b)) <= 1e-10


def test_solution_that_overflows_is_a_failure():
    result = solve(1e-200 * np.eye(3), np.full(3, 1e200))
    assert not result.converged and "infinity" in result.reason and np.isfinite(result.x).all()


def test_noisy_product_stagnates_near_its_noise():
    A, b, _, _ = random_system(float)
    rng = np.random.default_rng(2)
    noisy = LinearOperator(A.shape, lambda v: A @ v * (1 + 1e-5 * rng.standard_normal(len(v))), dtype=float)
    result = solve(noisy, b, rtol=1e-9)
    assert not result.converged and "accuracy of the product" in result.reason
    assert true_residual(A, b, result.x) < 1e-4


def test_unreachable_tolerance_ends_soon():
    A, b = convection()
    result = solve(A, b, spilu(A), rtol=0)
    assert "stagnation" in result.reason and result.iterations < 100 and result.residual < 1e-14


def test_warm_start():
    A, b = convection()
    rough = solve(A, b, rtol=1e-6)
    again = solve(A, b, x0=rough.x, rtol=1e-6)
    assert (again.converged, again.iterations, again.products) == (True, 0, 1)
    assert solve(A, b, x0=rough.x, rtol=1e-7).iterations < rough.iterations / 2


def test_cyclic_shift_needs_all_its_steps_and_stagnates_when_restarted():
    A = np.roll(np.eye(30), 1, axis=0)
    b = np.eye(30)[0]
    assert solve(A, b).iterations == 30
    result = solve(A, b, restart=10)
    assert (result.converged, result.iterations) == (False, 10) and "larger restart" in result.reason


@pytest.mark.parametrize("n", [3, 40, 200])
def test_singular_system_ends_at_the_least_residual(n):
    result = solve(np.diag(np.arange(n, dtype=float)), np.ones(n))
    assert not result.converged and result.iterations < 1000
    assert result.residual == pytest.approx(n**-0.5, rel=1e-3)


def test_zero_preconditioner_is_a_breakdown():
    result = solve(np.eye(4), np.ones(4), np.zeros((4, 4)))
    assert not result.converged and "breakdown" in result.reason and not result.x.any()


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("culprit", ["preconditioner", "product"])
def test_operator_that_fails_at_the_sixth_step_leaves_the_fifth_iterate(culprit, bad):
    A, b, M, _ = random_system(float)
    calls = iter(range(1, 100))

    def failing(matrix):
        return LinearOperator(A.shape, lambda v: matrix @ v * (bad if next(calls) == 6 else 1), dtype=float)

    result = solve(A, b, failing(M)) if culprit == "preconditioner" else solve(failing(A), b, M)
    assert not result.converged and culprit in result.reason and "NaN" in result.reason
    np.testing.assert_allclose(result.x, least_squares_iterate(A, b, M, 0 * b, 5), atol=1e-12)


@pytest.mark.parametrize("x0", [None, [1.0, 1.0]])
def test_nan_in_the_matrix(x0):
    result = solve([[1, np.nan], [0, 1]], [1, 1], x0=x0)
    assert not result.converged and "NaN" in result.reason and np.isfinite(result.x).all()
