"""A matrix with its options and budget, taken through the passes that come before any arithmetic."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Indices
from ooc_ilu.matrix.entries import Batch, EntryStream
from ooc_ilu.matrix.in_memory import LoadedEntries, SparseEntries
from ooc_ilu.matrix.runs import Spool
from ooc_ilu.matrix.source import SourceEntries
from ooc_ilu.matrix.survey import Survey, Symmetry, survey
from ooc_ilu.planner import analysis, borrowing, scaling
from ooc_ilu.planner.analysis import looks_like_near_field, may_be_near_field
from ooc_ilu.planner.budget import Budget
from ooc_ilu.planner.dissection import LARGEST_DISSECTION, dissection_bytes, with_heaps
from ooc_ilu.planner.graph import find_hubs
from ooc_ilu.planner.layout import Layout, PanelKind
from ooc_ilu.planner.options import Options
from ooc_ilu.planner.ordered import OrderedMatrix, PermutedSparse, Sorted
from ooc_ilu.planner.parts import Outline, outline_bytes
from ooc_ilu.planner.pattern import Pattern, find_vertices, read_pattern, twin_bytes
from ooc_ilu.planner.staged import Shared, Staged, Windows
from ooc_ilu.planner.streamed_pattern import StreamedPattern
from ooc_ilu.planner.traits import Analysis, Traits, is_dominant
from ooc_ilu.planner.tree_analysis import analyse_tree
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.disk import Json
from ooc_ilu.runtime.memory import release_freed, require
from ooc_ilu.runtime.milestones import Milestones
from ooc_ilu.runtime.progress import meter
from ooc_ilu.runtime.temporary import Scratch
from ooc_ilu.runtime.threads import read_ahead

# Two windows may be on disk at once. Beside a whole copy of the input they are smaller.
_WINDOWS = 4
_WINDOWS_BESIDE_COPY = 24
_LEAST_WINDOW = 2**15  # entries


class Problem:
    def __init__(
        self, stream: EntryStream, options: Options, budget: int, progress: bool, shared: bool = False
    ) -> None:
        """A matrix that is `shared` with other processes is always put on disk."""
        self.stream = stream
        self.options = options
        self.progress = progress
        self.budget = Budget.of(budget, stream, options)
        self.least = self.budget.least(options)
        require(self.least, budget, f"factoring {stream.name}")
        self.entries = stream.expected_entries  # until the analysis has counted them
        self._shared = shared
        self._entries = stream  # or a quicker copy of it
        self._loaded = 0  # the bytes of such a copy in memory
        self._spools = False  # whether there is one on disk

    @cached_property
    def key(self) -> str | None:
        return self.stream.key()

    def take_in(self, scratch: Scratch) -> None:
        """Load the entries if the cap has ample room. Otherwise a slow stream is read once only, into this folder.

        So is a source that can be resumed, as a kill must not lose what it has computed.
        """
        stream = self.stream
        budget = self.budget
        is_resumable = isinstance(stream, SourceEntries) and self.key is not None
        if is_resumable:
            self._entries = Spool(stream, self.key, scratch / "input", self.progress)
        each = 3 * (8 + budget.value_size)  # the entries, and the lines of two triangles
        taken = max(budget.least_with(dissection_bytes(budget.n, budget.entries)), self.least)
        most = (budget.total - taken) // (2 * each)
        fits = not (isinstance(stream, SparseEntries) or self._shared) and budget.entries <= most
        if fits and (loaded := LoadedEntries.of(stream, self._pass("reading"), min(most, 4 * budget.entries + 2**16))):
            self._entries = loaded
            self._loaded = (8 + budget.value_size) * loaded.expected_entries
            self.budget = budget.holding(self._loaded)
        if self._entries.slow:
            self._entries = Spool(stream, self.key, scratch / ("input" if self.key else "once"), self.progress)
        self._spools = is_resumable or isinstance(self._entries, Spool)

    @cached_property
    def survey(self) -> Survey:
        return survey(self._pass("checking"), self.budget.n, self.stream.name)

    def analyse(self, threads: int, scratch: Scratch, after: PanelKind | None = None) -> Analysis:
        """Scale and order the matrix.

        It gets the first that may suit it of compact panels for a near field, parts for a coarse level, and a tree;
        or the first that comes `after` a kind that would not do.
        """
        options = self.options
        self.budget = Budget.of(self.budget.total, self.stream, options).holding(self._loaded)  # but no earlier lines
        budget = self.budget
        symmetry, scales, traits = self._scaled
        self.survey = self.survey.without_sizes()
        release_freed()

        is_near_field = after is None and may_be_near_field(budget.n, self.entries, self.stream.dtype, options)
        if not is_near_field and after is not PanelKind.PARTS and self._may_have_coarse_level(scales, traits):
            outline = Outline(self._pass("outlining", outline_bytes(budget.n)), self.survey, symmetry)
            if outline.has_geometry:
                costs = outline.tree_costs()
                layout = outline.layout(scales, options.blocks, budget.level_bytes(), options.given_modes)
                return Analysis(layout, traits, outline_bytes(budget.n), costs)
            del outline
        if options.may_follow_tree and not is_near_field:
            pattern, needed = self._pattern(scales, scratch)
            layout, counted = analyse_tree(
                pattern, self.survey, scales, symmetry, budget, options, threads, traits.dominant
            )
            return Analysis(layout, traits, needed, counted)
        passes = partial(self._pass, "ordering", budget.graph(options))
        layout = analysis.analyse(passes, self.survey, scales, symmetry, options, options.blocks or budget.levels())
        return Analysis(layout, traits, budget.graph(options), None, is_near_field)

    def borrow(self, earlier: Layout) -> Layout | None:
        """An earlier matrix's layout with this one's scales, or None if it does not suit."""
        beside = borrowing.BYTES_PER_UNKNOWN * self.budget.n
        self.survey.require_no_empty_line(self.stream.name)
        self.entries = self.survey.entries
        if self._symmetry() != earlier.symmetry or not self.budget.has_room_for(beside):
            return None
        if not borrowing.fits(earlier, self._pass("checking", beside), self.survey):
            return None
        passes = partial(self._pass, "scaling", beside)
        is_matched = not np.array_equal(earlier.row_order, earlier.column_order)
        scales = None if is_matched else scaling.diagonal_scaling(passes, self.survey)
        if scales is None and earlier.panel_kind is PanelKind.PARTS:
            return None
        scales = scales or scaling.adapted(passes, borrowing.scaling_of(earlier), earlier.triangles == 1)
        return borrowing.rescaled(earlier, scales)

    @property
    def is_positive(self) -> bool:
        """Whether the matrix is Hermitian with a positive diagonal."""
        symmetry = self._symmetry()
        is_hermitian = symmetry == "hermitian" or (symmetry == "symmetric" and not self.budget.complex_factor)
        return is_hermitian and self.survey.positive_diagonal and self.options.shift.real >= 0

    def _pattern(self, scales: scaling.Scaling, scratch: Scratch) -> tuple[Pattern, int]:
        """The graph, and the memory of ordering it. A very large one is taken in parts, so that a kill loses little."""
        budget = self.budget
        survey = self.survey
        vertices = find_vertices(partial(self._pass, "ordering", twin_bytes(budget.n)), survey, scales)
        is_mirrored = scales.column_of is not None or not survey.balanced
        needed = dissection_bytes(budget.n, 2 * vertices.edges if is_mirrored else vertices.edges)
        if needed <= LARGEST_DISSECTION and budget.has_room_for(with_heaps(needed)):
            return read_pattern(self._pass("ordering", needed), survey, vertices), needed
        room = budget.room_for_graph()
        milestones = Milestones(scratch / "ordering", f"{survey.digest} {disk.checksum(*vertices[:3])} {room}")
        passes = partial(self._pass, "ordering", with_heaps(room))
        return StreamedPattern(passes, vertices, is_mirrored, room, milestones), room

    @property
    def identity(self) -> Json:
        """The matrix as a plan records it."""
        return {"entries": self.entries, "digest": self.survey.digest, "dtype": self.stream.dtype.name, "key": self.key}

    def looks_like_near_field(self, entries: int) -> bool:
        is_complex = self.stream.dtype.kind == "c"
        return looks_like_near_field(self.budget.n, entries, is_complex, self.options.coords is not None)

    def scratch_bytes(self, triangles: int = 1) -> int:
        """The most that the copies of the matrix take on disk."""
        share = 0 if self._loaded or self._fits_in_memory(triangles) else min(2 / self._windows(), 1)
        each = 4 + self.stream.dtype.itemsize + min(8 * self.budget.n / max(self.entries, 1), 4)
        return int((self._spools + share * triangles) * self.entries * each)

    def ordered(self, layout: Layout, scratch: Scratch, digest: str, only: list[range] | None = None) -> OrderedMatrix:
        """The matrix in level order. The survey's arrays are let go, as nothing later needs them."""
        matrix: OrderedMatrix
        # Under a larger cap these would be read in place, and the cap must not change the factor.
        keeps_order = isinstance(self.stream, SparseEntries) and self.stream.matrix.format != "coo"
        staged = Staged(self.stream.dtype, digest, self.budget.group(), keeps_order)
        if isinstance(self._entries, LoadedEntries):
            self.budget = self.budget.holding(layout.triangles * self._loaded)
            matrix = Sorted(self._entries, layout)
        elif isinstance(self.stream, SparseEntries) and self._fits_in_memory(layout.triangles):
            self.budget = self.budget.holding(int(PermutedSparse.cost(self.stream, layout.triangles)))
            matrix = PermutedSparse(self.stream, layout)
        elif self._shared:
            matrix = Shared(layout, scratch / "sorted", staged, self.key)
            if not matrix.is_staged:
                matrix.stage(self._entries, self._counts(layout))
        else:
            windows = 1 if only else self._windows()
            matrix = Windows(layout, scratch / "sorted", staged, self._entries, self._counts(layout), windows, only)
        for name in "survey", "_scaled":
            vars(self).pop(name, None)
        release_freed()
        return matrix

    def _symmetry(self) -> Symmetry:
        claimed = self.options.symmetric
        if claimed is None and self.stream.is_symmetric:
            claimed = True
        symmetry = self.survey.symmetry(claimed)
        return "general" if symmetry == "hermitian" and self.options.shift.imag else symmetry

    @cached_property
    def _scaled(self) -> tuple[Symmetry, scaling.Scaling, Traits]:
        budget = self.budget
        self.survey.require_no_empty_line(self.stream.name)
        self.entries = self.survey.entries
        symmetry = self._symmetry()
        shift = self.options.shift
        dominant = is_dominant(partial(self._pass, "scaling"), self.survey)
        scales = scaling.diagonal_scaling(partial(self._pass, "scaling"), self.survey)
        if scales is not None:
            return symmetry, scales, Traits(self.is_positive, dominant, weak_diagonal=False)

        def require_room(needed: int) -> None:
            self.least = max(self.least, budget.least_with(needed))
            require(self.least, budget.total, f"{self.stream.name} has a weak diagonal, and reordering it")

        passes = partial(self._pass, "matching", budget.matching())
        is_symmetric = symmetry != "general"
        scales = scaling.matched_scaling(
            passes, self.survey, is_symmetric, shift != 0, budget.has_room_for, require_room
        )
        return symmetry, scales, Traits(False, dominant, weak_diagonal=True)

    def _may_have_coarse_level(self, scales: scaling.Scaling, traits: Traits) -> bool:
        """Gauss-Seidel needs a strong diagonal, and an unknown coupled to very many would fill the coarse matrix."""
        options = self.options
        is_wave = self.budget.complex_factor and not traits.dominant and options.near_null is None
        is_large = self.budget.n >= tuned.COARSE_FROM
        is_wanted = options.insists_on_coarse_level or (options.tau1 is None and is_large and not is_wave)
        return (
            options.is_open
            and is_wanted
            and not traits.weak_diagonal
            and not find_hubs(self.survey, scales.column_of).any()
        )

    def _counts(self, layout: Layout) -> list[Indices]:
        counts = [self.survey.column_counts[layout.column_order], self.survey.row_counts[layout.row_order]]
        return counts[-layout.triangles :]

    def _windows(self) -> int:
        most = 1 if self._shared else _WINDOWS_BESIDE_COPY if self._spools else _WINDOWS
        return min(most, self.entries // _LEAST_WINDOW + 1)

    def _fits_in_memory(self, triangles: int) -> bool:
        return not self._shared and PermutedSparse.cost(self.stream, triangles) <= (self.budget.total - self.least) / 2

    def _pass(self, task: str, beside: int = 0, after: Any = None) -> Iterator[Batch]:
        size = self.budget.batch_beside(beside)
        batches = self._entries.batches(size, after)
        if self.budget.entries > size and not self._entries.slow:  # a caller's code stays on its thread
            batches = read_ahead(batches)
        with meter(self.progress, task, self.budget.entries, "entries") as advance:
            for batch in batches:
                yield batch
                advance(len(batch.rows))
