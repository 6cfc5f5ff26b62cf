"""The scaled matrix in level order, a few columns or rows at a time: in place if it is in memory, else from disk."""

import threading
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ooc_ilu import disk
from ooc_ilu.arrays import Array, Indices, Offsets, Sparse
from ooc_ilu.disk import Place
from ooc_ilu.kernels import scan
from ooc_ilu.kernels.lines import Lines
from ooc_ilu.matrix.entries import Batch, EntryStream
from ooc_ilu.matrix.in_memory import SparseEntries
from ooc_ilu.matrix.runs import Piece, Runs
from ooc_ilu.planner.budget import GROUPS_HELD
from ooc_ilu.planner.layout import Layout, inverse_permutation
from ooc_ilu.threads import read_ahead


class OrderedMatrix(ABC):
    """Side 0 gives columns of S and side 1 its rows. With any symmetry, side 0 is all that there is."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._row_position = inverse_permutation(layout.row_order)
        same = layout.column_order is layout.row_order
        self._column_position = self._row_position if same else inverse_permutation(layout.column_order)

    @abstractmethod
    def lines(self, positions: Indices, side: int) -> Iterator[tuple[Lines, Indices, slice]]:
        """For each part of the ascending positions: compressed lines, their numbers in it, and which part."""

    def order_lines(self, wanted: bool) -> None:  # noqa: B027
        """Ask that the order of the input's entries shall not show in a line, for those who sum along one."""

    def multiply(self, x: Array, span: range) -> Array:
        """S[span, span] x, in double precision. x is complex if S is."""
        layout, own = self.layout, slice(span.start, span.stop)
        x = x * layout.column_scale[own]
        y = np.zeros(layout.n, x.dtype)
        self._add_product(x, span, y)
        np.take(y, layout.row_order[own], out=x, mode="clip")
        x *= layout.row_scale[own]
        return x

    def _add_product(self, x: Array, span: range, y: Array) -> None:
        for lines, numbers, part in read_ahead(self.lines(np.arange(span.start, span.stop, dtype=np.int32), 0)):
            lines.multiply(numbers, x[part], y)

    def _view(self, starts: Offsets, indices: Indices, values: Array, side: int, are_rows: bool) -> Lines:
        layout = self.layout
        if side == 1:
            return Lines(starts, indices, values, self._column_position, layout.column_scale, layout.row_scale, False)
        conjugate = are_rows and layout.symmetry == "hermitian"
        return Lines(starts, indices, values, self._row_position, layout.row_scale, layout.column_scale, conjugate)


class InMemory(OrderedMatrix):
    def __init__(self, stream: SparseEntries, layout: Layout) -> None:
        super().__init__(layout)
        self._sides = []
        for side, kind in enumerate(_compressions(stream.matrix, layout.sides)):
            M = stream.matrix.asformat(kind)
            starts, indices = np.ascontiguousarray(M.indptr, np.int64), np.ascontiguousarray(M.indices, np.int32)
            values = np.ascontiguousarray(M.data, stream.dtype)
            self._sides.append(self._view(starts, indices, values, side, are_rows=kind == "csr"))

    def lines(self, positions: Indices, side: int) -> Iterator[tuple[Lines, Indices, slice]]:
        order = self.layout.row_order if side else self.layout.column_order
        yield self._sides[side], order[positions], slice(0, len(positions))

    def _add_product(self, x: Array, span: range, y: Array) -> None:
        if len(span) < len(y):
            return super()._add_product(x, span, y)
        self._sides[0].multiply(np.arange(len(y), dtype=np.int32), x[self._column_position], y)  # as it lies in memory

    @staticmethod
    def cost(stream: EntryStream, sides: int) -> float:
        """The bytes of the copies that it would make: none for a symmetric CSR or CSC array of the usual types."""
        if not isinstance(stream, SparseEntries):
            return np.inf
        M, total = stream.matrix, 0
        index_size = (M.row if M.format == "coo" else M.indices).itemsize
        for kind in _compressions(M, sides):
            per_entry = (index_size + M.dtype.itemsize) * (kind != M.format) + 4 * (index_size != 4)
            per_entry += stream.dtype.itemsize * (M.dtype != stream.dtype or not M.data.flags.c_contiguous)
            total += per_entry * stream.expected_entries
        return total


def _compressions(matrix: Sparse, sides: int) -> list[str]:
    return ["csc", "csr"] if sides == 2 else ["csc" if matrix.format == "csc" else "csr"]


class Staged(NamedTuple):
    """What another process must know to read a matrix that is on disk."""

    dtype: np.dtype[Any]
    digest: str
    group: int  # about so many entries are read at a time
    keeps_order: bool


