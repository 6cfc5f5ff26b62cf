"""`solve`: checks the arguments, shares out the memory, and runs a method on each right-hand side."""

import math
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ooc_ilu.arrays import Array
from ooc_ilu.errors import InputError, MemoryBudgetError
from ooc_ilu.krylov import arguments
from ooc_ilu.krylov.gmres import gmres
from ooc_ilu.krylov.monitor import monitor
from ooc_ilu.krylov.operators import Operator, TurnedComplex, matrix_operator, preconditioner, streamed_matrix_operator
from ooc_ilu.krylov.problem import Problem
from ooc_ilu.krylov.result import SolveResult, summary
from ooc_ilu.krylov.scaling import norm
from ooc_ilu.krylov.workspace import Workspace, cycle_length, least_memory
from ooc_ilu.matrix.entries import EntryStream
from ooc_ilu.matrix.operator import streamed_operator
from ooc_ilu.matrix.source import BlockSource
from ooc_ilu.memory import MB, Size, budget_of, release_freed, require

Method: TypeAlias = Callable[[Problem, Array, Workspace], SolveResult]

METHODS: dict[str, Method] = {"gmres": gmres}
DEFAULT_MAXITER = 5000
_LEAST_MATRIX_SHARE = 10 * MB  # enough to open a stream, so that a refusal can name all that the solve needs


def solve(
    A: Any,
    b: ArrayLike,
    M: Any = None,
    *,
    method: str = "gmres",
    rtol: float = 1e-6,
    atol: float = 0.0,
    x0: ArrayLike | None = None,
    restart: int | None = None,
    maxiter: int | None = None,
    callback: Callable[[float], object] | None = None,
    memory: Size | None = None,
    scratch: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> SolveResult:
    """Solve A x = b in double precision, until the true residual has ‖b − A x‖ ≤ max(rtol ‖b‖, atol).

    A solve that fails does not raise: its result has `converged` false, a `reason`, and the best iterate.

    Args:
        A: A SciPy sparse matrix, a dense array, a LinearOperator, a file's path or a BlockSource.
        b: Shape (n,), or (n, k) for k systems that are solved in turn.
        M: An approximate inverse of A, applied on the right: a matrix, a LinearOperator, a function of a vector,
            or an object with `solve`.
        x0: The first guess, in the shape of b. Zero by default.
        restart: Steps between restarts; 1000 by default.
        maxiter: Steps in all for each column, however they fall into cycles; 5000 by default.
        callback: Called after each step with the estimated relative residual.
        memory: A cap on what the call adds to the process; half of what is available by default.
        scratch: The folder for the part of the basis that exceeds the cap; the system's temporary one by default.
        progress: Whether to draw a bar on stderr.
    """
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of the relative residual, not {callback!r}")
    b = arguments.finite_vectors(b, "b")
    n = len(b)
    job = _Job(
        method=method,
        B=b.reshape(n, -1),
        X0=None if x0 is None else arguments.first_guess(x0, b),
        M=None if M is None else preconditioner(M, n),
        rtol=arguments.tolerance(rtol, "rtol"),
        atol=arguments.tolerance(atol, "atol"),
        restart=None if restart is None else arguments.step_count(restart, "restart", least=1),
        maxiter=DEFAULT_MAXITER if maxiter is None else arguments.step_count(maxiter, "maxiter", least=0),
        callback=callback,
        budget=budget_of(memory),
        scratch=None if scratch is None else arguments.scratch_folder(scratch),
        progress=progress,
    )
    streamed = isinstance(A, str | os.PathLike | BlockSource | EntryStream)
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):  # what comes of these is told in `reason`
        result = job.run_streaming(A) if streamed else job.run(matrix_operator(A, n))
    return result if b.ndim == 2 else result.columns[0]


@dataclass(frozen=True)
class _Job:
    method: str
    B: Array
    X0: Array | None
    M: Operator | None
    rtol: float
    atol: float
    restart: int | None
    maxiter: int
    callback: Callable[[float], object] | None
    budget: int
    scratch: Path | None
    progress: bool

    def run(self, A: Operator) -> SolveResult:
        complex_data = np.iscomplexobj(self.B) or (self.X0 is not None and np.iscomplexobj(self.X0))
        if not (complex_data or A.is_complex or (self.M and self.M.is_complex)):
            with suppress(TurnedComplex):
                return self._run_in(np.dtype(np.float64), A)
            release_freed()
        return self._run_in(np.dtype(np.complex128), A)

    def run_streaming(self, matrix: str | os.PathLike[str] | BlockSource) -> SolveResult:
        """The matrix may take half of what the method can spare. Until it is open, it may turn out complex."""
        least = self._least_memory(np.dtype(np.complex128))
        share = max((self.budget - least) // 2, _LEAST_MATRIX_SHARE)
        with ExitStack() as stack:
            try:
                A = stack.enter_context(streamed_operator(matrix, share, self.scratch))
            except MemoryBudgetError as error:
                raise MemoryBudgetError(error.job, least + 2 * error.least, self.budget, error.advice) from None
            return self.run(streamed_matrix_operator(A, len(self.B)))

    def _least_memory(self, dtype: np.dtype[Any]) -> int:
        n, k = self.B.shape
        return least_memory(n, dtype, k, self.restart) + (self.M.held_bytes if self.M else 0)

    def _run_in(self, dtype: np.dtype[Any], A: Operator) -> SolveResult:
        n, k = self.B.shape
        least = self._least_memory(dtype) + A.held_bytes
        require(least, self.budget, f"Solving for {n:,} unknowns")
        workspace = Workspace(n, dtype, cycle_length(n, self.restart), self.budget - least, self.scratch)
        X = np.zeros((n, k), dtype, order="F")
        return summary(X, [self._solve_column(A, j, X[:, j], workspace) for j in range(k)])

    def _solve_column(self, A: Operator, j: int, x: Array, workspace: Workspace) -> SolveResult:
        b, k = self.B[:, j], self.B.shape[1]
        b_norm = norm(np.ascontiguousarray(b, x.dtype))
        if b_norm == 0:
            return SolveResult(x, True, np.zeros(1), 0, "b is zero, and so is x")
        if not math.isfinite(b_norm):
            raise InputError("the norm of b overflows double precision; scale it down")
        if self.X0 is not None:
            x[:] = self.X0[:, j]
        tolerance = max(self.rtol, self.atol / b_norm)
        title = self.method if k == 1 else f"{self.method} {j + 1}/{k}"
        with monitor(title, tolerance, self.progress, self.callback) as report:
            problem = Problem(A, self.M, b, b_norm, tolerance, self.maxiter, report)
            result = METHODS[self.method](problem, x, workspace)
        if j + 1 < k:
            release_freed()
        return result
