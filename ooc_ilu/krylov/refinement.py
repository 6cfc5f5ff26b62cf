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
from ooc_ilu.krylov.checkpoint import Checkpoint
from ooc_ilu.krylov.hessenberg import ROUNDING
from ooc_ilu.krylov.problem import Problem
from ooc_ilu.krylov.result import SolveResult
from ooc_ilu.krylov.scaling import divide
from ooc_ilu.krylov.workspace import Workspace

_HOPELESS = 1e14  # a residual that has grown so much has no digit left to come back with
# Once the residual is under _PROGRESS, as many steps again in vain, and _PATIENCE at least, show that rounding rules.
_PROGRESS = 1e-2
_PATIENCE = 30


class _Enough(Exception):
    """Ends a recurrence from inside, as SciPy's have no other way out."""


class Cycle:
    """One run of a recurrence on A d = r, where ‖r‖ = 1. The recurrence returns only if it breaks down or is done."""

    def __init__(
        self, problem: Problem, r: Array, aim: float, restart: int | None, record: Callable[[float], bool]
    ) -> None:
        self.problem = problem
        self.r = r
        self.aim = max(aim, ROUNDING)
        self.restart = restart
        self.best = np.zeros_like(r)
        self.least = 1.0
        self.trouble = ""
        self.direction: Array | None = None  # of search, from a checkpoint
        self.keep: Callable[[Array, Array], None] = lambda d, direction: None  # offers both to a checkpoint
        self._record = record
        self._steps = 0
        self._best_step = 0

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
        """Take note of a step's d and the norm of its residual. Ends the recurrence, by raising, when that is due."""
        if not length < _HOPELESS:
            raise _Enough
        self._steps += 1
        if length < self.least:
            self.best[:] = d
            self.least = length
            self._best_step = self._steps
        stalled = self.least < _PROGRESS and self._steps > self._best_step + max(self._best_step, _PATIENCE)
        if not self._record(length) or length <= self.aim or stalled:
            raise _Enough

    def _finite(self, w: Array, name: str) -> Array:
        if not np.isfinite(w).all():
            self.trouble = reasons.NOT_FINITE.format(name)
            raise _Enough
        return w


def refine(
    recurrence: Callable[[Cycle], None],
    problem: Problem,
    x: Array,
    workspace: Workspace,
    checkpoint: Checkpoint | None = None,
) -> SolveResult:
    """Improve x in place, by one cycle of the recurrence after another."""
    earlier = checkpoint.resume(problem, x) if checkpoint else []
    r = np.empty_like(x)
    beta = problem.residual(x, r)
    residuals = [*earlier, beta / problem.b_norm]
    target = problem.tolerance * problem.b_norm
    aim = target
    failure = "" if beta < math.inf else reasons.NOT_FINITE.format("the product with A")

    def record(length: float) -> bool:
        residuals.append(length * beta / problem.b_norm)
        problem.report(residuals[-1])
        return len(residuals) <= problem.maxiter

    def keep(d: Array, direction: Array) -> None:
        if checkpoint and checkpoint.is_due:
            checkpoint.start(x + beta * d, residuals[:-1], direction)

    while not (problem.is_solved(beta) or failure) and len(residuals) <= problem.maxiter:
        before = beta
        divide(r, beta)
        cycle = Cycle(problem, r, aim / beta, workspace.restart, record)
        cycle.keep = keep
        if checkpoint and len(residuals) == len(earlier) + 1:
            cycle.direction = checkpoint.direction(len(earlier), x)
        with suppress(_Enough), np.errstate(divide="ignore"):
            recurrence(cycle)
        trial = x + beta * cycle.best
        if cycle.least < 1:
            after = problem.residual(trial, r)
            if after < beta:
                x[:] = trial
                beta = after
        residuals[-1] = beta / problem.b_norm
        misled = cycle.least <= cycle.aim
        failure = cycle.trouble
        del cycle, trial
        if beta > (1 - reasons.LEAST_GAIN) * before and len(residuals) <= problem.maxiter:
            failure = failure or (reasons.INEXACT if misled else reasons.RECURRENCE)
        aim = min(target, beta / 4) if misled else target
    converged = problem.is_solved(beta)
    if checkpoint:
        checkpoint.start(x, residuals[:-1])
    reason = reasons.CONVERGED if converged else failure or reasons.MAXITER.format(problem.maxiter)
    return SolveResult(x, converged, np.array(residuals), problem.products, reason)
