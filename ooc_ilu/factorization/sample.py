"""Trial factorizations of a part of the matrix, by the same driver, into a scratch folder."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Indices
from ooc_ilu.errors import BreakdownError
from ooc_ilu.factorization.driver import factor_levels
from ooc_ilu.factorization.probe import Prober
from ooc_ilu.factorization.work import Work
from ooc_ilu.planner.budget import Budget
from ooc_ilu.planner.layout import Layout, PanelKind
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.temporary import Scratch
from ooc_ilu.store.level import GrowingLevel, Level
from ooc_ilu.store.plan import Settings, StoredPlan


class Trial(NamedTuple):
    probe: float
    steps: int
    operations: float
    nbytes: int
    entries: float  # that would take as much room as its values and indices, before packing
    coupling: float  # its size on one triangle, over that of the pivot blocks


class Factored(NamedTuple):
    levels: list[Level]
    operations: float  # multiplications


class _OverLimit(Exception):
    pass


class _OnSample(Work):
    """The work on some levels alone, with a limit to its operations. Rows before and from `rows_end` are left out."""

    most_operations = math.inf

    def wrote(self, unknowns: int, nbytes: int) -> None:
        if self.most_operations < math.inf and self.operations > self.most_operations:
            raise _OverLimit

    def needs_only(self, ahead: range) -> None:
        """Further trials will want the same lines."""


def hardest_part(layout: Layout, counts: Indices) -> range:
    """The run of panels with the longest rows. Where a mesh is finest, its matrix is worst conditioned."""
    panels = len(layout.subtree_starts)
    if layout.panel_kind is PanelKind.PARTS:  # only the first of them lie close together
        entries = np.cumsum(np.add.reduceat(counts, layout.panel_starts[:-1], dtype=np.int64))
        enough = (layout.panel_starts[1:] >= tuned.COARSE_SAMPLE) | (entries >= tuned.COARSE_SAMPLE_ENTRIES)
        return range(int(enough.argmax()) + 1 if enough.any() else panels)
    size = max(tuned.LEAST_SAMPLE, layout.n // tuned.SAMPLE_SHARE)
    if layout.n < 3 * size:
        return range(panels)
    length = -(-panels * size // layout.n)
    entries = np.append(0, np.cumsum(counts, dtype=np.int64))[layout.panel_starts]
    # In a tree, only a run that starts with a leaf is compact.
    is_tree = layout.ordering in ("dissection", "minimum-fill", "multilevel")
    firsts = np.unique(layout.subtree_starts) if is_tree else np.arange(0, panels, length)
    firsts = firsts[firsts + length <= panels]
    unknowns = np.maximum(layout.panel_starts[firsts + length] - layout.panel_starts[firsts], 1)
    first = int(firsts[((entries[firsts + length] - entries[firsts]) / unknowns).argmax()])
    return range(first, first + length)


@dataclass(frozen=True)
class Sampler:
    matrix: OrderedMatrix
    budget: Budget
    threads: int
    scratch: Scratch

    @property
    def folder(self) -> Path:
        return self.scratch / "sample"

    @cached_property
    def losses(self) -> int:
        """The sign of Im xᴴ S x for random x, if it has a clear one, as a matrix with absorption does. Else 0."""
        if not self.budget.complex_factor:
            return 0
        x = np.random.default_rng(0).choice([-1.0, 1.0], self.budget.n)
        terms = x * self.matrix.multiply(x.astype(complex), range(len(x))).imag
        return int(np.sign(terms.sum())) if terms.sum() ** 2 > 25 * np.square(terms).sum() else 0

    def trial(
        self,
        settings: Settings,
        panels: range,
        levels: int = 1,
        most_operations: float = math.inf,
        shift: complex | None = None,
        steps: int = 2,
    ) -> Trial | None:
        """Factor a principal submatrix, and probe it in up to so many steps, with the factor's own shift by default.

        None if it is singular, over the limit or too large for the cap.
        """
        span = self.matrix.layout.span(panels)
        cuts = np.unique(np.linspace(panels.start, panels.stop, levels + 1).astype(int)).tolist()
        try:
            factored = self.run(settings, [range(*pair) for pair in pairwise(cuts)], span.stop, most_operations)
        except BreakdownError:
            return None
        if factored is None or not span:
            return None
        shift = settings.shift if shift is None else shift
        prober = Prober(self.matrix, settings, factored.levels, span, shift, self.budget)
        probe = prober.run(1, self.scratch, lambda taken, _: taken < steps)
        extents = [extent for level in factored.levels for extent in level.extents]
        in_couplings = sum(extent.width * max(extent.counts) for extent in extents)
        in_pivots = sum(extent.width**2 for extent in extents if not extent.is_strip)
        nbytes = sum(extent.nbytes for extent in extents)
        entries = sum(extent.widened_bytes for extent in extents) / np.dtype(settings.dtype).itemsize
        return Trial(probe.size, probe.steps, factored.operations, nbytes, entries, in_couplings / in_pivots)

    def run(
        self, settings: Settings, planned: list[range], rows_end: int, most_operations: float = math.inf
    ) -> Factored | None:
        """Factor these levels. None if that is over the limit, or too large for the cap."""
        layout = self.matrix.layout
        threads = self.threads if most_operations == math.inf else 1  # the running count must not depend on timing
        shares = settings.shares(self.budget, layout.triangles, threads)
        if shares is None:
            return None
        plan = StoredPlan(layout, settings, {}, {}, [], 0)
        disk.remove(self.folder)

        def grow(number: int) -> GrowingLevel:
            return GrowingLevel(self.folder / str(number), number, plan)

        work = _OnSample(self.matrix, settings, shares)
        work.levels = planned
        work.rows_end = rows_end
        work.most_operations = most_operations
        try:
            return Factored(list(factor_levels(work, {}, range(len(planned)), grow)), work.operations)
        except _OverLimit:
            return None
