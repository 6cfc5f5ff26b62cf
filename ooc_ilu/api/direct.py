"""`spsolve` and `factorized`: solutions as good as a direct solver's, by whatever factor gives them soonest."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ooc_ilu.api.solver import Solver
from ooc_ilu.apply.preconditioner import Preconditioner
from ooc_ilu.arrays import Array
from ooc_ilu.errors import BreakdownError, InputError
from ooc_ilu.krylov import arguments
from ooc_ilu.matrix.in_memory import value_type
from ooc_ilu.matrix.intake import MatrixLike
from ooc_ilu.runtime.threads import serial_blas
from ooc_ilu.store.folder import StorePath

_TO_ROUNDING = 3  # solves to 1e-6 that take as long as one to rounding
_MANY_SOLVES = 10 * _TO_ROUNDING


def spsolve(
    A: MatrixLike,
    b: Any,
    permc_spec: object = None,
    use_umfpack: object = True,
    *,
    trans: str = "N",
    store: StorePath | None = None,
    **keywords: Any,
) -> Any:
    """Solve A x = b as SciPy's `spsolve` does: to a backward error at the level of rounding, or else it raises.

    Args:
        A: A square matrix, in any form that `factor` takes.
        b: A vector, or a dense or sparse matrix of them.
        permc_spec, use_umfpack: These steer SciPy's solvers, and have no effect.
        trans: "T" to solve with the transpose of A, or "H" with its conjugate transpose.
        store: A folder for the factor, which then stays, and lets an interrupted call resume. By default a small
            factor is held in memory, and a large one in the system's temporary folder.
        keywords: Those of `factor`, such as `memory` and `like`.

    Returns:
        x. As SciPy's, it is one-dimensional if b has one column, and otherwise sparse if b is.

    Raises:
        BreakdownError: If A is singular and b is not in its range, or no factor that the options allow will do.

    Examples:
        >>> import numpy as np, ooc_ilu
        >>> A = ooc_ilu.gallery.poisson(30, 2)
        >>> np.allclose(ooc_ilu.spsolve(A, A @ np.ones(900)), 1, rtol=1e-12)
        True
    """
    b = _right_hand_sides(b)
    trans = _checked(trans)
    columns = b.shape[1] if b.ndim == 2 else 1
    solves = _TO_ROUNDING * max(-(-columns // 2), 1)  # an apply to many columns takes less time for each
    solver = Solver(A, store, _with_plain_like(keywords), solves, is_kept=False)
    _check_length(solver, b)
    x = _Factorized(solver)(b, trans)
    if x.ndim == 2 and columns == 1:
        return (x.toarray() if sp.issparse(x) else x).reshape(-1)
    if not sp.issparse(x):
        return x
    x = sp.csc_matrix(x) if isinstance(A, sp.spmatrix) else x
    return x.tocsr() if getattr(A, "format", None) == "csr" else x


def factorized(A: MatrixLike, *, store: StorePath | None = None, **keywords: Any) -> "_Factorized":
    """Factor A once, as SciPy's `factorized` does, for solutions as good as those of `spsolve`.

    Args:
        A: A square matrix, in any form that `factor` takes. A later change to it does not change the solutions.
        store: As for `spsolve`.
        keywords: Those of `factor`. `like` also takes what this function has returned.

    Returns:
        A function `solve(b, trans="N")`, whose result has the shape of b, and is sparse if b is.

    Examples:
        >>> import numpy as np, ooc_ilu
        >>> A = ooc_ilu.gallery.convection(30)
        >>> solve = ooc_ilu.factorized(A)
        >>> np.allclose(A.T @ solve(np.ones(900), "T"), 1, rtol=1e-12)
        True
    """
    return _Factorized(Solver(A, store, _with_plain_like(keywords), _MANY_SOLVES, is_kept=True))


class _Factorized:
    """A solver as a function of right-hand sides of any shape and type. Threads that share it take turns."""

    def __init__(self, solver: Solver) -> None:
        solver.factor()
        self._solver = solver
        self._lock = threading.Lock()

    @property
    def preconditioner(self) -> Preconditioner | None:
        """None if the factor is dense."""
        return self._solver.preconditioner

    def __call__(self, b: Any, trans: str = "N") -> Any:
        solver = self._solver
        b = _right_hand_sides(b)
        _check_length(solver, b)
        trans = _checked(trans)
        dtype = np.result_type(solver.matrix.stream.dtype, value_type(b.dtype))
        B = b if b.ndim == 2 else b.reshape(solver.n, 1)
        with self._lock, serial_blas():
            solver.matrix.require_unchanged()
            if sp.issparse(b):
                parts = [sp.csc_array(part) for _, part in self._solved(sp.csc_array(B), trans, dtype, beside=0)]
                X = sp.hstack(parts, format="csc") if parts else sp.csc_array(B.shape, dtype=dtype)
                return X if b.ndim == 2 else X.toarray().reshape(-1)
            X = np.empty(B.shape, dtype)
            for columns, part in self._solved(B, trans, dtype, X.nbytes):
                X[:, columns] = part
            return X.reshape(b.shape)

    def _solved(self, B: Any, trans: str, dtype: np.dtype[Any], beside: int) -> Iterator[tuple[slice, Array]]:
        """The solutions, for as many columns at a time as the cap allows. Aᴴ x = b is Aᵀ conj(x) = conj(b)."""
        width = self._solver.width(B.shape[1], beside)
        for start in range(0, B.shape[1], width):
            columns = slice(start, start + width)
            part = B[:, columns].toarray() if sp.issparse(B) else B[:, columns]
            part = np.array(part.conj() if trans == "H" else part, np.result_type(dtype, float), order="C")
            part = self._solver.solve(part, trans != "N", float(np.finfo(dtype).eps), beside)
            yield columns, _narrowed(part.conj() if trans == "H" else part, dtype)


def _with_plain_like(keywords: dict[str, Any]) -> dict[str, Any]:
    like = keywords.get("like")
    return keywords | {"like": like.preconditioner} if isinstance(like, _Factorized) else keywords


def _check_length(solver: Solver, b: Any) -> None:
    if b.shape[0] != solver.n:
        raise InputError(f"A is {solver.n} × {solver.n}, but b has {b.shape[0]} rows")


def _right_hand_sides(b: Any) -> Any:
    if not sp.issparse(b):
        b = arguments.numbers(b, "b")
    if b.ndim not in (1, 2):
        raise InputError(f"b must have the shape (n,) or (n, k), not {b.shape}")
    if not np.isfinite(b.tocoo().data if sp.issparse(b) else b).all():
        raise InputError("b holds NaN or infinity")
    return b


def _checked(trans: str) -> str:
    if not isinstance(trans, str) or trans.upper() not in ("N", "T", "H"):
        raise InputError(f'trans must be "N", "T" or "H", not {trans!r}')
    return trans.upper()


def _narrowed(X: Array, dtype: np.dtype[Any]) -> Array:
    with np.errstate(over="ignore"):
        X = X.astype(dtype, copy=False)
    if not np.isfinite(X).all():
        raise BreakdownError(f"the solution is too large for {dtype}. Give A or b in double precision")
    return X
