"""`solve`: checks the arguments, shares out the memory, and runs a method on each right-hand side."""

import math
import os
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ooc_ilu.apply.preconditioner import Preconditioner, residence_of
from ooc_ilu.arrays import Array
from ooc_ilu.errors import InputError, MemoryBudgetError
from ooc_ilu.krylov import arguments, reasons
from ooc_ilu.krylov.block_gmres import block_gmres
from ooc_ilu.krylov.cg import cg
from ooc_ilu.krylov.checkpoint import Checkpoint, shelf_at
from ooc_ilu.krylov.cors import cors
from ooc_ilu.krylov.deflation import Method, deflating
from ooc_ilu.krylov.from_scipy import scipy_recurrence
from ooc_ilu.krylov.gmres import gmres
from ooc_ilu.krylov.minres import minres
from ooc_ilu.krylov.monitor import monitor
from ooc_ilu.krylov.operators import Operator, TurnedComplex, matrix_operator, preconditioner, streamed_matrix_operator
from ooc_ilu.krylov.penalties import warn_of_penalties
from ooc_ilu.krylov.problem import Problem
from ooc_ilu.krylov.refinement import refine
from ooc_ilu.krylov.result import SolveResult, summary
from ooc_ilu.krylov.scaling import norm
from ooc_ilu.krylov.sqmr import sqmr
from ooc_ilu.krylov.workspace import Workspace, cycle_length, need
from ooc_ilu.matrix.entries import EntryStream
from ooc_ilu.matrix.intake import as_stream
from ooc_ilu.matrix.operator import least_memory, streamed_operator
from ooc_ilu.matrix.source import BlockSource
from ooc_ilu.runtime.memory import MB, Size, budget_of, release_freed, require
from ooc_ilu.store.shelf import Shelf

_ONE_BY_ONE: dict[str, Method] = {
    "gmres": gmres,
    "fgmres": gmres,  # ours is always flexible
    **{name: partial(refine, partial(scipy_recurrence, name)) for name in ("lgmres", "gcrotmk", "cgs", "bicgstab")},
    "cg": cg,
    "minres": minres,
    "sqmr": sqmr,
    "cors": partial(refine, cors),
}
_RESUMABLE = {"gmres": gmres, "fgmres": gmres, "cg": cg}
METHODS = (*_ONE_BY_ONE, "block-gmres")
DEFAULT_MAXITER = 5000
_OUT_OF_RANGE = "the matrix is singular, so b must lie in its range to better than rtol: project it there"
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
    checkpoint: str | os.PathLike[str] | None = None,
) -> SolveResult:
    """Solve A x = b in double precision, until the true residual has ‖b − A x‖ ≤ max(rtol ‖b‖, atol).

    A solve that fails does not raise: its result has `converged` false, a `reason`, and the best iterate.

    Args:
        A: A SciPy sparse matrix, a dense array, a LinearOperator, a file's path or a BlockSource.
        b: Shape (n,), or (n, k) for k systems.
        M: An approximate inverse of A, applied on the right: a matrix, a LinearOperator, a function of a vector,
            or an object with `solve`.
        method: "gmres", "fgmres", "lgmres", "gcrotmk", "cgs", "bicgstab", "cg", "minres", "sqmr" or "cors", which
            solve the columns in turn; or "block-gmres", which solves them together.
        rtol: The tolerance on the residual, relative to ‖b‖.
        atol: The absolute tolerance on the residual.
        x0: The first guess, in the shape of b. Zero by default.
        restart: Steps between restarts; 1000 by default.
        maxiter: Steps in all for each column, however they fall into cycles; 5000 by default.
        callback: Called after each step with the estimated relative residual.
        memory: A cap on what the call adds to the process; half of what is available by default.
        scratch: The folder for the part of the basis that exceeds the cap; the system's temporary one by default.
        progress: Whether to draw a bar on stderr.
        checkpoint: For GMRES or CG, a folder that keeps the progress until the solve converges. The same call again
            resumes.

    Returns:
        A `SolveResult`, with the solution in `x`. It is complex if any of A, b, M and x0 is.

    Raises:
        InputError: If an argument cannot be used, or A or M lacks the symmetry that the method needs.
        MemoryBudgetError: If the cap has no room for the solution and the method's vectors.

    Examples:
        >>> import numpy as np, ooc_ilu
        >>> A = ooc_ilu.gallery.poisson(10)
        >>> result = ooc_ilu.solve(A, np.ones(1000), M=ooc_ilu.spilu(A), rtol=1e-10)
        >>> result.converged
        True

    References:
        Y. Saad, Iterative Methods for Sparse Linear Systems, 2nd edition, SIAM, 2003.
    """
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of the relative residual, not {callback!r}")
    if checkpoint is not None and method not in _RESUMABLE:
        raise InputError(f"only gmres, fgmres and cg keep a checkpoint, not {method}")
    b = arguments.finite_vectors(b, "b")
    n = len(b)
    call = _Call(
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
        shelf=None if checkpoint is None else shelf_at(checkpoint),
        singular=M if isinstance(M, Preconditioner) and residence_of(M).factor.findings.singular else None,
    )
    streamed = isinstance(A, str | os.PathLike | BlockSource | EntryStream)
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):  # what comes of these is told in `reason`
        result = call.run_streaming(A) if streamed else call.run(matrix_operator(A, n))
    if not result.converged and call.singular is not None:
        result = summary(result.x, [_blaming_the_range(column) for column in result.columns])
    return result if b.ndim == 2 else result.columns[0]


