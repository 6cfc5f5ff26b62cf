"""Matrices streamed from flat binary arrays: compressed rows or columns, triplets, or dense."""

import math
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ooc_ilu.arrays import Array, Offsets
from ooc_ilu.matrix.entries import Batch
from ooc_ilu.matrix.files.origin import Origin
from ooc_ilu.matrix.files.stream import FileStream

_READ_BYTES = 1 << 18  # stays in the processor's cache for the checksum, and bounds a decompressor's copies
POINTERS_AT_A_TIME = 2**15


@dataclass
class StoredArray:
    """An array on disk. It is read and never mapped, because mapped pages count as resident."""

    origin: Origin
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    offset: int  # of the first element: in the file, or in the member if that is compressed
    fortran_order: bool = False
    compressed_member: str | None = None
    unverified: tuple[int, int] | None = None  # the CRC of what precedes the elements, and the one due after them

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    @property
    def slow(self) -> bool:
        return self.origin.compressed or self.compressed_member is not None

    def pieces(self, size: int, start: int = 0) -> Iterator[Array]:
        """The elements from `start` on, in stored order, `size` at a time."""
        crc, due = self.unverified if self.unverified and start == 0 else (0, None)
        with self.origin.open() as whole, ExitStack() as stack:
            file: Any = whole
            skip = self.offset + start * self.dtype.itemsize
            if self.compressed_member is None:
                file.seek(skip)
            else:
                file = stack.enter_context(stack.enter_context(zipfile.ZipFile(whole)).open(self.compressed_member))
                for done in range(0, skip, _READ_BYTES):  # its own seek reads 16 MB at a time
                    file.read(min(_READ_BYTES, skip - done))
            for first in range(start, self.size, size):
                piece = np.empty(min(size, self.size - first), self.dtype)
                raw = piece.view(np.uint8).data
                for done in range(0, len(raw), _READ_BYTES):
                    part = raw[done : done + _READ_BYTES]
                    if file.readinto(part) != len(part):
                        raise self.origin.damaged(f"it ends inside an array of {self.size} numbers")
                    if due is not None:
                        crc = zlib.crc32(part, crc)
                if first + size >= self.size:
                    if due not in (None, crc):
                        raise self.origin.damaged("an array fails its CRC check")
                    if due is not None:
                        self.unverified = None
                    if self.origin.compressed:
                        file.read(1)  # gzip checks its CRC on reaching the end
                yield piece

    def load(self) -> Array:
        (flat,) = list(self.pieces(self.size)) if self.size else [np.empty(0, self.dtype)]
        return flat.reshape(self.shape, order="F" if self.fortran_order else "C")


class CompressedStream(FileStream):
    """CSR, or CSC if `by_column`. A bookmark is the number of entries read.

    `pointers` gives the index pointers in pieces. They are loaded only with the first batch, once the cap is checked.
    """

    def __init__(
        self,
        origin: Origin,
        shape: tuple[int, ...],
        pointers: Callable[[], Iterable[Array]],
        indices: StoredArray,
        values: StoredArray,
        by_column: bool = False,
    ) -> None:
        super().__init__(origin, shape, values.dtype, values.size)
        self._count = shape[by_column] + 1
        self._pieces = pointers
        self.expected_entries = 0
        for piece in self._checked_pieces():
            self.expected_entries = int(piece[-1])
        if not self.expected_entries <= indices.size == values.size:
            raise origin.damaged(
                f"it states {self.expected_entries} entries but has {indices.size} indices, {values.size} values"
            )
        self._indices = indices
        self._values = values
        self._by_column = by_column
        self.held_bytes = 8 * self._count
        self.slow = indices.slow or values.slow

    @cached_property
    def _pointers(self) -> Offsets:
        pointers = np.empty(self._count, np.int64)
        done = 0
        for piece in self._checked_pieces():
            pointers[done : done + len(piece)] = piece
            done += len(piece)
        if pointers[-1] != self.expected_entries:
            raise self.origin.damaged("it has changed since it was opened")
        return pointers

    def _checked_pieces(self) -> Iterator[Offsets]:
        complaint = f"its index pointers are not {self._count} numbers that rise from 0"
        count = last = 0
        for stored in self._pieces():
            piece = stored.astype(np.int64, copy=False)
            rises = piece[0] >= last and (piece[1:] >= piece[:-1]).all()
            if not rises or (count == 0 and piece[0] != 0) or count + len(piece) > self._count:
                raise self.origin.damaged(complaint)
            count += len(piece)
            last = int(piece[-1])
            yield piece
        if count != self._count:
            raise self.origin.damaged(complaint)

    def batches(self, size: int, after: Any = None) -> Iterator[Batch]:
        start = after or 0
        for minor, values in zip(self._indices.pieces(size, start), self._values.pieces(size, start), strict=True):
            stop = min(start + len(minor), self.expected_entries)  # SciPy may leave spare room at the end
            if start < stop:
                major = self._owners(start, stop)
                minor = minor[: stop - start]
                rows, columns = (minor, major) if self._by_column else (major, minor)
                yield self.checked(rows, columns, values[: stop - start], stop)
                start = stop

    def _owners(self, start: int, stop: int) -> Array:
        """The row (or column) of each entry from `start` to `stop`."""
        first, last = np.searchsorted(self._pointers, [start, stop - 1], "right") - 1
        if last - first > stop - start:  # mostly empty rows: stay within the memory of a batch
            return np.searchsorted(self._pointers, np.arange(start, stop), "right") - 1
        counts = np.diff(self._pointers[first : last + 2].clip(start, stop))
        return np.repeat(np.arange(first, last + 1, dtype=np.int32), counts)


class TripletStream(FileStream):
    """COO. A bookmark is the number of entries read."""

    def __init__(
        self, origin: Origin, shape: tuple[int, ...], rows: StoredArray, columns: StoredArray, values: StoredArray
    ) -> None:
        super().__init__(origin, shape, values.dtype, values.size)
        if not rows.size == columns.size == values.size:
            raise origin.damaged(f"it has {rows.size} row indices, {columns.size} column indices, {values.size} values")
        self._arrays = rows, columns, values
        self.slow = any(array.slow for array in self._arrays)

    def batches(self, size: int, after: Any = None) -> Iterator[Batch]:
        done = after or 0
        for rows, columns, values in zip(*[array.pieces(size, done) for array in self._arrays], strict=True):
            done += len(values)
            yield self.checked(rows, columns, values, done)


class DenseStream(FileStream):
    """The non-zeros of a dense array. A bookmark is the number of elements read."""

    def __init__(self, array: StoredArray) -> None:
        super().__init__(array.origin, array.shape, array.dtype, array.size)
        self._array = array
        self.slow = array.slow

    def batches(self, size: int, after: Any = None) -> Iterator[Batch]:
        done = after or 0
        for piece in self._array.pieces(size, done):
            kept = np.flatnonzero(piece)
            rows, columns = np.unravel_index(kept + done, self.shape, "F" if self._array.fortran_order else "C")
            done += len(piece)
            if len(kept):
                yield self.checked(rows, columns, piece[kept], done)
