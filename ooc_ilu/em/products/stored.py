"""The near field on disk. A strip's rows all have the same columns, so it is one dense block, with no indices."""

import copy
import logging
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ooc_ilu.arrays import Array, Indices, Offsets, Sparse
from ooc_ilu.em.arguments import unknown_numbers
from ooc_ilu.em.kernels import strips
from ooc_ilu.em.products.boxed import Boxed
from ooc_ilu.em.products.kernel import Kernel
from ooc_ilu.errors import InputError, StoreError
from ooc_ilu.matrix.entries import Batch, EntryStream
from ooc_ilu.planner.layout import inverse_permutation
from ooc_ilu.runtime import cluster, disk
from ooc_ilu.runtime.memory import format_size
from ooc_ilu.runtime.progress import meter
from ooc_ilu.runtime.temporary import is_writable
from ooc_ilu.runtime.threads import serial_blas, threaded_map
from ooc_ilu.store.folder import StorePath, overhead_of
from ooc_ilu.store.shelf import Item, Shelf

log = logging.getLogger("ooc_ilu")

_CHUNK_ENTRIES = 2**19  # about so many are committed together
# For each thread: the tables of a strip and its entries; and a chunk, with a strip of it widened.
ASSEMBLY_BYTES, PRODUCT_BYTES = 24 * 2**20, 12 * 2**20


