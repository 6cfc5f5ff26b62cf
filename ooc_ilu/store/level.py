"""One level on disk: its panels end to end in two flat arrays, and a record with each panel's shape and checksum."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ooc_ilu import disk
from ooc_ilu.arrays import Array
from ooc_ilu.disk import Place
from ooc_ilu.errors import StoreError
from ooc_ilu.kernels.panel import Bundle, Graded, Panel, lengths
from ooc_ilu.store import zarr_format
from ooc_ilu.store.recipe import Recipe

DAMAGE = (OSError, EOFError, ValueError, KeyError, TypeError, IndexError, OverflowError)
_NOT_THE_STORE = (errno.EACCES, errno.EPERM, errno.EMFILE, errno.ENFILE, errno.ENOMEM)
_ZSTD_RATIO = 2**15  # the most that a frame can expand
_LAYOUTS = {"bundle": Bundle, "graded": Graded}


class Extent(NamedTuple):
    """A panel's shape and place. Offsets count bytes."""

    width: int
    is_strip: bool
    counts: tuple[int, ...]
    checksum: int
    values_at: int
    stored: int  # bytes of values in the file, which may be compressed
    indices_at: int
    values_bytes: int
    indices_bytes: int
    layout: str  # "plain", or one of _LAYOUTS

    @property
    def nbytes(self) -> int:
        return self.values_bytes + self.indices_bytes


@contextmanager
def damage_of(part: str, store: Place, remedy: str = "Run factor again to repair it") -> Iterator[None]:
    """Report whatever goes wrong in reading a part of the store as its damage."""
    try:
        yield
    except DAMAGE as error:
        if isinstance(error, OSError) and error.errno in _NOT_THE_STORE:
            raise StoreError(f"cannot read {part} of {store}: {error.strerror}") from error
        cause = "a file is missing" if isinstance(error, FileNotFoundError) else str(error)
        raise StoreError(f"{part} of {store} is damaged: {cause}. {remedy}") from None


def is_damage(error: StoreError) -> bool:
    """False if `damage_of` only met a lack of rights or resources, for which no finished work may be thrown away."""
    return error.__cause__ is None


def read_record(folder: Place, recipe: Recipe) -> disk.Json:
    return disk.unseal(zarr_format.attributes(folder, 2**16 + 200 * recipe.layout.n))


