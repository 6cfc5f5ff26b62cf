"""One level on disk: its panels end to end in two flat arrays, and a record with each panel's shape and checksum."""

import errno
import reprlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.errors import DamageError, StoreError
from ooc_ilu.kernels.packing import widened
from ooc_ilu.kernels.panel import Bundle, Graded, Panel, lengths
from ooc_ilu.runtime import disk
from ooc_ilu.runtime.disk import Place
from ooc_ilu.runtime.records import check, is_text, list_of, optional, row, whole
from ooc_ilu.store import chunks, zarr_format
from ooc_ilu.store.chunks import Chunks, GrowingChunks
from ooc_ilu.store.plan import StoredPlan

DAMAGE = (OSError, EOFError, ValueError, KeyError, TypeError, IndexError, OverflowError)
REPAIR = "Run factor again to repair it"
_NOT_THE_STORE = (errno.EACCES, errno.EPERM, errno.EMFILE, errno.ENFILE, errno.ENOMEM)
_LAYOUTS = {"bundle": Bundle, "graded": Graded}
_RECORD = {"plan": is_text, "level": whole(), "panels": list_of(lambda entry: isinstance(entry, list))}
_LATER_RECORD = {
    "chunks": row(whole(), whole()),
    "frames": optional(list_of(row(whole(), whole()))),
    "bits": row(whole(), whole(), whole(), whole()),
    "odd_pivots": row(whole(), whole(), whole()),
}


class Extent(NamedTuple):
    """A panel's shape and place. Offsets count bytes."""

    width: int
    is_strip: bool
    counts: tuple[int, ...]
    checksum: int
    values_at: int
    stored: int  # bytes of values in the array
    indices_at: int
    values_bytes: int  # as an apply holds them
    indices_bytes: int
    wide_bytes: int  # of the values in working precision: more, if they are packed
    layout: str  # "plain", or one of _LAYOUTS

    @property
    def nbytes(self) -> int:
        return self.values_bytes + self.indices_bytes

    @property
    def widened_bytes(self) -> int:
        return self.wide_bytes + self.indices_bytes


class CoarseSpace(NamedTuple):
    """The coarse unknowns that a level's panels are coupled to. Their positions follow those of the matrix."""

    size: int = 0
    checksum: int = 0  # of their aggregates and modes


class Packed(NamedTuple):
    """A panel's values as they go to disk."""

    data: Array
    tally: list[int]  # the entries in 8 and in 16 bits: of the pivot block, and then of the couplings


class OddPivots(NamedTuple):
    """The unknowns that did not get a stable pivot of their own."""

    pinned: int = 0  # theirs was all rounding error
    raised: int = 0  # it was made far larger
    forced: int = 0  # it was taken as it stood, or nudged away from zero

    @classmethod
    def total(cls, counts: Iterable["OddPivots"]) -> "OddPivots":
        return cls(*map(sum, zip(*counts, strict=True)))


@contextmanager
def damage_of(part: str, store: Place, remedy: str = REPAIR) -> Iterator[None]:
    """Report whatever goes wrong in reading a part of the store as its damage."""
    try:
        yield
    except DAMAGE as error:
        if isinstance(error, OSError) and error.errno in _NOT_THE_STORE:
            raise StoreError(f"cannot read {part} of {store}: {error.strerror}") from error
        cause = "a file is missing" if isinstance(error, FileNotFoundError) else str(error)
        raise DamageError(f"{part} of {store} is damaged: {cause}. {remedy}") from None


def read_record(folder: Place, plan: StoredPlan) -> disk.Json:
    return disk.unseal(zarr_format.attributes(folder, 2**16 + 200 * plan.layout.n))


def _has_other_plan(store: Place, plan: StoredPlan) -> bool:
    with suppress(*DAMAGE):
        return bool(disk.unseal(zarr_format.attributes(store / "plan", 2**20))["seal"] != plan.seal)
    return False