class StoredNearField(EntryStream):
    """A `BlockSource` for `ooc_ilu.factor`, and the near part of a product. `boxes` names each unknown's leaf."""

    name = "the near field"
    _unit = 0.0

    def __init__(
        self, kernel: Kernel, tree: Boxed, store: StorePath, dtype: np.dtype[Any], threads: int, unit: float = 0
    ) -> None:
        """With a `unit`, the entries are kept as multiples of it in half precision, unless they were begun in full."""
        self.shape = (len(tree.order), len(tree.order))
        self.dtype = dtype
        job = kernel.job | {"boxes": tree.tiers[0].side, "precision": dtype.name}
        self._unit = 0 if Shelf(store, "near field", job).version == 1 else unit
        job |= {"unit": self._unit} if self._unit else {}
        self.fingerprint = f"stored-near-field-{disk.seal(job)['seal']}"
        self._kernel = kernel
        self._tree = tree
        self._threads = threads
        self._shelf = Shelf(store, "near field", job)
        self.overhead = overhead_of(self._shelf.path)
        self._offsets = np.append(0, np.cumsum(np.diff(tree.strip_starts) * tree.widths[tree.strip_leaf]))
        self.entries = int(self._offsets[-1])
        cuts = self._offsets.searchsorted(np.arange(0, self.entries, _CHUNK_ENTRIES))
        self._first_strips = np.unique(np.append(cuts, len(tree.strip_leaf)))  # of each chunk
        self._chunks: dict[int, Item] = {}
        self._kept: dict[int, Array | None] = {}

    def for_kernel(self, kernel: Kernel, store: StorePath) -> "StoredNearField":
        """That of another equation, in the same boxes and precision."""
        return StoredNearField(kernel, self._tree, store, self.dtype, self._threads, self._unit)

    def __repr__(self) -> str:
        size = format_size(self.nbytes)
        return f"<Near field of {self.shape[0]:,} unknowns, {self.entries:,} entries, {size} at {self._shelf.path}>"

    @property
    def nbytes(self) -> int:
        return self.entries * self._entry_bytes

    @property
    def expected_entries(self) -> int:  # type: ignore[override]
        return self.entries

    @property
    def _entry_bytes(self) -> int:
        return 4 if self._unit else self.dtype.itemsize

    @property
    def boxes(self) -> Offsets:
        return self._tree.tiers[0].starts.searchsorted(self._position, side="right") - 1

    @cached_property
    def _position(self) -> Indices:
        return inverse_permutation(self._tree.order)

    def key(self) -> str:
        return f"source {self.shape} {self.dtype} {self.fingerprint}"

    def scratch_folder(self) -> Path:
        """A folder for scratch files: the store if it can, as the system's temporary one may be in memory."""
        folder = self._shelf.path
        return folder if isinstance(folder, Path) and is_writable(folder) else Path(tempfile.gettempdir())

    def is_begun(self) -> bool:
        return self._shelf.is_begun()

    def assemble(self, progress: bool, overwrite: bool, client: cluster.Client | None) -> None:
        """Make the chunks that are missing or damaged."""
        names = [str(chunk) for chunk in range(len(self._first_strips) - 1)]
        found = threaded_map(self._find, range(len(names)), self._threads)
        self._chunks = {chunk: item for chunk, item in enumerate(found) if item}
        if len(self._chunks) == len(names):  # with no lock: it may be read-only
            return
        done = sum(item.nbytes for item in self._chunks.values())
        with self._shelf.claim(overwrite), meter(progress, "near field", self.nbytes, "B", done) as advance:
            for name in self._shelf.names():
                if name.isdecimal() and int(name) not in self._chunks:
                    self._shelf.discard(name)
            self._require_disk(self.nbytes - done)
            log.info("assembling the near field, of which %d of %d chunks are on disk", len(self._chunks), len(names))

            todo = [chunk for chunk, item in enumerate(found) if not item]
            if client is None:
                threaded_map(lambda chunk: advance(self._make(chunk)), todo, self._threads)
            else:
                self._make_on_cluster(client, todo, advance)

    def _make_on_cluster(self, client: cluster.Client, todo: list[int], advance: Callable[[int], object]) -> None:
        cluster.workers(client)
        shared = cluster.submit(client, copy.copy, self)
        tasks = [cluster.submit(client, StoredNearField.make_on_worker, shared, chunk) for chunk in todo]
        for size in cluster.as_finished(client, tasks):
            advance(size)
        found = threaded_map(self._find, todo, self._threads)
        for chunk, item in zip(todo, found, strict=True):
            if item is None:
                raise StoreError(f"the workers' near field is not in {self._shelf.path}. Use a folder that all see")
            self._chunks[chunk] = item

    def _find(self, chunk: int) -> Item | None:
        """A chunk on the shelf, if it has the type and the strips that the kernels take for granted."""
        first, last = self._first_strips[chunk : chunk + 2]
        starts = (self._offsets[first : last + 1] - self._offsets[first]) * (2 if self._unit else 1)
        dtype = np.dtype("f2") if self._unit else self.dtype
        return self._shelf.get(str(chunk), lambda item: item.dtype == dtype and np.array_equal(item.starts, starts))

    def make_on_worker(self, chunk: int) -> int:
        path = self._shelf.path
        if not path.exists():
            raise StoreError(f"a worker finds no store at {path}. Use a folder that all workers see, or a URL")
        with serial_blas():
            return self._make(chunk)

    def _make(self, chunk: int) -> int:
        """Assemble and commit a chunk, and return its bytes."""
        self._chunks[chunk] = self._shelf.put(
            str(chunk), self._blocks(chunk), np.dtype("f2") if self._unit else self.dtype
        )
        return self._chunks[chunk].nbytes

    def keep(self, room: int) -> None:
        """Let the first chunks stay in memory once they are read, as far as `room` goes."""
        ends = self._offsets[self._first_strips[1:]] * self._entry_bytes
        self._kept = {chunk: self._kept.get(chunk) for chunk in range(ends.searchsorted(room, side="right"))}

    def product(self, X: Array) -> Array:
        """The near field times an (n, k) array in the tree's order."""
        Y = np.empty_like(X)

        def multiply(chunk: int) -> None:
            if (values := self._kept.get(chunk)) is None:
                values = self._chunks[chunk].read()
                if chunk in self._kept:
                    self._kept[chunk] = values
            strips.multiply(
                values, self._unit, self._tree, self._first_strips[chunk], self._first_strips[chunk + 1], X, Y
            )

        threaded_map(multiply, range(len(self._chunks)), self._threads)
        return Y

    def batches(self, size: int, after: int | None = None) -> Iterator[Batch]:
        """The entries as they lie on disk. A bookmark is the number of them read."""
        done = after or 0
        while done < self.entries:
            first = int(self._offsets.searchsorted(done, side="right")) - 1
            fitting = int(self._offsets.searchsorted(self._offsets[first] + size, side="right")) - 1
            last = min(max(fitting, first + 1), self._first_strips[self._first_strips.searchsorted(first, "right")])
            values = self._read(first, last)
            rows, columns = strips.places(self._tree, first, last, len(values))
            for start in range(done - self._offsets[first], len(values), size):
                part = slice(start, start + size)
                done += len(values[part])
                yield Batch(rows[part], columns[part], values[part], done)

    def rows(self, indices: Offsets) -> Sparse:
        """These rows, as a csr_array with sorted columns. Any rows will do; consecutive ones are the fastest."""
        tree = self._tree
        positions = self._position[unknown_numbers("indices", indices, self.shape[0])]
        owners = tree.strip_starts.searchsorted(positions, side="right") - 1
        starts = np.append(0, np.cumsum(tree.widths[tree.strip_leaf[owners]]))
        index_type = np.int32 if starts[-1] < 2**31 else np.int64
        values, columns = np.empty(starts[-1], self.dtype), np.empty(starts[-1], index_type)
        by_strip = np.argsort(owners, kind="stable")
        for members in np.split(by_strip, np.flatnonzero(np.diff(owners[by_strip])) + 1) if len(owners) else []:
            strip = int(owners[members[0]])
            unknowns = tree.columns(strip)
            ascending = np.argsort(unknowns)
            block = self._read(strip, strip + 1).reshape(-1, len(unknowns))
            places = starts[members, None] + np.arange(len(unknowns))
            values[places] = block[np.ix_(positions[members] - tree.strip_starts[strip], ascending)]
            columns[places] = unknowns[ascending]
        return sp.csr_array((values, columns, starts.astype(index_type)), shape=(len(positions), self.shape[1]))

    def _read(self, first: int, last: int) -> Array:
        """Strips of one chunk, in working precision."""
        chunk = int(self._first_strips.searchsorted(first, side="right")) - 1
        values = self._chunks[chunk].read(first - self._first_strips[chunk], last - self._first_strips[chunk])
        return strips.widen(values, self._unit) if self._unit else values

    def _block(self, strip: int) -> Array:
        return self._kernel.assembler.block(self._tree.rows(strip), self._tree.columns(strip))

    def _blocks(self, chunk: int) -> Iterator[Array]:
        for strip in range(*self._first_strips[chunk : chunk + 2]):
            block = self._block(strip)
            rounded = strips.narrow(block, self._unit) if self._unit else block
            if rounded is None:
                raise InputError("The mesh is too uneven for a near field in half precision. Ask for 4 digits.")
            yield rounded

    def _require_disk(self, needed: int) -> None:
        if isinstance(self._shelf.path, Path) and needed > (free := shutil.disk_usage(self._shelf.path).free):
            raise StoreError(
                f"the near field needs {format_size(needed)} more on the disk of {self._shelf.path}, which has "
                f"{format_size(free)} free. It has {self.entries // self.shape[0]:,} entries a row, where a mesh at a "
                "tenth of a wavelength has about 200. Free some space, or mesh more evenly and no finer than need be"
            )