def _blaming_the_range(column: SolveResult) -> SolveResult:
    return column if column.converged else replace(column, reason=f"{_OUT_OF_RANGE} ({column.reason})")


@dataclass(frozen=True)
class _Call:
    """The checked arguments of one call of `solve`, but for A."""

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
    shelf: Shelf | None
    singular: Preconditioner | None  # M, if it is our factor of a singular matrix

    def run(self, A: Operator) -> SolveResult:
        if self._is_real and not A.is_complex:
            with suppress(TurnedComplex):
                return self._run_in(np.dtype(np.float64), A)
            release_freed()
        return self._run_in(np.dtype(np.complex128), A)

    def run_streaming(self, matrix: str | os.PathLike[str] | BlockSource) -> SolveResult:
        """Solve with a streamed matrix, which may take half of what the method can spare."""
        try:
            stream = as_stream(matrix, max(self.budget // 2, _LEAST_MATRIX_SHARE))
        except MemoryBudgetError as error:
            least = self._least_memory(np.dtype(np.complex128))  # the matrix may turn out complex
            raise MemoryBudgetError(error.job, least + 2 * error.least, self.budget, error.advice) from None
        is_real = stream.dtype.kind != "c" and self._is_real and not (self.M and self.M.dtype is None)
        least = self._least_memory(np.dtype(np.float64 if is_real else np.complex128))
        require(least + least_memory(stream), self.budget, f"Solving for {len(self.B):,} unknowns")
        with streamed_operator(stream, max((self.budget - least) // 2, least_memory(stream)), self.scratch) as A:
            return self.run(streamed_matrix_operator(A, len(self.B)))

    @property
    def _is_real(self) -> bool:
        """Whether all but A is real, as far as can be told beforehand."""
        has_complex_data = any(data is not None and data.dtype.kind == "c" for data in (self.B, self.X0))
        return not (has_complex_data or (self.M and self.M.is_complex))

    def _least_memory(self, dtype: np.dtype[Any]) -> int:
        n, k = self.B.shape
        of_method = need(n, dtype, k, self.restart, self.method, checkpoints=self.shelf is not None)
        return of_method.least + (self.M.held_bytes if self.M else 0)

    def _run_in(self, dtype: np.dtype[Any], A: Operator) -> SolveResult:
        n, k = self.B.shape
        least = self._least_memory(dtype) + A.held_bytes
        require(least, self.budget, f"Solving for {n:,} unknowns")
        cycle = cycle_length(n, self.restart, self.method)
        workspace = Workspace(n, dtype, cycle, self.budget - least, self.scratch, self.restart)
        workspace, steps = workspace.recording(k, self.maxiter)
        X = np.zeros((n, k), dtype, order="F")
        problems = {}
        for j in range(k):
            problem = self._problem(A, j, X[:, j], steps)
            if problem:
                problems[j] = problem
        solve_all = self._together if self.method == "block-gmres" else self._in_turn
        solved = solve_all(problems, X, workspace)
        for j, problem in problems.items():
            if A.diagonal and solved[j].converged:
                warn_of_penalties(problem, X[:, j], A.diagonal)
            if steps < self.maxiter:
                reason = solved[j].reason.replace(reasons.MAXITER.format(steps), reasons.LONG_RECORD.format(steps))
                solved[j] = replace(solved[j], reason=reason)
        zero = "b is zero, and so is x"
        return summary(X, [solved.get(j) or SolveResult(X[:, j], True, np.zeros(1), 0, zero) for j in range(k)])

    def _problem(self, A: Operator, j: int, x: Array, steps: int) -> Problem | None:
        """The problem of column j, or None if that is zero. Sets x to its first guess."""
        b_norm = norm(np.ascontiguousarray(self.B[:, j], x.dtype))
        if b_norm == 0:
            return None
        if not math.isfinite(b_norm):
            raise InputError("the norm of b overflows double precision; scale it down")
        if self.X0 is not None:
            x[:] = self.X0[:, j]
        return Problem(A, self.M, self.B[:, j], b_norm, max(self.rtol, self.atol / b_norm), steps)

    def _in_turn(self, problems: dict[int, Problem], X: Array, workspace: Workspace) -> dict[int, SolveResult]:
        results = {}
        k = X.shape[1]
        with self.shelf.claim() if self.shelf else nullcontext():
            checkpoints = {j: Checkpoint(self.shelf, p.b, X[:, j]) for j, p in problems.items()} if self.shelf else {}
            for j, problem in problems.items():
                title = self.method if k == 1 else f"{self.method} {j + 1}/{k}"
                method = _ONE_BY_ONE[self.method]
                if checkpoints:
                    method = partial(_RESUMABLE[self.method], checkpoint=checkpoints[j])
                elif self.singular is not None:
                    steps = residence_of(self.singular).factor.findings.steps or 0
                    method = partial(deflating, method, partial(self.singular.solve, trans="H"), steps)
                with monitor(title, problem.tolerance, self.progress, self.callback) as report:
                    problem.report = report
                    results[j] = method(problem, X[:, j], workspace)
                if j + 1 < k:
                    release_freed()
            if all(result.converged for result in results.values()):
                for checkpoint in checkpoints.values():
                    checkpoint.clear()
        return results

    def _together(self, problems: dict[int, Problem], X: Array, workspace: Workspace) -> dict[int, SolveResult]:
        if not problems:
            return {}
        with monitor(self.method, min(p.tolerance for p in problems.values()), self.progress, self.callback) as report:
            results = block_gmres(list(problems.values()), [X[:, j] for j in problems], workspace, report)
        return dict(zip(problems, results, strict=True))
