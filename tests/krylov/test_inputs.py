"""The forms in which callers bring their systems, and the mistakes that they make."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from ooc_ilu.errors import InputError
from ooc_ilu.krylov import solve

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")
N = 12
A = 9 * np.eye(N) + np.random.default_rng(0).integers(-1, 2, (N, N))
REAL = np.arange(1.0, N + 1)
COMPLEX = REAL + 1j * REAL[::-1]
FORMATS = [
    getattr(sp, f"{name}_{kind}")
    for name in ("csr", "csc", "coo", "bsr", "dia", "lil", "dok")
    for kind in ("array", "matrix")
]


def assert_solves(result, matrix, b):
    assert result.converged and result.x.shape == np.shape(b)
    np.testing.assert_allclose(result.x, np.linalg.solve(matrix, b), atol=1e-9)


@pytest.mark.parametrize("form", [*FORMATS, np.array, np.asfortranarray, np.ndarray.tolist, aslinearoperator])
def test_forms_of_the_matrix(form):
    for dtype in (np.int64, np.float32, np.float64, np.complex64, np.complex128):
        for b in (REAL, COMPLEX):
            assert_solves(solve(form(A.astype(dtype)), b, rtol=1e-12), A, b)


@pytest.mark.parametrize("form", [sp.csr_array, np.array])
def test_single_precision_matrix_of_several_strips(form):
    rng = np.random.default_rng(1)
    matrix = (rng.standard_normal((500, 500)) + 100 * np.eye(500)).astype(np.float32)
    b = rng.standard_normal(500) * (1 + 2j)
    assert_solves(solve(form(matrix), b, rtol=1e-12), matrix, b)


class Factor(LinearOperator):
    def __init__(self, inverse):
        super().__init__(inverse.dtype, inverse.shape)
        self.inverse = inverse
        self.passes = 0

    def solve(self, B):
        self.passes += 1
        return self.inverse @ B

    _matmat = solve


PRECONDITIONERS = {
    "dense": np.linalg.inv,
    "sparse": lambda S: sp.csr_array(np.linalg.inv(S)),
    "function": lambda S: lambda v: np.linalg.solve(S, v),
    "object": lambda S: SimpleNamespace(solve=lambda v: np.linalg.solve(S, v)),
    "factor": lambda S: Factor(np.linalg.inv(S)),
    "superlu": lambda S: splu(sp.csc_array(S)),
    "superlu.solve": lambda S: splu(sp.csc_array(S)).solve,
}


@pytest.mark.parametrize("form", PRECONDITIONERS)
@pytest.mark.parametrize("factor", [np.float32(1), np.float64(1), np.complex64(1j), np.complex128(1j)])
@pytest.mark.parametrize("b", [REAL, COMPLEX])
def test_forms_of_the_preconditioner(form, factor, b):
    result = solve(A, b, PRECONDITIONERS[form](A.astype(np.float32) * factor), rtol=1e-12)
    assert_solves(result, A, b)
    assert result.iterations <= 3
    assert np.iscomplexobj(result.x) == (np.iscomplexobj(b) or np.iscomplexobj(factor))


def test_real_operator_is_given_only_real_vectors():
    M = LinearOperator(A.shape, splu(sp.csc_array(A)).solve, dtype=float)
    assert_solves(solve(A, COMPLEX, M), A, COMPLEX)


def test_real_factor_takes_a_complex_vector_in_one_pass():
    M = Factor(np.linalg.inv(A))
    assert solve(A, COMPLEX, M).iterations == M.passes == 1


def test_operators_may_overwrite_and_return_their_argument():
    def in_place(matrix):
        def matvec(v):
            v[:] = matrix @ v
            return v

        return LinearOperator(A.shape, matvec, dtype=float)

    assert_solves(solve(in_place(A), REAL, in_place(np.diag(REAL)), x0=REAL, rtol=1e-12), A, REAL)


@pytest.mark.parametrize(
    "b", [REAL[:, None], np.repeat(COMPLEX, 2)[::-2], np.arange(N), np.ones(N, bool), REAL.astype(">f4"), list(REAL)]
)
def test_forms_of_the_right_hand_side(b):
    assert_solves(solve(A, b, rtol=1e-12), A, b)


def test_callers_arrays_are_only_read():
    arrays = [A.copy(), REAL.copy(), np.eye(N), REAL.copy()]
    for array in arrays:
        array.flags.writeable = False
    assert_solves(solve(*arrays[:3], x0=arrays[3], rtol=1e-12), A, REAL)


def test_one_unknown():
    assert solve([[4]], [2]).x.tolist() == [0.5]


def test_zero_right_hand_side_overrules_the_first_guess():
    result = solve(A, np.zeros(N), x0=REAL)
    assert (result.converged, result.iterations, result.residual, result.x.any()) == (True, 0, 0, False)


def test_columns_are_solved_as_if_alone_and_summed_up():
    B = np.column_stack([np.zeros(N), REAL, 1e-9 * REAL[::-1]])
    alone = [solve(A, b, rtol=1e-12) for b in B.T]
    result = solve(A, B, rtol=1e-12)
    assert_solves(result, A, B)
    assert [column.iterations for column in result.columns] == [column.iterations for column in alone]
    assert result.iterations == max(column.iterations for column in alone)
    assert result.residual == max(column.residual for column in alone)
    assert result.products == sum(column.products for column in alone)
    failed = solve(A, B, maxiter=2)
    assert not failed.converged and failed.reason.startswith("2 of 3 columns failed; column 1:")


def test_prints_only_a_bar_and_only_if_asked(capsys):
    solve(A, REAL)
    assert capsys.readouterr() == ("", "")
    result = solve(A, REAL, progress=True)
    out, err = capsys.readouterr()
    assert not out and "100%" in err and f"step {result.iterations}," in err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": A[:, 1:]}, "square"),
        ({"A": None}, "A must be"),
        ({"A": [[1, 2], [3]]}, "A must be"),
        ({"b": REAL[1:]}, "b has 11 rows"),
        ({"b": []}, "empty"),
        ({"b": np.ones((N, 1, 1))}, "shape"),
        ({"b": ["1"] * N}, "numbers"),
        ({"b": sp.csr_array(A)}, "toarray"),
        ({"b": np.where(REAL == 4, np.nan, 1)}, r"b\[3\] is nan"),
        ({"b": np.full(N, 1e308)}, "overflows"),
        ({"x0": REAL[1:]}, "shape of b"),
        ({"x0": REAL * np.inf}, r"x0\[0\] is inf"),
        ({"M": np.eye(3)}, "M is 3 × 3"),
        ({"M": "ilu"}, "M must be"),
        ({"M": lambda v: v[1:]}, "M returned shape"),
        ({"M": lambda v: None}, "what M returns"),
        ({"method": "jacobi"}, "'gmres'"),
        ({"rtol": -1}, "rtol"),
        ({"rtol": "1e-6"}, "rtol"),
        ({"atol": np.nan}, "atol"),
        ({"restart": 0}, "restart"),
        ({"maxiter": 2.5}, "maxiter"),
        ({"callback": 3}, "callback"),
        ({"memory": "lots"}, "memory"),
        ({"scratch": "no such folder"}, "scratch"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(InputError, match=message):
        solve(**{"A": A, "b": REAL, **change})
