"""What the methods of short recurrences share: they only propose corrections, and the true residual decides.

A recurrence solves A d = r from zero. When its own residual meets the aim, or it breaks down or stalls, its best d is
tried, and it starts again from the true residual if that is not yet small enough.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.krylov import reasons
from ooc_ilu.krylov.hessenberg import ROUNDING
from ooc_ilu.krylov.problem import Problem
from ooc_ilu.krylov.result import SolveResult
from ooc_ilu.krylov.scaling import divide
from ooc_ilu.krylov.workspace import Workspace

_HOPELESS = 1e14  # a residual that has grown so much has no digit left to come back with
_PROGRESS, _PATIENCE = 1e-2, 30  # with so much gained, and then as many steps or more in vain, rounding has taken over


class _Enough(Exception):
    pass


class Cycle:
    """One run of a recurrence on A d = r, where ‖r‖ = 1. The recurrence returns only if it breaks down or is done."""

    def __init__(
        self, problem: Problem, r: Array, aim: float, restart: int | None, record: Callable[[float], bool]
    ) -> None:
        self.problem, self.r, self.aim, self.restart = problem, r, max(aim, ROUNDING), restart
        self.best, self.least, self.trouble = np.zeros_like(r), 1.0, ""
        self._record, self._steps, self._best_step = record, 0, 0

    def A(self, v: Array) -> Array:
        w = np.array(v, self.r.dtype).reshape(-1)
        if w.any():
            self.problem.multiply(w)
        return self._finite(w, "the product with A")

    def M(self, v: Array) -> Array:
        w = np.array(v, self.r.dtype).reshape(-1)
        if self.problem.M and np.isfinite(w).all():
            self.problem.M.overwrite(w)
            self._finite(w, "the preconditioner")
        if not np.isfinite(w).all():  # the recurrence has divided by zero
            raise _Enough
        return w

    def step(self, d: Array, length: float) -> None:
        """After each step, with the norm of its residual. It ends the recurrence by an exception when that is due."""
        if not length < _HOPELESS:
            raise _Enough
        self._steps += 1
        if length < self.least:
            self.best[:], self.least, self._best_step = d, length, self._steps
        stalled = self.least < _PROGRESS and self._steps > self._best_step + max(self._best_step, _PATIENCE)
        if not self._record(length) or length <= self.aim or stalled:
            raise _Enough

    def _finite(self, w: Array, name: str) -> Array:
        if not np.isfinite(w).all():
            self.trouble = reasons.NOT_FINITE.format(name)
            raise _Enough
        return w


def refine(recurrence: Callable[[Cycle], None], problem: Problem, x: Array, workspace: Workspace) -> SolveResult:
    """Improve x in place."""
    r = np.empty_like(x)
    beta = problem.residual(x, r)
    residuals, target = [beta / problem.b_norm], problem.tolerance * problem.b_norm
    aim, failure = target, "" if beta < math.inf else reasons.NOT_FINITE.format("the product with A")

    def record(length: float) -> bool:
        residuals.append(length * beta / problem.b_norm)
        problem.report(residuals[-1])
        return len(residuals) <= problem.maxiter

    while not (problem.is_solved(beta) or failure) and len(residuals) <= problem.maxiter:
        divide(r, before := beta)
        cycle = Cycle(problem, r, aim / beta, workspace.restart, record)
        with suppress(_Enough), np.errstate(divide="ignore"):
            recurrence(cycle)
        trial = x + beta * cycle.best
        if cycle.least < 1 and (after := problem.residual(trial, r)) < beta:
            x[:], beta = trial, after
        residuals[-1], misled, failure = beta / problem.b_norm, cycle.least <= cycle.aim, cycle.trouble
        if beta > (1 - reasons.LEAST_GAIN) * before and len(residuals) <= problem.maxiter:
            failure = failure or (reasons.INEXACT if misled else reasons.RECURRENCE)
        aim = min(target, beta / 4) if misled else target
    converged = problem.is_solved(beta)
    reason = reasons.CONVERGED if converged else failure or reasons.MAXITER.format(problem.maxiter)
    return SolveResult(x, converged, np.array(residuals), problem.products, reason)