class Level:
    """A committed level, whose panels are read on demand. Nothing is returned that does not match its checksum."""

    values: Chunks
    indices: Chunks
    is_held = False  # in memory, and nowhere else

    def __init__(self, folder: Place, number: int, plan: StoredPlan) -> None:
        self.folder = folder
        self.number = number
        self.seal = ""
        self.dtype = np.dtype(plan.settings.dtype)
        self.extents: list[Extent] = []
        self.tally = [0, 0, 0, 0]  # as of `Packed`
        self.coarse = CoarseSpace()
        self.odd_pivots = OddPivots()
        self._plan = plan
        self._value_type = np.dtype(np.uint8) if plan.settings.packs else self.dtype  # as Zarr sees the array
        # Format 1 compresses each panel on its own, and its checksum is of that frame.
        self.has_framed_panels = plan.format == 1 and plan.settings.compression == "zstd"

    @classmethod
    def load(cls, folder: Place, number: int, plan: StoredPlan) -> "Level":
        """A committed level, with its record and the sizes of its files checked."""
        level = cls(folder, number, plan)
        with level.reading():
            record = read_record(folder, plan)
            check(record, _RECORD, _LATER_RECORD)
            if (record["plan"], record["level"]) != (plan.seal, number):
                raise ValueError("it belongs to another level or another factorization")
            if plan.settings.coarse:
                check(record, {"coarse": row(whole(1, plan.layout.n), whole())})
                level.coarse = CoarseSpace(*record["coarse"])
            for entry in record["panels"]:
                level._take_up(entry)
            values_bytes, indices_bytes = level._ends()
            values_chunk, indices_chunk = record.get("chunks", 2 * [chunks.UNBOUNDED])
            level.values = Chunks(folder / "values", values_bytes, values_chunk, record.get("frames"))
            level.indices = Chunks(folder / "indices", indices_bytes, indices_chunk)
            level.values.check_sizes()
            level.indices.check_sizes()
            level.seal = record["seal"]
            level.tally = record.get("bits", level.tally)
            level.odd_pivots = OddPivots(*record.get("odd_pivots", ()))
            if sum(level.tally) > level.entries:
                raise ValueError(f"it claims {sum(level.tally)} packed entries, of {level.entries}")
        return level

    @property
    def positions(self) -> int:
        """The length of a vector that its panels act on."""
        return self._plan.layout.n + self.coarse.size

    @property
    def disk_bytes(self) -> int:
        return self.values.disk_bytes + self.indices.disk_bytes

    @property
    def nbytes(self) -> int:
        return sum(extent.nbytes for extent in self.extents)

    @property
    def entries(self) -> int:
        return sum(extent.wide_bytes for extent in self.extents) // self.dtype.itemsize

    def read(self, first: int, last: int, buffer: Array | None = None) -> list[Panel]:
        """Consecutive panels as they are stored, packed or not, in new memory or in a buffer of bytes."""
        extents = self.extents[first:last]
        values_bytes = sum(extent.values_bytes for extent in extents)
        indices_bytes = sum(extent.indices_bytes for extent in extents)
        if buffer is None:
            buffer = np.empty(values_bytes + indices_bytes, np.uint8)
        values = buffer[:values_bytes]
        indices = buffer[values_bytes : values_bytes + indices_bytes]
        with self.reading():
            self.indices.read_into(extents[0].indices_at, indices)
            if self.has_framed_panels:
                self._decompress(extents, values, indices)
            else:
                self.values.read_into(extents[0].values_at, values)
            return self.panels_in(extents, values, indices)

    def panels_in(self, extents: list[Extent], values: Array, indices: Array) -> list[Panel]:
        """The panels that these bytes hold, checked. Raises ValueError."""
        layout = self._plan.layout
        panels: list[Panel] = []
        hermitian = layout.symmetry == "hermitian"
        for e, panel_values, panel_indices in _shares(extents, values, indices):
            if not self.has_framed_panels and disk.checksum(panel_values, panel_indices) != e.checksum:
                raise ValueError("a chunk does not match its checksum")
            packed = (self.dtype,) if e.values_bytes < e.wide_bytes else ()
            arrays = panel_values if packed else panel_values.view(self.dtype), panel_indices.view(np.int32)
            if e.layout == "plain":
                panels.append(Panel(*arrays, e.width, e.counts, e.is_strip, hermitian, *packed))
            else:
                panels.append(_LAYOUTS[e.layout](*arrays, e.width, e.counts, hermitian, *packed))
            if not panels[-1].within(self.positions):
                raise ValueError("a panel names an unknown that does not exist")
        return panels

    def runs(self, limit: int) -> Iterator[tuple[int, int, int]]:
        """The first panel, the end and the bytes of each run of panels up to `limit` bytes, or of one panel."""
        first = size = 0
        for index, extent in enumerate(self.extents):
            if size and size + extent.nbytes > limit:
                yield first, index, size
                first = index
                size = 0
            size += extent.nbytes
        if size:
            yield first, len(self.extents), size

    def panels(self) -> Iterator[Panel]:
        """All panels in turn, widened, and each in memory of its own."""
        for first, last, _ in self.runs(2**20):
            yield from map(widened, self.read(first, last))

    def check(self) -> None:
        """Read everything, the descriptions for Zarr included."""
        for first, last, _ in self.runs(2**21):
            self.read(first, last)
        with self.reading():
            for array, description in self._descriptions():
                array.check_padding()
                zarr_format.check_array(array.folder, description)

    @contextmanager
    def reading(self) -> Iterator[None]:
        store = self.folder.parent.parent
        try:
            with damage_of(f"level {self.number}", store):
                yield
        except DamageError:
            if self.seal and _has_other_plan(store, self._plan):
                advice = "Use the preconditioner that the later call returned, or give each its own store"
                raise StoreError(
                    f"{store} was overwritten by another factorization since it was opened. {advice}"
                ) from None
            raise

    def _decompress(self, extents: list[Extent], values: Array, indices: Array) -> None:
        for extent, panel_values, panel_indices in _shares(extents, values, indices):
            frame = np.empty(extent.stored, np.uint8)
            self.values.read_into(extent.values_at, frame)
            if disk.checksum(frame, panel_indices) != extent.checksum:
                raise ValueError("a chunk does not match its checksum")
            chunks.decompress(frame, panel_values)

    def _take_up(self, entry: list[Any]) -> None:
        """Add the panel that a record lists, if it can be one. This runs for each panel, so it uses no rules."""
        width, is_strip, counts, stored, checksum, *form = entry
        layout = self._plan.layout
        if not (
            all(type(size) is int and size >= 0 for size in (width, stored, checksum, *counts, *form[1:]))
            and is_strip in (False, True)
            and 1 <= width <= layout.n
            and len(counts) == layout.triangles
            and (len(form) == 3 and form[0] in _LAYOUTS if form else max(counts) <= layout.n)
        ):
            raise ValueError(f"it claims the panel {reprlib.repr(entry)}")
        if is_strip and (form or self._plan.settings.form != "inverse"):
            raise ValueError("it claims a strip where there can be none")
        if form and width + sum(counts) > form[2]:
            raise ValueError(f"it claims a panel of {width} columns and {counts} rows, with {form[2]} indices")
        extent = self._extend(width, bool(is_strip), tuple(counts), stored, checksum, form)
        if not self._is_plausible(extent):
            raise ValueError(f"it claims {stored} bytes for a panel of {extent.wide_bytes}")

    def _is_plausible(self, extent: Extent) -> bool:
        if self.has_framed_panels:
            return extent.stored * chunks.ZSTD_RATIO >= extent.wide_bytes
        if self._plan.settings.packs and extent.layout != "bundle":
            return extent.stored % 4 == 0 and extent.stored <= extent.wide_bytes <= 4 * extent.stored
        return extent.stored == extent.wide_bytes

    def _extend(
        self, width: int, is_strip: bool, counts: tuple[int, ...], stored: int, checksum: int, form: list[Any]
    ) -> Extent:
        """Add an extent. `form` is empty for a plain panel, or has its layout and its counts of values and indices."""
        layout, values, indices = form or ("plain", *lengths(width, counts, is_strip))
        values_at, indices_at = self._ends()
        wide = values * self.dtype.itemsize
        sizes = wide if self.has_framed_panels else stored, 4 * indices, wide
        self.extents.append(Extent(width, is_strip, counts, checksum, values_at, stored, indices_at, *sizes, layout))
        return self.extents[-1]

    def _ends(self) -> tuple[int, int]:
        if not self.extents:
            return 0, 0
        last = self.extents[-1]
        return last.values_at + last.stored, last.indices_at + last.indices_bytes

    def _descriptions(self) -> list[tuple[Any, disk.Json]]:
        values = self.values.description(self._value_type)
        if self.has_framed_panels:
            values = zarr_format.array(self.entries, self.entries, self.dtype, compressed=True)
        return [(self.values, values), (self.indices, self.indices.description(np.dtype(np.int32)))]


