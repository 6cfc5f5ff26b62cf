"""GMRES for many right-hand sides: every column minimises its residual over one space that all of them build.

The space is kept as A Z = C R, with orthonormal C and a unit block triangle R. A step extends it by M times the
dominant directions of the residuals, so columns that resemble each other cost little more than one, and each pass over
A and M serves a whole block. Columns are taken in groups, and a group starts from what the earlier ones have built.

Blocks of vectors are rows here. Residuals are scaled so that each column's tolerance is 1.
"""

from array import array
from collections.abc import Callable
from contextlib import closing

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.krylov import reasons
from ooc_ilu.krylov.hessenberg import ROUNDING
from ooc_ilu.krylov.problem import Problem
from ooc_ilu.krylov.result import SolveResult
from ooc_ilu.krylov.scaling import divide, norm
from ooc_ilu.krylov.space import STALLED, WIDTH, Failure, Space, principal
from ooc_ilu.krylov.workspace import Workspace

_GROUP = 64  # columns
_VECTORS_PER_COLUMN = 6
_DOMINANT = 1e-2  # of the largest squared singular value: weaker directions wait


def block_gmres(
    problems: list[Problem], X: list[Array], workspace: Workspace, report: Callable[[float], None]
) -> list[SolveResult]:
    """Improve each x in place. The problems differ in b alone."""
    column_bytes = _VECTORS_PER_COLUMN * X[0].nbytes
    size = min(_GROUP, len(X), 1 + workspace.spare_bytes // (2 * column_bytes))
    C, Z = workspace.less((size - 1) * column_bytes).bases(preconditioned=True)
    results = []
    with closing(C), closing(Z):
        space = Space(problems[0].A, problems[0].M, C, Z, workspace.cycle)
        for group in np.array_split(np.arange(len(X)), -(-len(X) // size)):
            if space.size > workspace.cycle // 2:
                space.clear()
            results += _Group([problems[j] for j in group], [X[j] for j in group], space, report).solve()
    return results


class _Group:
    """Columns that are solved together."""

    def __init__(self, problems: list[Problem], X: list[Array], space: Space, report: Callable[[float], None]) -> None:
        self.problems = problems
        self.X = X
        self.space = space
        self.report = report
        self.maxiter = problems[0].maxiter
        self.steps = 0
        self.failure = ""
        self.tolerances = np.array([max(problem.tolerance, ROUNDING) for problem in problems])
        self.histories = [array("d", [np.inf]) for _ in problems]  # of the relative residuals

    def solve(self) -> list[SolveResult]:
        products_before = self.space.products
        columns = np.arange(len(self.X))
        try:
            R = self._accept(columns, np.array(self.X))
            while not self.failure:
                unsolved = np.array([not self._is_solved(int(j)) for j in columns])
                if not unsolved.any():
                    break
                columns = columns[unsolved]
                R = R[unsolved]
                R = self._cycle(columns, R)
        except Failure as failure:
            self.failure = str(failure)
        share, extra = divmod(self.space.products - products_before, len(self.X))
        return [self._result(j, products=share + (j < extra)) for j in range(len(self.X))]

    def _result(self, j: int, products: int) -> SolveResult:
        solved = self._is_solved(j)
        reason = reasons.CONVERGED if solved else self.failure
        return SolveResult(self.X[j], solved, np.asarray(self.histories[j]), products, reason)

    def _is_solved(self, j: int) -> bool:
        return self.histories[j][-1] <= self.problems[j].tolerance

    def _cycle(self, columns: Array, R: Array) -> Array:
        """Step until the estimates meet the tolerance or the space is full. Returns the true residuals."""
        space = self.space
        before = np.array([self.histories[j][-1] for j in columns])
        is_fresh = space.size == 0
        Y = space.project(R)
        lengths = np.linalg.norm(R, axis=1)
        instead = None  # the directions that replace the residuals' own after a step that stalled
        broke_down = False
        aim = np.minimum(0.99, 0.5 * before / self.tolerances[columns])  # after a near miss, a gain that shows
        try:
            while True:
                active = lengths > aim
                if not (active.any() and space.size < space.capacity and self.steps < self.maxiter):
                    break
                most = min(WIDTH, space.capacity - space.size)
                squares, T = principal(R[active], _least_dominant, most)
                new, along = space.step(T @ R[active] if instead is None else instead[:most], R, Y)
                broke_down = not len(new)
                if broke_down:
                    break
                instead = new if np.square(abs(along)).sum() < STALLED * squares.sum() else None
                lengths = np.linalg.norm(R, axis=1)
                self.steps = self.steps + 1
                for j, length in zip(columns[active], lengths[active], strict=True):
                    self.histories[j].append(length * self.tolerances[j])
                self.report(float((lengths * self.tolerances[columns]).max()))
        except Failure as failure:
            self.failure = str(failure)

        for j, residual in zip(columns, before, strict=True):
            self.histories[j][-1] = residual
        R[:] = 0
        space.add_solution(Y, R)
        for j, row in zip(columns, R, strict=True):
            row[:] = self.X[j] + self.tolerances[j] * self.problems[j].b_norm * row
        R = self._accept(columns, R)
        after = np.array([self.histories[j][-1] for j in columns])
        misled = (after > 2 * np.maximum(lengths, 1) * self.tolerances[columns]).any()
        stalled = (after > (1 - reasons.LEAST_GAIN) * before).all()
        if self.steps == self.maxiter:
            self.failure = self.failure or reasons.MAXITER.format(self.maxiter)
        elif stalled and is_fresh:
            self.failure = self.failure or reasons.of_stall(broke_down, misled=not active.any())
        if stalled or misled or broke_down or self.failure or space.size == space.capacity:
            space.clear()
        return R

    def _accept(self, columns: Array, trials: Array) -> Array:
        """Keep each trial that lowers its true residual. Returns the scaled residuals of the iterates that stand."""
        R = trials.copy()
        if R.any():
            self.space.multiply(R)
        for j, trial, r in zip(columns, trials, R, strict=True):
            problem = self.problems[j]
            history = self.histories[j]
            np.subtract(problem.b, r, out=r)
            residual = norm(r) / problem.b_norm
            if residual <= history[-1]:
                self.X[j][:] = trial
                history[-1] = residual
            else:
                self.space.products += 1
                problem.residual(self.X[j], r)
            divide(r, problem.b_norm)
            divide(r, self.tolerances[j])
        return R


def _least_dominant(largest: float) -> float:
    """The squared singular value above which a direction of the residuals is taken, given the largest."""
    return min(max(_DOMINANT * largest, 0.5), largest / 2)
