"""The near field on disk. A strip's rows all have the same columns, so it is one dense block, with no indices."""

import copy
import logging
import shutil
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ooc_ilu import cluster, disk
from ooc_ilu.arrays import Array, Indices, Offsets, Sparse
from ooc_ilu.em.checks import unknown_numbers
from ooc_ilu.em.jit import compiled, threaded_map
from ooc_ilu.em.multipole.kernel import Kernel
from ooc_ilu.em.multipole.tree import Octree
from ooc_ilu.errors import StoreError
from ooc_ilu.memory import format_size
from ooc_ilu.progress import meter
from ooc_ilu.store.folder import StorePath, overhead_of
from ooc_ilu.store.shelf import Item, Shelf
from ooc_ilu.threads import serial_blas

log = logging.getLogger("ooc_ilu")

_CHUNK_ENTRIES = 2**19  # about so many are committed together
THREAD_BYTES = 24 * 2**20  # a chunk in double precision, and the tables of its assembly


class StoredNearField:
    """A `BlockSource` for `ooc_ilu.factor`, and the near part of a product. `boxes` names each unknown's leaf."""

    def __init__(self, kernel: Kernel, tree: Octree, store: StorePath, dtype: np.dtype[Any], threads: int) -> None:
        self.shape, self.dtype = (len(tree.order), len(tree.order)), dtype
        job = kernel.job | {"boxes": tree.tiers[0].side, "precision": dtype.name}
        self.fingerprint = f"stored-near-field-{disk.seal(job)['seal']}"
        self._kernel, self._tree, self._threads, self._shelf = kernel, tree, threads, Shelf(store, "near field", job)
        self.overhead = overhead_of(self._shelf.path)
        self._offsets = np.append(0, np.cumsum(np.diff(tree.strip_starts) * tree.widths[tree.strip_leaf]))
        self.entries = int(self._offsets[-1])
        cuts = self._offsets.searchsorted(np.arange(0, self.entries, _CHUNK_ENTRIES))
        self._first_strips = np.unique(np.append(cuts, len(tree.strip_leaf)))  # of each chunk
        self._position = np.argsort(tree.order).astype(np.int32)
        self._chunks: dict[int, Item] = {}
        self._kept: dict[int, Array | None] = {}

    def __repr__(self) -> str:
        size = format_size(self.nbytes)
        return f"<Near field of {self.shape[0]:,} unknowns, {self.entries:,} entries, {size} at {self._shelf.path}>"

    @property
    def nbytes(self) -> int:
        return self.entries * self.dtype.itemsize

    @property
    def boxes(self) -> Offsets:
        return self._tree.tiers[0].starts.searchsorted(self._position, side="right") - 1

    def is_begun(self) -> bool:
        return self._shelf.is_begun()

    def assemble(self, progress: bool, overwrite: bool, client: cluster.Client | None) -> None:
        """Make the chunks that are missing or damaged."""
        names = [str(chunk) for chunk in range(len(self._first_strips) - 1)]
        found = threaded_map(self._shelf.get, names, self._threads)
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
        tasks = [cluster.submit(client, _make_task, shared, chunk) for chunk in todo]
        for size in cluster.as_finished(client, tasks):
            advance(size)
        found = threaded_map(self._shelf.get, [str(chunk) for chunk in todo], self._threads)
        for chunk, item in zip(todo, found, strict=True):
            if item is None:
                raise StoreError(f"the workers' near field is not in {self._shelf.path}. Use a folder that all see")
            self._chunks[chunk] = item

    def _make(self, chunk: int) -> int:
        """Returns its bytes."""
        self._chunks[chunk] = self._shelf.put(str(chunk), self._blocks(chunk), self.dtype)
        return self._chunks[chunk].nbytes

    def keep(self, room: int) -> None:
        """Let the first chunks stay in memory once they are read, as far as `room` goes."""
        ends = self._offsets[self._first_strips[1:]] * self.dtype.itemsize
        self._kept = {chunk: self._kept.get(chunk) for chunk in range(ends.searchsorted(room, side="right"))}

    def product(self, X: Array) -> Array:
        """For an (n, k) array in the tree's order."""
        tree, leaves, Y = self._tree, self._tree.tiers[0], np.empty_like(X)

        def multiply(chunk: int) -> None:
            if (values := self._kept.get(chunk)) is None:
                values = self._chunks[chunk].read()
                if chunk in self._kept:
                    self._kept[chunk] = values
            first, last = self._first_strips[chunk : chunk + 2]
            _multiply(
                values,
                tree.strip_starts[first : last + 1],
                tree.strip_leaf[first:last],
                leaves.starts,
                leaves.neighbours,
                X,
                Y,
            )

        threaded_map(multiply, range(len(self._chunks)), self._threads)
        return Y

    def rows(self, indices: Offsets) -> Sparse:
        """These rows, as a csr_array with sorted columns. Any rows will do; consecutive ones are the fastest."""
        tree, leaves = self._tree, self._tree.tiers[0]
        positions = self._position[unknown_numbers("indices", indices, self.shape[0])]
        strips = tree.strip_starts.searchsorted(positions, side="right") - 1
        starts = np.append(0, np.cumsum(tree.widths[tree.strip_leaf[strips]]))
        index_type = np.int32 if starts[-1] < 2**31 else np.int64
        values, columns = np.empty(starts[-1], self.dtype), np.empty(starts[-1], index_type)

        by_strip, wanted = np.argsort(strips, kind="stable"), np.unique(strips)
        chunks, ordered = self._first_strips.searchsorted(wanted, side="right") - 1, strips[by_strip]
        breaks = np.flatnonzero((np.diff(wanted, prepend=-2) > 1) | (np.diff(chunks, prepend=-1) > 0))
        for a, b in pairwise([*breaks.tolist(), len(wanted)]):  # runs of strips that lie together on disk
            first, last, chunk = int(wanted[a]), int(wanted[b - 1]) + 1, int(chunks[a])
            stored = self._chunks[chunk].read(first - self._first_strips[chunk], last - self._first_strips[chunk])
            own = by_strip[slice(*ordered.searchsorted([first, last]))]
            leaf, row = tree.strip_leaf[strips[own]], positions[own] - tree.strip_starts[strips[own]]
            at = self._offsets[strips[own]] - self._offsets[first] + row * tree.widths[leaf]
            _copy_rows(stored, at, leaf, leaves.starts, leaves.neighbours, tree.order, starts[own], values, columns)
        return sp.csr_array((values, columns, starts.astype(index_type)), shape=(len(positions), self.shape[1]))

    def _blocks(self, chunk: int) -> Iterator[Array]:
        tree, leaves = self._tree, self._tree.tiers[0]
        for strip in range(*self._first_strips[chunk : chunk + 2]):
            rows = tree.order[tree.strip_starts[strip] : tree.strip_starts[strip + 1]]
            columns = tree.order[_around(tree.strip_leaf[strip], leaves.starts, leaves.neighbours)]
            yield self._kernel.assembler.block(rows.astype(np.int64), columns.astype(np.int64))

    def _require_disk(self, needed: int) -> None:
        if isinstance(self._shelf.path, Path) and needed > (free := shutil.disk_usage(self._shelf.path).free):
            raise StoreError(
                f"the near field needs {format_size(needed)} more on the disk of {self._shelf.path}, which has "
                f"{format_size(free)} free. It has {self.entries // self.shape[0]:,} entries a row, where a mesh at a "
                "tenth of a wavelength has about 200. Free some space, or mesh more evenly and no finer than need be"
            )


