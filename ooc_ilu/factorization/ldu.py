"""The panel-wise incomplete LDU that both forms use: left-looking, with whole rows dropped.

For a panel's columns J, with Wₖ and Vₖᵀ the column and row couplings of the earlier panels k:

    [D; W] = S[:, J] − Σₖ Wₖ Dₖ⁻¹ Vₖ[J]ᵀ          V likewise, from Sᵀ

A row of W is dropped if its multipliers W D⁻¹ are small. An unknown is deferred if it would make ‖L⁻¹‖ or ‖U⁻¹‖
exceed κ (Carpentieri and Bollhöfer 2012). The deferred ones are tried again at the end, in wide dense blocks.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Array, Indices
from ooc_ilu.factorization.archive import Record
from ooc_ilu.factorization.work import Work
from ooc_ilu.kernels.front import Front, Overflow
from ooc_ilu.kernels.panel import Panel
from ooc_ilu.kernels.pivot import invert, stable_pivots
from ooc_ilu.kernels.update import select, update
from ooc_ilu.store.level import OddPivots

Correction: TypeAlias = Callable[[list[Front], Indices], None]

_BLOCK_SHARE = 32  # a front holds so many times the pivot block of such columns, for the rows below it
_BATCH_BYTES = 2**22  # of the earlier panels that are in hand for one update


class Step(NamedTuple):
    """One job's view of the elimination."""

    job: int
    fronts: list[Front]
    ahead: range  # the positions whose turn has not come; the deferred ones are uneliminated too
    level_end: int  # rows before it are dropped by τ1, and the others by τ2
    kappa: float


