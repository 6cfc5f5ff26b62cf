"""Entries parked on disk, in checksummed pieces, with a checkpoint after every run of them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ooc_ilu.arrays import Array, Indices
from ooc_ilu.errors import DamageError, StoreError
from ooc_ilu.matrix.entries import Batch, EntryStream
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.disk import Place
from ooc_ilu.runtime.progress import meter
from ooc_ilu.runtime.records import Rule, check, is_flag, is_text, list_of, one_of, optional, whole

Piece: TypeAlias = tuple[int, Indices, Indices, Array]  # a tag, and some entries

RUN_BYTES = 64 * 2**20  # the most reading that a kill loses, beyond the batch in hand
_PIECE_BYTES = 100  # for each piece, while the index is sorted
_TAG, _RUN, _OFFSET, _COUNT, _REPEATS, _CHECKSUM = range(6)


def index_bytes(entries: int, batch: int) -> int:
    """The memory of an index. Entries in random order make a piece for each batch, group of lines and triangle."""
    return _PIECE_BYTES * 8 * (entries // batch + 1) ** 2


class Expected(NamedTuple):
    """What only the owner of some runs can know of their records. One that is otherwise counts as damaged."""

    bookmark: Rule = whole()
    note: Rule = one_of(None)
    tags: int = 1  # how many there are, at most


_NOTHING_EXPECTED = Expected()


class Runs:
    """Entries on disk. The files `0`, `1`, … hold pieces, and `0.json`, `1.json`, … commit them.

    Runs left by an earlier process are taken up, as far as they are sound, if they have the same `purpose`.
    An unfinished set must also have the same `origin`, which gives meaning to its bookmark.
    With no purpose, nothing is committed.

    A piece is its lines, indices and values. Where few lines repeat many times, it has each once, with its count.
    """

    def __init__(
        self,
        folder: Place,
        dtype: np.dtype[Any],
        purpose: str | None,
        origin: str | None,
        read_only: bool = False,
        expected: Expected = _NOTHING_EXPECTED,
    ) -> None:
        """Take up what the folder holds. A reader of another process's set checks each piece only when it needs it."""
        self.folder = folder
        self.dtype = dtype
        self.complete = False
        self._expected = expected
        self._labels: disk.Json = {"purpose": purpose, "dtype": dtype.name, "version": 2}
        self._origin = origin
        self._bookmark: Any = None
        self._tables: list[Array] = []
        self.note: Any = None
        origins = self._recover(read_only) if purpose is not None else set()
        if read_only and not self.complete:
            raise StoreError(f"the matrix's copy in {folder} is missing or damaged. Run the command again")
        if not self.complete and (origin is None or origins != {origin}):
            self._tables = []
            self._bookmark = None
            disk.remove(folder)
        self._index = np.zeros((0, 6), np.int64)

    def fill(
        self, source: Callable[[Any], Iterable[Batch]], cut: Callable[[Batch], Iterable[Piece]], note: Any = None
    ) -> None:
        """Write what is still missing: `source` gives the batches after a bookmark, and `cut` their pieces.

        The last record keeps the note for a later process.
        """
        if not self.complete:
            self.note = note
            disk.make_folder(self.folder)
            batches = iter(source(self._bookmark))
            while not self.complete:
                self._write_run(batches, cut)
        self.index()

    def index(self) -> None:
        """Make a complete set ready for `pieces`."""
        index = np.concatenate(self._tables)
        self._tables = []
        self._index = index[np.argsort(index[:, _TAG], kind="stable")]
        self._tags = self._index[:, _TAG].copy()

    def entries(self) -> int:
        """The number of entries that an earlier process left."""
        return sum(int(self.counts(table).sum()) for table in self._tables)

    def pieces(self, tag: int) -> Array:
        """The pieces with this tag, in the order written."""
        first, last = np.searchsorted(self._tags, [tag, tag + 1])
        return self._index[first:last]

    @staticmethod
    def counts(pieces: Array) -> Array:
        return pieces[:, _COUNT]

    def read(self, pieces: Array) -> tuple[Indices, Indices, Array]:
        """The pieces' entries, joined."""
        total = int(self.counts(pieces).sum())
        arrays = np.empty(total, np.int32), np.empty(total, np.int32), np.empty(total, self.dtype)
        start = 0
        opened = -1
        try:
            with ExitStack() as files:
                for _, run, offset, count, repeats, checksum in pieces.tolist():
                    if run != opened:
                        files.close()
                        file = files.enter_context(disk.reader(self.folder / str(run)))
                        opened = run
                    parts = [array[start : start + count] for array in arrays]
                    lines = parts[0]
                    parts[0] = np.empty((2, repeats), np.int32) if repeats else lines
                    for part in parts:
                        disk.read_into(file, offset, part)
                        offset += part.nbytes
                    if disk.checksum(*parts) != checksum:
                        raise ValueError("its checksum is wrong")
                    if repeats:
                        lines[:] = np.repeat(*parts[0])
                    start += count
        except (OSError, EOFError, ValueError) as error:
            raise DamageError(
                f"the matrix's copy in {self.folder} is damaged ({error}). Run the command again"
            ) from None
        return arrays

    def _write_run(self, batches: Iterator[Batch], cut: Callable[[Batch], Iterable[Piece]]) -> None:
        assert isinstance(self.folder, Path)
        run = len(self._tables)
        offset = 0
        table = []
        complete = True
        disk.remove(self.folder / f"{run}.json")
        with disk.create(self.folder / str(run)) as file:
            for batch in batches:
                for tag, *parts in cut(batch):
                    count = len(parts[0])
                    parts[0] = _shortened(parts[0])
                    repeats = parts[0].shape[1] if parts[0].ndim == 2 else 0
                    table.append((tag, run, offset, count, repeats, disk.checksum(*parts)))
                    for part in parts:
                        disk.write(file, part)
                        offset += part.nbytes
                self._bookmark = batch.bookmark
                if offset >= RUN_BYTES or len(table) > 10_000:
                    complete = False
                    break
            if self._labels["purpose"] is not None:
                disk.sync(file)
                record = {
                    "origin": self._origin,
                    "bookmark": self._bookmark,
                    "complete": complete,
                    "pieces": table,
                    "note": self.note if complete else None,
                    "follows": self._last_seal(),
                }
                disk.publish(self.folder / f"{run}.json", disk.seal(self._labels | record))
        self._tables.append(np.array(table, np.int64).reshape(-1, 6))
        self.complete = complete

    def _last_seal(self) -> int:
        """The checksum that ties a run to the one before it, which may since have been rewritten."""
        return disk.checksum(self._tables[-1]) if self._tables else 0

    def _recover(self, records_only: bool) -> set[str | None]:
        """Take up the sound runs, and return their origins."""
        origins = set()
        while not self.complete:
            try:
                record = disk.unseal(disk.read_json(self.folder / f"{len(self._tables)}.json", 2**24))
                table = self._checked_table(record)
                for piece in () if records_only else table:
                    self.read(piece[None])
            except (OSError, ValueError, KeyError, TypeError, OverflowError, StoreError):
                break
            self._tables.append(table)
            self._bookmark = record["bookmark"]
            self.complete = record["complete"]
            self.note = record["note"]
            origins.add(record["origin"])
        return origins

    def _checked_table(self, record: disk.Json) -> Array:
        """The pieces of the next run, if its record is ours and they fill its file. Raises ValueError."""
        run = len(self._tables)
        labels = {key: one_of(value) for key, value in (self._labels | {"follows": self._last_seal()}).items()}
        check(record, labels | {"origin": optional(is_text), "complete": is_flag, "pieces": list_of(list_of(whole()))})
        if record["complete"]:
            check(record, {"bookmark": lambda _: True, "note": self._expected.note})  # nothing follows it
        else:
            check(record, {"bookmark": self._expected.bookmark, "note": one_of(None)})
        table = np.array(record["pieces"], np.int64).reshape(len(record["pieces"]), 6)
        size = (self.folder / str(run)).stat().st_size
        counts, repeats = table[:, _COUNT], table[:, _REPEATS]
        sizes = counts * (4 + self.dtype.itemsize) + 4 * np.where(repeats, 2 * repeats, counts)
        are_sound = (table[:, _TAG] < self._expected.tags) & (table[:, _RUN] == run) & (repeats <= counts)
        are_sound &= (counts <= size) & (table[:, _OFFSET] == np.cumsum(sizes) - sizes)
        if not are_sound.all() or sizes.sum() != size:
            raise ValueError("its pieces do not fill its file")
        return table