def _make_task(near: StoredNearField, chunk: int) -> int:
    if not near._shelf.path.exists():
        raise StoreError(f"a worker finds no store at {near._shelf.path}. Use a folder that all workers see, or a URL")
    with serial_blas():
        return near._make(chunk)


@compiled
def _around(leaf: int, starts: Indices, neighbours: Indices) -> Offsets:
    """The columns of a leaf's strips."""
    count = 0
    for box in neighbours[leaf]:
        count += starts[box + 1] - starts[box] if box >= 0 else 0
    columns, count = np.empty(count, np.int64), 0
    for box in neighbours[leaf]:
        for column in range(starts[box], starts[box + 1] if box >= 0 else 0):
            columns[count], count = column, count + 1
    return columns


@compiled
def _multiply(
    values: Array, strip_starts: Offsets, strip_leaf: Offsets, starts: Indices, neighbours: Indices, X: Array, Y: Array
) -> None:
    at = 0
    for strip, leaf in enumerate(strip_leaf):
        top, bottom, columns = strip_starts[strip], strip_starts[strip + 1], _around(leaf, starts, neighbours)
        block = values[at : at + (bottom - top) * len(columns)].reshape(bottom - top, len(columns))
        gathered = np.empty((len(columns), X.shape[1]), X.dtype)
        for i, column in enumerate(columns):
            for v in range(X.shape[1]):
                gathered[i, v] = X[column, v]
        if X.shape[1] == 1:
            np.dot(block, gathered.reshape(-1), Y[top:bottom].reshape(-1))
        else:
            np.dot(block, gathered, Y[top:bottom])
        at += block.size


@compiled
def _copy_rows(
    stored: Array,
    sources: Offsets,
    leaves: Offsets,
    starts: Indices,
    neighbours: Indices,
    order: Indices,
    targets: Offsets,
    values: Array,
    columns: Array,
) -> None:
    """Rows of the given leaves go from their places in `stored` to those in a CSR array, in the caller's numbering."""
    for row, leaf in enumerate(leaves):
        if row == 0 or leaf != leaves[row - 1]:
            unknowns = order[_around(leaf, starts, neighbours)]
            ascending = np.argsort(unknowns)
        for i, place in enumerate(ascending):
            values[targets[row] + i], columns[targets[row] + i] = stored[sources[row] + place], unknowns[place]