class Ldu:
    """The elimination of panels, under a bound on the growth of the inverse factors."""

    def __init__(self, work: Work, correct: Correction | None = None) -> None:
        """Eliminate the columns of S, or those that `correct` makes of them once they are loaded."""
        self._work = work
        self._correct = correct
        self._deferring: set[int] = set()  # the jobs that have changed the flags

    def planned(self, step: Step, panel: int, first: int) -> None:
        """Eliminate a planned panel, which depends on the jobs from `first` on.

        The updates from the jobs that are done already overlap with those still running.
        """
        work = self._work
        columns = self._work.positions(panel)
        assembled = False
        if len(columns) == 0:
            return work.schedule.wait(first, step.job)
        settled = work.schedule.settled(first)
        homes = work.archive.planned(columns)
        spent = [front.operations for front in step.fronts]
        try:
            self._assemble(step, columns, [k for k in work.archive.touching(homes) if k.job < settled])
            if settled < step.job:
                work.schedule.wait(first, step.job)
                self._update(step, [k for k in work.archive.touching(homes) if k.job >= settled])
            assembled = self._deferring.isdisjoint(range(settled, step.job))
        except Overflow:
            work.schedule.wait(first, step.job)
        if not assembled:
            for front, operations in zip(step.fronts, spent, strict=True):
                front.operations = operations  # the count must not depend on timing
        self._eliminate(step, columns, assembled)

    def finish(self, step: Step) -> None:
        """Eliminate the deferred unknowns, in rounds of dense blocks under an ever looser bound."""
        work = self._work
        while work.deferred.any():
            left = np.flatnonzero(work.deferred).astype(np.int32)
            step = step._replace(kappa=tuned.KAPPA_GROWTH * step.kappa)
            self._try_again(step, left)
            if work.deferred[left].all() and step.kappa * work.negligible > 1:
                raise work.breakdown(left[0], "no pivot is left")

    def _try_again(self, step: Step, deferred: Indices) -> None:
        work = self._work
        widest = min(math.isqrt(work.front_bytes // (_BLOCK_SHARE * work.dtype.itemsize)), tuned.WIDEST_DEFERRED_BLOCK)
        self._deferring.add(step.job)
        for columns in np.array_split(deferred, -(-len(deferred) // widest)):
            self._eliminate(step, columns)

    def _eliminate(self, step: Step, columns: Indices, assembled: bool = False) -> None:
        work = self._work
        try:
            if not assembled:
                self._assemble(step, columns, work.archive.touching(work.archive.planned(columns)))
        except Overflow:
            if len(columns) == 1:
                raise work.breakdown(columns[0], "a column has too many rows") from None
            return self._halve(step, columns)
        self._settle(step, columns)

    def _settle(self, step: Step, columns: Indices) -> None:
        """Accept the assembled columns, or as many of them as are stable."""
        work = self._work
        width = len(columns)
        fronts = step.fronts[: work.layout.triangles]
        settings = work.settings
        inverse, size = invert(fronts[0].block[:width], work.layout.symmetry)
        regular = size * work.negligible < 1
        limits = settings.tau1, settings.tau2, step.level_end
        kept = [select(front, inverse, triangle, *limits) for triangle, front in enumerate(fronts)]
        bounded = regular and all(largest <= step.kappa for _, largest in kept)
        if not (bounded and all(front.largest_growth() <= step.kappa for front in fronts)):
            stable = np.max([abs(front.growth) for front in fronts], axis=0) <= step.kappa
            if not bounded:
                stable &= self._stable(step, columns)
            if not stable.all():
                self._defer(step, columns[~stable])
                if stable.any():
                    self._eliminate(step, columns[stable])
                return
            if not regular:  # each pivot is safe, but not the inverse of them all
                if width > 1:
                    self._halve(step, columns)
                else:
                    self._defer(step, columns)
                return
        self._accept(step, columns, inverse, [rows for rows, _ in kept])

    def _accept(self, step: Step, columns: Indices, inverse: Array, rows: list[Indices]) -> None:
        work = self._work
        panel = self._panel_of(step.fronts[: work.layout.triangles], columns, inverse, rows)
        work.deferred[columns] = False
        work.emit(step.job, panel, step.fronts[0].block, self._odd_pivots(step))

    def _odd_pivots(self, step: Step) -> OddPivots:
        """Those of the panel that this thread has just made."""
        return OddPivots()

    def _panel_of(self, fronts: list[Front], columns: Indices, inverse: Array, rows: list[Indices]) -> Panel:
        panel = self._work.new_panel(columns, rows, is_strip=False)
        panel.pivot[:] = inverse
        for triangle, front in enumerate(fronts):
            front.copy_into(panel, triangle)
        return panel

    def _halve(self, step: Step, columns: Indices) -> None:
        self._defer(step, columns)  # so that the second half counts as uneliminated meanwhile
        self._eliminate(step, columns[: len(columns) // 2])
        self._eliminate(step, columns[len(columns) // 2 :])

    def _assemble(self, step: Step, columns: Indices, updaters: Iterable[Record]) -> None:
        work = self._work
        for triangle, front in enumerate(step.fronts[: work.layout.triangles]):
            front.open(len(columns), step.ahead.start, step.ahead.stop, columns)
            work.load(front, columns, triangle)
            if work.settings.shift:
                front.block[np.diag_indices(len(columns))] += work.settings.shift
        if self._correct:
            self._correct(step.fronts, columns)
        self._update(step, updaters)

    def _update(self, step: Step, updaters: Iterable[Record]) -> None:
        work = self._work
        for panels in work.archive.batches(updaters, min(work.front_bytes, _BATCH_BYTES)):
            for triangle in range(work.layout.triangles):
                update(step.fronts[triangle], panels, triangle)

    def _stable(self, step: Step, columns: Indices) -> Array:
        D = step.fronts[0].block[: len(columns)]
        below = [front.block[len(columns) :] for front in step.fronts[: self._work.layout.triangles]]
        outside = np.max([_column_norms(block) for block in below], axis=0)
        if not (np.isfinite(outside).all() and np.isfinite(D).all()):
            raise self._work.breakdown(columns[0], "the factor overflows")
        return stable_pivots(D, outside, 1 / math.sqrt(step.kappa), self._work.negligible)

    def _defer(self, step: Step, columns: Indices) -> None:
        self._deferring.add(step.job)
        self._work.deferred[columns] = True


def _column_norms(block: Array) -> Array:
    """The 2-norm of each column, with no copy of the block."""
    parts = (block.real, block.imag) if block.dtype.kind == "c" else (block,)
    norms: Array = np.sqrt(sum(np.einsum("ij,ij->j", part, part) for part in parts))
    return norms
