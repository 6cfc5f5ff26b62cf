"""A matrix with its options and budget, taken through the passes that come before any arithmetic."""

from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from ooc_ilu.matrix.entries import Batch, EntryStream
from ooc_ilu.matrix.in_memory import SparseEntries
from ooc_ilu.matrix.runs import Spool
from ooc_ilu.matrix.survey import Survey, survey
from ooc_ilu.memory import release_freed, require
from ooc_ilu.options import Options
from ooc_ilu.planner import analysis, scaling
from ooc_ilu.planner.budget import Budget
from ooc_ilu.planner.layout import Layout
from ooc_ilu.planner.ordered import InMemory, OnDisk, OrderedMatrix, Staged
from ooc_ilu.progress import meter
from ooc_ilu.threads import read_ahead


class Problem:
    def __init__(
        self, stream: EntryStream, options: Options, budget: int, progress: bool, shared: bool = False
    ) -> None:
        """A matrix that is `shared` with other processes is always put on disk."""
        self.stream, self.options, self.progress, self._shared = stream, options, progress, shared
        self.budget = Budget.of(budget, stream, options)
        self.least = self.budget.least(options)
        require(self.least, budget, f"factoring {stream.name}")
        self.entries, self.weak_diagonal = stream.expected_entries, False  # until the analysis knows better
        self._entries = stream

    @cached_property
    def key(self) -> str | None:
        return self.stream.key()

    def spool_to(self, scratch: Path) -> None:
        """From now on, read a slow stream once only, into this folder."""
        if self.stream.slow:
            self._entries = Spool(self.stream, self.key, scratch / "input", self.progress)

    @cached_property
    def survey(self) -> Survey:
        return survey(self._pass("checking"), self.budget.n, self.stream.name)

    def analyse(self) -> Layout:
        options, budget, name = self.options, self.budget, self.stream.name
        self.survey.require_no_empty_line(name)
        self.entries = self.survey.entries
        symmetry = self.survey.symmetry(options.symmetric)
        if symmetry == "hermitian" and options.shift.imag:
            symmetry = "general"
        scales = scaling.diagonal_scaling(partial(self._pass, "scaling"), self.survey)
        if scales is None:
            self.least = max(self.least, budget.least_for_matching())
            require(self.least, budget.total, f"{name} has a weak diagonal, and reordering it")
            passes = partial(self._pass, "matching", budget.matching())
            scales = scaling.matched_scaling(passes, self.survey, symmetry != "general", options.shift != 0)
            self.weak_diagonal = True
        release_freed()
        passes = partial(self._pass, "ordering", budget.graph(options))
        return analysis.analyse(passes, self.survey, scales, symmetry, options, options.blocks or budget.levels())

    def scratch_bytes(self, sides: int = 1) -> int:
        """The copies of the matrix that lie on disk until the store is finished."""
        copies = self.stream.slow + (0 if self._fits_in_memory(sides) else sides)
        return copies * self.entries * (8 + self.stream.dtype.itemsize)

    def ordered(self, layout: Layout, scratch: Path, digest: str, only: list[range] | None = None) -> OrderedMatrix:
        """The matrix in level order. The survey's arrays are let go, as nothing later needs them."""
        matrix: OrderedMatrix
        if isinstance(self.stream, SparseEntries) and self._fits_in_memory(layout.sides):
            self.budget = self.budget.holding(int(InMemory.cost(self.stream, layout.sides)))
            matrix = InMemory(self.stream, layout)
        else:
            # Under a larger cap these would be read in place, and the cap must not change the factor.
            keeps_order = isinstance(self.stream, SparseEntries) and self.stream.matrix.format != "coo"
            staged = Staged(self.stream.dtype, digest, self.budget.group(), keeps_order)
            matrix = OnDisk(layout, scratch / "sorted", staged, self.key)
            if not matrix.is_staged:
                counts = [self.survey.column_counts[layout.column_order], self.survey.row_counts[layout.row_order]]
                matrix.stage(partial(self._pass, "sorting", 0), counts[-layout.sides :], only)
        vars(self).pop("survey", None)
        release_freed()
        return matrix

    def _fits_in_memory(self, sides: int) -> bool:
        return not self._shared and InMemory.cost(self.stream, sides) <= (self.budget.total - self.least) / 2

    def _pass(self, task: str, beside: int = 0, after: Any = None) -> Iterator[Batch]:
        batches = self._entries.batches(self.budget.batch(beside), after)
        with meter(self.progress, task, self.budget.entries, "entries") as advance:
            for batch in batches if self._entries.slow else read_ahead(batches):  # a caller's code stays on its thread
                yield batch
                advance(len(batch.rows))
