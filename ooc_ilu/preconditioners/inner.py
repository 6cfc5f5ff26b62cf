"""A few steps of GMRES as the preconditioner of a flexible method (Ergül, Malas and Gürel 2010).

On the near field this is their iterative near-field preconditioner, and on an approximate multipole product their
inner-outer scheme.
"""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ooc_ilu.arrays import Array
from ooc_ilu.errors import InputError
from ooc_ilu.krylov import arguments
from ooc_ilu.krylov.basis import Basis
from ooc_ilu.krylov.hessenberg import ROUNDING, HessenbergLeastSquares
from ooc_ilu.krylov.operators import Operator, matrix_operator, preconditioner
from ooc_ilu.krylov.scaling import divide, norm
from ooc_ilu.runtime.memory import Size, budget_of, require


def inner_solve(
    A: Any, M: Any = None, *, steps: int = 10, rtol: float = 0.1, memory: Size | None = None
) -> "InnerSolve":
    """v ↦ about A⁻¹ v, by at most `steps` steps with the preconditioner M. A and M are as for `ooc_ilu.solve`.

    It is not linear, so the outer method must be gmres, fgmres, gcrotmk or block-gmres.
    """
    if len(getattr(A, "shape", ())) != 2:
        raise InputError(f"A must be a matrix or a LinearOperator, not {type(A).__name__}")
    n, steps = A.shape[0], arguments.step_count(steps, "steps", least=1)
    inner = InnerSolve(n, matrix_operator(A, n), None if M is None else preconditioner(M, n), steps, rtol)
    require(inner.nbytes, budget_of(memory), f"an inner solve of {steps} steps")
    return inner


class InnerSolve(LinearOperator):  # type: ignore[misc]
    """`products` counts those with the inner A so far, and `nbytes` is what an apply takes."""

    def __init__(self, n: int, A: Operator, M: Operator | None, steps: int, rtol: float) -> None:
        super().__init__(np.complex128 if A.is_complex or (M and M.is_complex) else np.float64, (n, n))
        self._A, self._M, self._steps, self._rtol = A, M, min(steps, n), arguments.tolerance(rtol, "rtol")
        self.products, self.nbytes = 0, (2 * self._steps + 5) * n * self.dtype.itemsize + A.held_bytes

    def __repr__(self) -> str:
        return f"<Inner solve of {self.shape[0]:,} unknowns, to {self._rtol:g} or {self._steps} steps>"

    def _matvec(self, v: Array) -> Array:
        if v.dtype.kind == "c" and self.dtype.kind != "c":
            return self._matvec(v.real) + 1j * self._matvec(v.imag)
        w, x = np.array(v, self.dtype).reshape(-1), np.zeros(self.shape[0], self.dtype)
        V, Z = (Basis(len(w), self.dtype, self._steps, None) for _ in range(2))
        H, aim = HessenbergLeastSquares(length := norm(w)), self._rtol * length
        while len(H) < self._steps and length > 0 and (not len(H) or H.minimum > aim):
            divide(w, length)
            V.append(w)
            if self._M:
                self._M.overwrite(w)
            Z.append(w)
            self._A.overwrite(w)
            self.products += 1
            if not np.isfinite(full_length := norm(w)):
                return np.full_like(x, np.nan)  # for the outer method to report
            h, length = V.orthogonalize(w, full_length)
            if not H.append(h, length) or length <= ROUNDING * full_length:
                break
        if len(H):
            Z.add_combination(H.solution(len(H)), x)
        return x
