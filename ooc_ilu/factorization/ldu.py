"""The panel-wise incomplete LDU that both forms use: left-looking, with whole rows dropped.

For a panel's columns J, with Wₖ and Vₖᵀ the column and row couplings of the earlier panels k:

    [D; W] = S[:, J] − Σₖ Wₖ Dₖ⁻¹ Vₖ[J]ᵀ          V likewise, from Sᵀ

A row of W is dropped if its multipliers W D⁻¹ are small. An unknown is deferred if it would make ‖L⁻¹‖ or ‖U⁻¹‖
exceed κ (Carpentieri and Bollhöfer 2012). The deferred ones are tried again at the end, in wide dense blocks.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ooc_ilu.arrays import Array, Indices
from ooc_ilu.errors import BreakdownError
from ooc_ilu.factorization.archive import Archive, Record
from ooc_ilu.factorization.schedule import Schedule
from ooc_ilu.kernels.front import Front, Overflow
from ooc_ilu.kernels.narrow import pack
from ooc_ilu.kernels.panel import Panel, lengths
from ooc_ilu.kernels.pivot import invert, stable_pivots
from ooc_ilu.matrix.survey import name_line
from ooc_ilu.planner.layout import Layout
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.store.level import Packed
from ooc_ilu.store.recipe import Settings

Correction: TypeAlias = Callable[[list[Front], Indices], None]

_WIDEST = 512
# What rounding may lose, as a share of τ: in a row of a coupling, and in a row of a pivot block.
_ROUNDING = {"rows": (0.3, 0.1), "low rank": (0.1, 0.03)}


@dataclass(frozen=True)
class Work:
    """What all jobs of a factorization share."""

    layout: Layout
    settings: Settings
    matrix: OrderedMatrix
    archive: Archive
    schedule: Schedule[Record]
    deferred: Array  # a flag for each position
    front_bytes: int
    rows_end: int

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.settings.dtype)

    @cached_property
    def negligible(self) -> float:
        """A pivot below this, in a matrix scaled to entries of about one, is mostly rounding error."""
        return 50 * float(np.finfo(self.dtype).eps)

    def positions(self, panel: int) -> Indices:
        # Not np.arange, which lets go of the GIL and must then wait for it.
        return np.array(range(*self.layout.panel_starts[panel : panel + 2].tolist()), np.int32)

    def load(self, front: Front, columns: Indices, side: int) -> None:
        """front += S[:, columns], or the same of Sᵀ."""
        for lines, numbers, part in self.matrix.lines(columns, side):
            front.load(lines, numbers, columns[part], part.start)

    def new_panel(self, columns: Indices, rows: list[Indices], is_strip: bool) -> Panel:
        counts = tuple(map(len, rows))
        values = np.empty(lengths(len(columns), counts, is_strip)[0], self.dtype)
        indices = np.concatenate([columns, *rows])
        return Panel(values, indices, len(columns), counts, is_strip, self.layout.symmetry == "hermitian")

    def emit(self, job: int, panel: Panel, block: Array | None = None) -> None:
        """`block` starts with the D of a pivot panel."""
        if not panel.is_finite():
            raise self.breakdown(panel.columns[0], "the factor overflows")
        packed = self._packed(panel, block) if self.settings.packs and panel.layout != "bundle" else None
        (record := self.archive.add(job, panel)).packed = packed
        self.schedule.emit(job, record, panel.nbytes + (len(packed.data) if packed else 0))

    def _packed(self, panel: Panel, block: Array | None) -> Packed | None:
        """It rounds the panel, whether or not its bytes then come out fewer."""
        tau = self.settings.tau2 if panel.is_strip else min(self.settings.tau1, self.settings.tau2)
        of_coupling, of_pivot = _ROUNDING[self.settings.dropping]
        packed = Packed(*pack(panel, block, of_coupling * tau, of_pivot * tau))
        return packed if len(packed.data) < panel.values.nbytes else None

    def breakdown(self, position: int, cause: str) -> BreakdownError:
        return BreakdownError(f"{cause} at {name_line('row', int(self.layout.row_order[position]))}")


class Step(NamedTuple):
    """One job's view of the elimination."""

    job: int
    fronts: list[Front]
    ahead: range  # the positions whose turn has not come; the deferred ones are uneliminated too
    level_end: int  # rows before it are dropped by τ1, and the others by τ2
    kappa: float