class Level:
    """Reads panels. Nothing is returned that does not match its checksum."""

    def __init__(self, folder: Place, number: int, recipe: Recipe) -> None:
        self.folder, self.number, self.seal = folder, number, ""
        self.dtype = np.dtype(recipe.settings.dtype)
        self.extents: list[Extent] = []
        self._recipe = recipe
        self._paths = [folder / name / zarr_format.CHUNK for name in ("values", "indices")]
        self._codec = _zstd() if recipe.settings.compression == "zstd" else None

    @classmethod
    def load(cls, folder: Place, number: int, recipe: Recipe) -> "Level":
        """A committed level, with its record and the sizes of its files checked."""
        level, n = cls(folder, number, recipe), recipe.layout.n
        with level._reading():
            record = read_record(folder, recipe)
            if (record["plan"], record["level"]) != (recipe.seal, number):
                raise ValueError("it belongs to another level or another factorization")
            for width, is_strip, counts, stored, checksum, *form in record["panels"]:
                sane = all(type(size) is int and size >= 0 for size in (width, stored, *counts, *form[1:]))
                sane &= not form or (form[0] in _LAYOUTS and len(form) == 3)
                if not (sane and 1 <= width <= n and len(counts) == recipe.layout.sides and (form or max(counts) <= n)):
                    raise ValueError(f"it claims a panel of {width} columns and {counts} rows")
                extent = level._extend(width, bool(is_strip), tuple(counts), stored, checksum, form)
                plain = level._codec is None
                if stored != extent.values_bytes if plain else stored * _ZSTD_RATIO < extent.values_bytes:
                    raise ValueError(f"it claims {stored} bytes for a panel of {extent.values_bytes}")
            for path, size in zip(level._paths, level._ends(), strict=True):
                if (found := path.stat().st_size) != size:
                    raise ValueError(f"a chunk has {found} bytes, where {size} were written")
            level.seal = record["seal"]
        return level

    @property
    def disk_bytes(self) -> int:
        return sum(self._ends())

    @property
    def nbytes(self) -> int:
        return sum(extent.nbytes for extent in self.extents)

    @property
    def entries(self) -> int:
        return sum(extent.values_bytes for extent in self.extents) // self.dtype.itemsize

    def read(self, first: int, last: int, buffer: Array | None = None) -> list[Panel]:
        """Consecutive panels, in new memory or in a buffer of bytes."""
        extents = self.extents[first:last]
        values_bytes, indices_bytes = sum(e.values_bytes for e in extents), sum(e.indices_bytes for e in extents)
        if buffer is None:
            buffer = np.empty(values_bytes + indices_bytes, np.uint8)
        values, indices = buffer[:values_bytes], buffer[values_bytes : values_bytes + indices_bytes]
        layout, panels = self._recipe.layout, []
        hermitian = layout.symmetry == "hermitian"
        with self._reading(), disk.reader(self._paths[0]) as values_file, disk.reader(self._paths[1]) as indices_file:
            disk.read_into(indices_file, extents[0].indices_at, indices)
            if self._codec is None:
                disk.read_into(values_file, extents[0].values_at, values)
            for e in extents:
                own_values, values = values[: e.values_bytes], values[e.values_bytes :]
                own_indices, indices = indices[: e.indices_bytes], indices[e.indices_bytes :]
                stored = own_values
                if self._codec is not None:
                    disk.read_into(values_file, e.values_at, stored := np.empty(e.stored, np.uint8))
                if disk.checksum(stored, own_indices) != e.checksum:
                    raise ValueError("a chunk does not match its checksum")
                if self._codec is not None:
                    self._decode(stored, own_values)
                arrays = own_values.view(self.dtype), own_indices.view(np.int32)
                if e.layout == "plain":
                    panels.append(Panel(*arrays, e.width, e.counts, e.is_strip, hermitian))
                else:
                    panels.append(_LAYOUTS[e.layout](*arrays, e.width, e.counts, hermitian))
                if not panels[-1].within(layout.n):
                    raise ValueError("a panel names an unknown that does not exist")
        return panels

    def runs(self, limit: int) -> Iterator[tuple[int, int, int]]:
        """The first panel, the end and the bytes of each run of panels up to `limit` bytes, or of one panel."""
        first = size = 0
        for index, extent in enumerate(self.extents):
            if size and size + extent.nbytes > limit:
                yield first, index, size
                first, size = index, 0
            size += extent.nbytes
        if size:
            yield first, len(self.extents), size

    def check(self) -> None:
        """Read everything, the descriptions for Zarr included."""
        for first, last, _ in self.runs(2**21):
            self.read(first, last)
        with self._reading():
            for name, description in self._descriptions().items():
                zarr_format.check_array(self.folder / name, description)

    def _decode(self, stored: Array, values: Array) -> None:
        try:
            self._codec.decode(stored, out=values)  # type: ignore[union-attr]
        except RuntimeError as error:
            raise ValueError(str(error)) from None

    def _reading(self) -> Any:
        return damage_of(f"level {self.number}", self.folder.parent.parent)

    def _extend(
        self, width: int, is_strip: bool, counts: tuple[int, ...], stored: int, checksum: int, form: list[Any]
    ) -> Extent:
        """`form` is empty for a plain panel, and else has its layout and the lengths of its values and indices."""
        layout, values, indices = form or ("plain", *lengths(width, counts, is_strip))
        values_at, indices_at = self._ends()
        sizes = values * self.dtype.itemsize, 4 * indices
        self.extents.append(Extent(width, is_strip, counts, checksum, values_at, stored, indices_at, *sizes, layout))
        return self.extents[-1]

    def _ends(self) -> tuple[int, int]:
        if not self.extents:
            return 0, 0
        last = self.extents[-1]
        return last.values_at + last.stored, last.indices_at + last.indices_bytes

    def _descriptions(self) -> dict[str, disk.Json]:
        return {
            "values": zarr_format.array(self.entries, self.dtype, self._codec is not None),
            "indices": zarr_format.array(self._ends()[1] // 4, np.dtype(np.int32), False),
        }


class GrowingLevel(Level):
    """The level in hand. Its panels go to disk as they come, and can be read back, so it never has to fit."""

    folder: Path

    def __init__(self, folder: Path, number: int, recipe: Recipe) -> None:
        super().__init__(folder, number, recipe)
        self._listed: list[list[Any]] = []
        disk.remove(folder)
        with ExitStack() as files:
            paths = [folder / name / zarr_format.CHUNK for name in ("values", "indices")]
            for path in paths:
                path.parent.mkdir(parents=True)
            self._files = [files.enter_context(disk.create(path)) for path in paths]
            files.pop_all()

    def append(self, panel: Panel) -> int:
        """Returns the panel's index in the level."""
        stored = panel.values if self._codec is None else np.frombuffer(self._codec.encode(panel.values), np.uint8)
        disk.write(self._files[0], stored)
        disk.write(self._files[1], panel.indices)
        shape = panel.width, panel.is_strip, panel.counts
        form = [] if panel.layout == "plain" else [panel.layout, len(panel.values), len(panel.indices)]
        self._extend(*shape, stored.nbytes, checksum := disk.checksum(stored, panel.indices), form)
        self._listed.append([*shape, stored.nbytes, checksum, *form])
        return len(self.extents) - 1

    def commit(self) -> None:
        for file in self._files:
            disk.sync(file)
        for name, description in self._descriptions().items():
            zarr_format.finish_array(self.folder / name, description)
        record = {"plan": self._recipe.seal, "level": self.number, "panels": self._listed}
        self.seal = zarr_format.commit_group(self.folder, record)["seal"]
        self._listed = []

    def close(self) -> None:
        for file in self._files:
            with suppress(OSError):
                file.close()


def _zstd() -> Any:
    from numcodecs import Zstd

    return Zstd(level=zarr_format.ZSTD_LEVEL)