def _shortened(lines: Indices) -> Indices:
    """Each run's line and length, (2, runs), if that is shorter."""
    changes = lines[1:] != lines[:-1]
    if 2 * (np.count_nonzero(changes) + 1) >= len(lines):
        return lines
    ends = np.append(np.flatnonzero(changes), len(lines) - 1)
    return np.array([lines[ends], np.diff(ends, prepend=-1)], np.int32)


class Spool(EntryStream):
    """A slow stream, copied to disk when first read, so that every further pass is fast."""

    _PIECE = 2**14  # no batch is smaller

    def __init__(self, stream: EntryStream, key: str | None, folder: Path, progress: bool) -> None:
        self.name, self.shape, self.dtype = stream.name, stream.shape, stream.dtype
        self.held_bytes = stream.held_bytes
        self.expected_entries = stream.expected_entries
        self._stream = stream
        self._key = key
        self._folder = folder
        self._progress = progress
        self._runs: Runs | None = None

    def batches(self, size: int, after: int | None = None) -> Iterator[Batch]:
        if self._runs is None:
            runs = Runs(self._folder, self.dtype, self._key, self._key, expected=Expected(self._stream.is_bookmark))
            with meter(self._progress, "reading", self.expected_entries, "entries", runs.entries()) as advance:
                runs.fill(partial(self._stream.batches, size), partial(self._cut, advance))
            self._runs = runs
        return self._replay(self._runs, size, after or 0)

    @staticmethod
    def _replay(runs: Runs, size: int, done: int) -> Iterator[Batch]:
        pieces = runs.pieces(0)
        starts = np.append(0, np.cumsum(Runs.counts(pieces)))
        while done < starts[-1]:
            first = int(np.searchsorted(starts, done, side="right")) - 1
            last = max(first + 1, int(np.searchsorted(starts, starts[first] + size, side="right")) - 1)
            rows, columns, values = (array[done - starts[first] :] for array in runs.read(pieces[first:last]))
            done = int(starts[last])
            yield Batch(rows, columns, values, done)

    def _cut(self, advance: Callable[[int], object], batch: Batch) -> Iterator[Piece]:
        for start in range(0, len(batch.rows), self._PIECE):
            part = slice(start, start + self._PIECE)
            yield 0, batch.rows[part], batch.columns[part], batch.values[part]
        advance(len(batch.rows))