class Ldu:
    def __init__(self, work: Work, correct: Correction | None = None) -> None:
        """`correct` turns the loaded columns of S into those of the matrix to be factored."""
        self._work, self._correct = work, correct
        self._deferring: set[int] = set()  # the jobs that have changed the flags

    def planned(self, step: Step, panel: int, first: int) -> None:
        """Eliminate a planned panel, which depends on the jobs from `first` on.

        The updates from the jobs that are done already overlap with those still running.
        """
        work, columns, assembled = self._work, self._work.positions(panel), False
        if len(columns) == 0:
            return work.schedule.wait(first, step.job)
        settled, homes = work.schedule.settled(first), work.archive.planned(columns)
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
        widest = min(math.isqrt(work.front_bytes // (16 * work.dtype.itemsize * 2)), _WIDEST)
        while len(left := np.flatnonzero(work.deferred).astype(np.int32)):
            step = step._replace(kappa=100 * step.kappa)
            for columns in np.array_split(left, -(-len(left) // widest)):
                self._eliminate(step, columns)
            if work.deferred[left].all() and step.kappa * work.negligible > 1:
                raise work.breakdown(left[0], "no pivot is left")

    def _eliminate(self, step: Step, columns: Indices, assembled: bool = False) -> None:
        work = self._work
        try:
            if not assembled:
                self._assemble(step, columns, work.archive.touching(work.archive.planned(columns)))
        except Overflow:
            return self._halve(step, columns)
        self._settle(step, columns)

    def _settle(self, step: Step, columns: Indices) -> None:
        """Accept the assembled columns, or as many of them as are stable."""
        work, width = self._work, len(columns)
        fronts, settings = step.fronts[: work.layout.sides], work.settings
        inverse, size = invert(fronts[0].block[:width], work.layout.symmetry)
        regular = size * work.negligible < 1
        kept = [F.select(inverse, side, settings.tau1, settings.tau2, step.level_end) for side, F in enumerate(fronts)]
        bounded = regular and all(largest <= step.kappa for _, largest in kept)
        if not (bounded and all(front.largest_growth() <= step.kappa for front in fronts)):
            stable = np.max([abs(front.growth) for front in fronts], axis=0) <= step.kappa
            if not bounded:
                stable &= self._stable(step, columns)
            if not stable.all():
                self._defer(step, columns[~stable])
                return self._eliminate(step, columns[stable]) if stable.any() else None
            if not regular:  # each pivot is safe, but not the inverse of them all
                return self._halve(step, columns) if width > 1 else self._defer(step, columns)
        self._accept(step, columns, inverse, [rows for rows, _ in kept])

    def _accept(self, step: Step, columns: Indices, inverse: Array, rows: list[Indices]) -> None:
        work = self._work
        panel = self._panel_of(step.fronts[: work.layout.sides], columns, inverse, rows)
        work.deferred[columns] = False
        work.emit(step.job, panel, step.fronts[0].block)

    def _panel_of(self, fronts: list[Front], columns: Indices, inverse: Array, rows: list[Indices]) -> Panel:
        panel = self._work.new_panel(columns, rows, is_strip=False)
        panel.pivot[:] = inverse
        for side, front in enumerate(fronts):
            front.copy_into(panel, side)
        return panel

    def _halve(self, step: Step, columns: Indices) -> None:
        self._defer(step, columns)  # so that the second half counts as uneliminated meanwhile
        self._eliminate(step, columns[: len(columns) // 2])
        self._eliminate(step, columns[len(columns) // 2 :])

    def _assemble(self, step: Step, columns: Indices, updaters: Iterable[Record]) -> None:
        work = self._work
        for side, front in enumerate(step.fronts[: work.layout.sides]):
            front.open(len(columns), step.ahead.start, step.ahead.stop, columns)
            work.load(front, columns, side)
            if work.settings.shift:
                front.block[np.diag_indices(len(columns))] += work.settings.shift
        if self._correct:
            self._correct(step.fronts, columns)
        self._update(step, updaters)

    def _update(self, step: Step, updaters: Iterable[Record]) -> None:
        work = self._work
        for panels in work.archive.batches(updaters, min(work.front_bytes, 2**22)):
            for side in range(work.layout.sides):
                step.fronts[side].update(panels, side)

    def _stable(self, step: Step, columns: Indices) -> Array:
        D = step.fronts[0].block[: len(columns)]
        below = [front.block[len(columns) :] for front in step.fronts[: self._work.layout.sides]]
        outside = np.max([_column_norms(block) for block in below], axis=0)
        if not (np.isfinite(outside).all() and np.isfinite(D).all()):
            raise self._work.breakdown(columns[0], "the factor overflows")
        return stable_pivots(D, outside, 1 / math.sqrt(step.kappa), self._work.negligible)

    def _defer(self, step: Step, columns: Indices) -> None:
        self._deferring.add(step.job)
        self._work.deferred[columns] = True


def _column_norms(block: Array) -> Array:
    """With no copy of the block."""
    parts = (block.real, block.imag) if block.dtype.kind == "c" else (block,)
    norms: Array = np.sqrt(sum(np.einsum("ij,ij->j", part, part) for part in parts))
    return norms