class OnDisk(OrderedMatrix):
    """One pass sorts each batch by group of lines and writes the pieces. A group is joined when it is needed."""

    def __init__(
        self, layout: Layout, folder: Place, staged: Staged, origin: str | None, read_only: bool = False
    ) -> None:
        """Takes up what the folder holds of this matrix, in this order."""
        super().__init__(layout)
        order = disk.checksum(layout.row_order, layout.column_order)
        purpose = f"{staged.digest} {layout.symmetry} {order} {staged.group}"
        self._runs, self.staged = Runs(folder, staged.dtype, purpose, origin, read_only), staged
        self._held: OrderedDict[tuple[int, int], Lines] = OrderedDict()
        self._lock, self._reading = threading.Lock(), threading.Lock()
        self._sorting = False
        self.is_staged = self._runs.complete
        if self.is_staged:
            self._starts = [np.array(starts, np.int32) for starts in self._runs.note]
            self._runs.index()

    def stage(self, source: Callable[[Any], Iterable[Batch]], counts: list[Indices], only: list[range] | None) -> None:
        """Write the lines, whose lengths are `counts` on each side. `only` limits that to some positions."""
        layout = self.layout
        self._starts = [_group_starts(lengths, self.staged.group) for lengths in counts]
        wanted = np.full(layout.n, only is None)
        for span in only or []:
            wanted[span.start : span.stop] = True
        group_of = []  # for each side, by the caller's line number
        for side, starts in enumerate(self._starts):
            groups = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
            group_of.append(np.where(wanted, groups, np.int32(-1))[self._position(side)])

        def cut(batch: Batch) -> Iterator[Piece]:
            for side, starts in enumerate(self._starts):
                lines, indices = (batch.rows, batch.columns) if self._are_rows(side) else (batch.columns, batch.rows)
                at, *entries = scan.sort_by_key(lines, indices, batch.values, group_of[side], 0, len(starts) - 1)
                for group in np.flatnonzero(np.diff(at)).tolist():
                    part = slice(at[group], at[group + 1])
                    yield 2 * group + side, entries[0][part], entries[1][part], entries[2][part]

        self._runs.fill(source, cut, note=[starts.tolist() for starts in self._starts])

    def lines(self, positions: Indices, side: int) -> Iterator[tuple[Lines, Indices, slice]]:
        starts, done = self._starts[side], 0
        while done < len(positions):
            group = int(starts.searchsorted(positions[done], side="right")) - 1
            part = slice(done, int(positions.searchsorted(starts[group + 1])))
            yield self._group(group, side), positions[part] - starts[group], part
            done = part.stop

    def order_lines(self, wanted: bool) -> None:
        with self._lock:
            if wanted and not self._sorting:
                self._held.clear()
            self._sorting = wanted and not self.staged.keeps_order

    def _add_product(self, x: Array, span: range, y: Array) -> None:
        if len(span) < len(y):
            return super()._add_product(x, span, y)
        side, x = self.layout.sides - 1, x[self._column_position]  # the rows, as they lie on disk
        groups = (self._runs.read(self._runs.pieces(2 * group + side)) for group in range(len(self._starts[side]) - 1))
        for entries in read_ahead(groups):
            scan.multiply(*entries, x, y)

    def _group(self, group: int, side: int) -> Lines:
        if (lines := self._recall(group, side)) is not None:
            return lines
        with self._reading:  # one at a time for the cap's sake, while other threads use the groups in hand
            if (lines := self._recall(group, side)) is None:
                with self._lock:
                    if len(self._held) >= GROUPS_HELD * self.layout.sides:
                        self._held.popitem(last=False)
                lines = self._read(group, side)
                with self._lock:
                    self._held[group, side] = lines
            return lines

    def _recall(self, group: int, side: int) -> Lines | None:
        with self._lock:
            if (group, side) in self._held:
                self._held.move_to_end((group, side))
            return self._held.get((group, side))

    def _read(self, group: int, side: int) -> Lines:
        first, last = self._starts[side][group : group + 2].tolist()
        entries = self._runs.read(self._runs.pieces(2 * group + side))
        starts, _, indices, values = scan.sort_by_key(*entries, self._position(side), first, last - first)
        if self._sorting:
            block = sp.csr_array((values, indices, starts.astype(np.int32)), (last - first, self.layout.n))
            block.sort_indices()
            indices, values = block.indices, block.data
        return self._view(starts, indices, values, side, self._are_rows(side))

    def _are_rows(self, side: int) -> bool:
        return side == 1 or self.layout.sides == 1  # most inputs come row by row, which makes fewer pieces

    def _position(self, side: int) -> Indices:
        return self._row_position if self._are_rows(side) else self._column_position


def _group_starts(counts: Indices, entries: int) -> Indices:
    """The first line of each group of about so many entries, and then the number of lines."""
    ends = np.cumsum(counts, dtype=np.int64)
    cuts = np.searchsorted(ends, np.arange(entries, ends[-1], entries), side="right")
    return np.unique(np.concatenate([[0], cuts, [len(counts)]])).astype(np.int32)
