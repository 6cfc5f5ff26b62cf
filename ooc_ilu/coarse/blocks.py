"""A sparse matrix as runs of rows: in memory as far as there is room, and the rest in checksummed files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ooc_ilu.arrays import Array, Indices, Sparse
from ooc_ilu.errors import DamageError
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.threads import read_ahead


class Block(NamedTuple):
    """A run of compressed rows. Its columns are those of the whole matrix, and ascend in each row."""

    first: int
    starts: Indices
    columns: Indices
    values: Array

    @classmethod
    def of(cls, first: int, rows: Sparse) -> "Block":
        rows.sum_duplicates()
        return cls(
            first, rows.indptr.astype(np.int32, copy=False), rows.indices.astype(np.int32, copy=False), rows.data
        )

    @property
    def height(self) -> int:
        return len(self.starts) - 1

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.height)

    @property
    def nbytes(self) -> int:
        return self.starts.nbytes + self.columns.nbytes + self.values.nbytes

    def by_entry(self, by_row: Array) -> Array:
        """Each row's value, once for each of its entries."""
        return np.repeat(by_row, np.diff(self.starts))

    def rows(self) -> Indices:
        """The row of each entry."""
        return self.by_entry(np.arange(self.span.start, self.span.stop, dtype=np.int32))

    def where(self, is_kept: Array) -> "Block":
        """The block with only some of its entries."""
        kept = np.flatnonzero(is_kept)
        return Block(self.first, kept.searchsorted(self.starts).astype(np.int32), self.columns[kept], self.values[kept])

    def diagonal(self) -> Array:
        diagonal = np.zeros(self.height, self.values.dtype)
        is_diagonal = self.columns == self.rows()
        diagonal[self.columns[is_diagonal] - self.first] = self.values[is_diagonal]
        return diagonal

    def real(self) -> "Block":
        """The real rows from which the aggregates are found: complex ones are first turned to a real diagonal."""
        if self.values.dtype.kind != "c":
            return self
        turned = self.values * self.by_entry(np.exp(-1j * np.angle(self.diagonal())))
        return self._replace(values=turned.real.copy())

    def matrix(self, width: int) -> Sparse:
        return sp.csr_array((self.values, self.columns, self.starts), shape=(self.height, width))


def narrowed(block: Block) -> tuple[Indices, Sparse]:
    """The columns that a block has entries in, and the block with those alone. Its own rows count among them."""
    inside = np.arange(block.span.start, block.span.stop, dtype=np.int32)
    local = block.columns - np.int32(block.first)
    outside = np.flatnonzero(local.view(np.uint32) >= block.height)
    others, places = np.unique(block.columns[outside], return_inverse=True)
    earlier = int(others.searchsorted(block.first))
    local += earlier
    local[outside] = np.where(places < earlier, places, places + block.height)
    columns = np.concatenate([others[:earlier], inside, others[earlier:]])
    return columns, block._replace(columns=local).matrix(len(columns))


class _OnDisk(NamedTuple):
    entries: int
    dtype: np.dtype[Any]
    checksum: int


class Blocks:
    """Consecutive blocks, from row 0. Those beyond `room` bytes go to the folder."""

    def __init__(self, folder: Path, room: float) -> None:
        self._folder = folder
        self._room = room
        self._places: list[Block | _OnDisk] = []
        self._firsts = [0]
        disk.remove(folder)

    def append(self, block: Block) -> None:
        arrays = block.starts, block.columns, block.values
        self._firsts.append(block.span.stop)
        self._room -= block.nbytes
        if self._room >= 0:
            self._places.append(Block(block.first, *(array.copy() for array in arrays)))  # SciPy's may have slack
            return
        self._folder.mkdir(parents=True, exist_ok=True)
        with disk.create(self._folder / str(len(self))) as file:
            for array in arrays:
                disk.write(file, array)
        self._places.append(_OnDisk(len(block.values), block.values.dtype, disk.checksum(*arrays)))

    @property
    def height(self) -> int:
        return self._firsts[-1]

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, number: int) -> Block:
        place = self._places[number]
        if isinstance(place, Block):
            return place
        first, last = self._firsts[number : number + 2]
        starts = np.empty(last - first + 1, np.int32)
        arrays = starts, np.empty(place.entries, np.int32), np.empty(place.entries, place.dtype)
        try:
            offset = 0
            with disk.reader(self._folder / str(number)) as file:
                for array in arrays:
                    disk.read_into(file, offset, array)
                    offset += array.nbytes
            if disk.checksum(*arrays) != place.checksum:
                raise ValueError("its checksum is wrong")
        except (OSError, EOFError, ValueError) as error:
            raise DamageError(
                f"the matrix's copy in {self._folder} is damaged ({error}). Run the command again"
            ) from None
        return Block(first, *arrays)

    def in_turn(self, backward: bool = False) -> Iterator[Block]:
        numbers = range(len(self))
        return read_ahead(map(self.__getitem__, reversed(numbers) if backward else numbers))

    def close(self) -> None:
        self._places = []
        disk.remove(self._folder)

    def rows(self, wanted: Indices, width: int) -> Sparse:
        """These rows, which ascend."""
        ends = wanted.searchsorted(self._firsts)
        pieces = []
        for number in np.flatnonzero(np.diff(ends)).tolist():
            block = self[number]
            rows = wanted[ends[number] : ends[number + 1]] - block.first
            counts = block.starts[rows + 1] - block.starts[rows]
            entries = np.repeat(block.starts[rows] - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
            pieces.append((counts, block.columns[entries], block.values[entries]))
        counts, columns, values = map(np.concatenate, zip(*pieces, strict=True))
        starts = np.append(0, np.cumsum(counts)).astype(np.int32)
        return sp.csr_array((values, columns, starts), shape=(len(wanted), width))
