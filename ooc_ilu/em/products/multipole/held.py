"""The patterns of one tier, for the length of a product: in memory, or in a scratch file."""

import math
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from ooc_ilu.arrays import Array, Indices
from ooc_ilu.em.kernels.patterns import aligned
from ooc_ilu.errors import StoreError
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.temporary import nameless_file


class Resident:
    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._all = aligned(shape, dtype)  # not zeros: adding to the system's lazy ones faults twice on each page

    def blank(self, boxes: range) -> Array:
        """Room for these boxes' patterns, to be filled and then `put`."""
        return self._all[boxes.start : boxes.stop]

    def put(self, boxes: range, patterns: Array) -> None:
        pass

    get = blank

    def gather(self, wanted: Array) -> tuple[Array, Indices]:
        """At least the flagged boxes' patterns, and the place of each box among them."""
        return self._all, np.arange(len(wanted), dtype=np.int32)

    def close(self) -> None:
        del self._all


class ScratchFiles:
    """Files that are used again and again, as the system takes far longer to fill new pages than old ones.

    They have no names, so they end with the process.
    """

    def __init__(self) -> None:
        self._all: list[FileIO] = []
        self._free: list[FileIO] = []

    def take(self, folder: Path) -> FileIO:
        if self._free:
            return self._free.pop()
        with disk.writing(folder):
            self._all.append(nameless_file(folder))
        return self._all[-1]

    def give_back(self, file: FileIO) -> None:
        if file not in self._free:
            self._free.append(file)

    def close(self) -> None:
        for file in self._all:
            file.close()


class Spilled:
    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], folder: Path, files: ScratchFiles) -> None:
        self._shape = shape[1:]
        self._dtype = dtype
        self._folder = folder
        self._bytes = math.prod(shape[1:]) * dtype.itemsize
        self._sums = np.zeros(shape[0], np.uint64)
        self._files = files
        self._file = files.take(folder)

    def blank(self, boxes: range) -> Array:
        return aligned((len(boxes), *self._shape), self._dtype)

    def put(self, boxes: range, patterns: Array) -> None:
        self._sums[boxes.start : boxes.stop] = _sums(patterns)
        self._file.seek(boxes.start * self._bytes)
        with disk.writing(self._folder):
            disk.write(self._file, patterns)

    def get(self, boxes: range) -> Array:
        patterns = self.blank(boxes)
        self._read(boxes.start, patterns)
        return patterns

    def gather(self, wanted: Array) -> tuple[Array, Indices]:
        places = np.cumsum(wanted, dtype=np.int32) - np.int32(1)
        patterns = self.blank(range(places[-1] + 1))
        for start, stop in np.flatnonzero(np.diff(wanted, prepend=False, append=False)).reshape(-1, 2).tolist():
            self._read(start, patterns[places[start] :][: stop - start])
        return patterns, places

    def close(self) -> None:
        self._files.give_back(self._file)

    def _read(self, first: int, patterns: Array) -> None:
        disk.read_into(self._file, first * self._bytes, patterns)
        if not np.array_equal(_sums(patterns), self._sums[first : first + len(patterns)]):
            raise StoreError(f"a scratch file in {self._folder} came back altered. Check that disk, and run again")


def _sums(patterns: Array) -> Array:
    """A checksum for each box, as they are written and read in different runs."""
    sums: Array = patterns.reshape(len(patterns), -1).view(np.uint64).sum(axis=1)
    return sums