class GrowingLevel(Level):
    """The level in hand. Its panels go to disk as they come, and can be read back, so it never has to fit."""

    values: GrowingChunks
    indices: GrowingChunks

    def __init__(self, folder: Path, number: int, plan: StoredPlan) -> None:
        super().__init__(folder, number, plan)
        self._listed: list[list[Any]] = []
        compressed = plan.settings.compression == "zstd" and not self.has_framed_panels
        expected = plan.expected_bytes / len(plan.layout.levels)
        plain = chunks.UNBOUNDED if plan.format == 1 else chunks.chunk_size(expected)
        disk.remove(folder)
        with ExitStack() as undoing:
            self.values = GrowingChunks(folder / "values", chunks.COMPRESSED if compressed else plain, compressed)
            undoing.callback(self.values.close)
            self.indices = GrowingChunks(folder / "indices", plain)
            undoing.pop_all()

    def append(self, panel: Panel, packed: Packed | None = None) -> int:
        """Write a panel, and return its index in the level."""
        stored = panel.values
        if packed is not None:
            stored = packed.data
            self.tally = [a + b for a, b in zip(self.tally, packed.tally, strict=True)]
        elif self.has_framed_panels:
            stored = np.frombuffer(chunks.zstd().encode(stored), np.uint8)
        self.values.append(stored)
        self.indices.append(panel.indices)
        shape = panel.width, panel.is_strip, panel.counts
        form = form_of(panel)
        checksum = disk.checksum(stored, panel.indices)
        self._extend(*shape, stored.nbytes, checksum, form)
        self._listed.append([*shape, stored.nbytes, checksum, *form])
        return len(self.extents) - 1

    def commit(self) -> None:
        for array, description in self._descriptions():
            array.finish(description)
        record = {"plan": self._plan.seal, "level": self.number, "panels": self._listed}
        if self._plan.format > 1:
            limits = [self.values.chunk, self.indices.chunk]
            record |= {"chunks": limits, "frames": self.values.frames, "bits": self.tally}
        if self._plan.settings.coarse:
            record["coarse"] = list(self.coarse)
        if any(self.odd_pivots):
            record["odd_pivots"] = list(self.odd_pivots)
        self.seal = zarr_format.commit_group(self.folder, record)["seal"]
        self._listed = []

    def close(self) -> None:
        self.values.close()
        self.indices.close()


def form_of(panel: Panel) -> list[Any]:
    """What a level's record says of a panel beyond a plain one's shape."""
    return [] if panel.layout == "plain" else [panel.layout, len(panel.values), len(panel.indices)]


def _shares(extents: list[Extent], values: Array, indices: Array) -> Iterator[tuple[Extent, Array, Array]]:
    """Each extent, with its part of the values and of the indices."""
    values_at = indices_at = 0
    for extent in extents:
        values_end = values_at + extent.values_bytes
        indices_end = indices_at + extent.indices_bytes
        yield extent, values[values_at:values_end], indices[indices_at:indices_end]
        values_at, indices_at = values_end, indices_end
