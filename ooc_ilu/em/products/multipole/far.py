"""The far interactions: up the tree, across each tier, and down again.

Each tier is worked through in parts. So where its patterns do not fit in memory, they can wait on disk.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.em.kernels import patterns
from ooc_ilu.em.products.kernel import Kernel
from ooc_ilu.em.products.multipole import interpolation, leaves
from ooc_ilu.em.products.multipole.directions import Directions
from ooc_ilu.em.products.multipole.held import Resident, ScratchFiles, Spilled
from ooc_ilu.em.products.multipole.interpolation import Interpolation
from ooc_ilu.em.products.multipole.translation import STEPS, TILE, Translation
from ooc_ilu.em.products.multipole.tree import Octree
from ooc_ilu.runtime.threads import threaded_map

_UNKNOWNS_PER_TASK = 4096
_PART_BYTES = 2**23  # of one vector's patterns
_WITH_GAPS = 1.2  # parts come in many sizes, between which the allocator leaves room


class Part(NamedTuple):
    """Some boxes of a tier, which are all the children of their parents."""

    boxes: range
    parents: range
    tasks: list[tuple[int, int]]  # runs of the boxes


class FarField:
    """The far part of the multipole product, whose tables are made at the first product.

    `orders` holds the truncation number of each tier with far interactions.
    """

    def __init__(self, kernel: Kernel, tree: Octree, orders: list[int], dtype: np.dtype[Any], threads: int) -> None:
        self._kernel = kernel
        self._tree = tree
        self._real = np.finfo(dtype).dtype
        self._threads = threads if len(tree.order) > _UNKNOWNS_PER_TASK else 1  # or starting them takes the time
        # Not by the threads: the cuts shape the matrix products, and so their rounding.
        self._tasks = min(max(len(tree.order) // _UNKNOWNS_PER_TASK, 4), 256)
        self._files: ScratchFiles | None = None
        self.orders = orders
        self._directions = [Directions(order) for order in orders]

    @property
    def direction_count(self) -> int:
        """Over all tiers."""
        return sum(map(len, self._directions))

    @property
    def table_bytes(self) -> int:
        """What it holds between products: for each direction the translations, shifts and mirrors; and the supports."""
        each = (2 * len(STEPS) + 18) * self._real.itemsize + 64
        return each * self.direction_count + 20 * len(self._tree.order) if self.orders else 0

    @property
    def thread_bytes(self) -> int:
        """What each thread needs during a product."""
        if not self.orders:
            return 0
        size = self._real.itemsize
        return interpolation.scratch_bytes(self._directions[-1], size) + 1000 * (TILE + len(self._directions[0])) * size

    def vector_bytes(self) -> list[int]:
        """The patterns of one vector, when those of 0, 1, … tiers from the leaves up are on disk."""
        sizes = [len(tier) * self._box_bytes(m) for m, tier in enumerate(self._tree.tiers[: len(self.orders)])]

        def in_memory(held: list[int]) -> int:
            """The bytes of the tiers in memory: all on the way up, and fewer and fewer on the way down."""
            return max((sum(held[: m + 2]) + held[m] for m in range(len(held))), default=0)

        parts = [int(_WITH_GAPS * size) for size in self._part_bytes]
        ways = [in_memory(sizes[m:]) + max(parts[:m], default=0) for m in range(len(sizes) + 1)]
        making_tables = 200 * max(map(len, self._directions), default=0)  # before the first patterns
        return [max(way, making_tables) for way in ways]

    def add_product(self, X: Array, Y: Array, way: int, scratch: Path, kernel: Kernel | None = None) -> None:
        """Y += Z_far X, for (n, k) arrays in the tree's order. `way` is the number of tiers that go to disk.

        The tables serve any equation on this mesh and wavelength, so `kernel` may name another.
        """
        if not self.orders:
            return
        tiers = self._tree.tiers
        top = len(self.orders) - 1
        strips = self._tree.first_strips
        kernel = kernel or self._kernel
        supports, waves, steps, _ = self._tables

        def room_for(m: int) -> Resident | Spilled:
            shape = len(tiers[m]), X.shape[1], 2, 2, len(self._directions[m])
            if m >= way:
                return Resident(shape, self._real)
            held = Spilled(shape, self._real, scratch, files)
            stack.callback(held.close)
            return held

        def on_leaves(work: Callable[..., None], part: Part, *arguments: Any) -> None:
            self._run([strips[list(task)] for task in part.tasks], work, supports, waves, *arguments, part.boxes.start)

        def resample(m: int, part: Part, children: Array, parents: Array, upward: bool) -> None:
            firsts = part.boxes.start, part.parents.start
            self._run(part.tasks, patterns.resample, steps[m], children, parents, *firsts, upward)

        with self.keeping_files() as files, ExitStack() as stack:
            outgoing = [room_for(m) for m in range(top + 1)]
            for m, held in enumerate(outgoing):
                for part in self._parts(m, m < way) if m < top or m == 0 else ():
                    F = held.get(part.boxes) if m else held.blank(part.boxes)
                    if m == 0:
                        on_leaves(patterns.radiate, part, X, F)
                        held.put(part.boxes, F)
                    if m < top:
                        above = outgoing[m + 1].blank(part.parents)
                        resample(m, part, F, above, upward=True)
                        outgoing[m + 1].put(part.parents, above)
                        del above
                    del F
            from_parents = None
            for m in range(top, -1, -1):
                incoming = room_for(m)
                for part in self._parts(m, m < way):
                    G = incoming.blank(part.boxes)
                    if from_parents is None:
                        G.fill(0)
                    else:
                        resample(m, part, G, from_parents.get(part.parents), upward=False)
                    self._translate(m, part, *outgoing[m].gather(self._sources(m, part)), G)
                    if m:
                        incoming.put(part.boxes, G)
                    else:
                        on_leaves(patterns.receive, part, kernel.alpha, kernel.normals, G, Y)
                    del G
                outgoing[m].close()
                from_parents = incoming

    @contextmanager
    def keeping_files(self) -> Iterator[ScratchFiles]:
        """The products inside this share their scratch files."""
        if self._files is not None:
            yield self._files
            return
        with closing(ScratchFiles()) as self._files:
            try:
                yield self._files
            finally:
                self._files = None

    def _box_bytes(self, m: int) -> int:
        return 4 * self._real.itemsize * len(self._directions[m]) if m < len(self.orders) else 0

    def _parts(self, m: int, are_small: bool) -> list[Part]:
        starts = self._tree.tiers[m + 1].starts
        cuts = np.unique(np.linspace(0, len(starts) - 1, self._tasks + 1).astype(int))
        box_bytes = self._box_bytes(m) if are_small else 0  # or else all is one part
        numbers = starts[cuts[:-1]].astype(np.int64) * box_bytes // _PART_BYTES
        parts = []
        for first, last in pairwise([*np.unique(numbers, return_index=True)[1].tolist(), len(numbers)]):
            bounds = starts[cuts[first : last + 1]].tolist()
            parts.append(Part(range(bounds[0], bounds[-1]), range(cuts[first], cuts[last]), list(pairwise(bounds))))
        return parts

    def _sources(self, m: int, part: Part) -> Array:
        """Flags the boxes whose parents touch the part's."""
        parents = self._tree.tiers[m + 1]
        touching = np.zeros(len(parents) + 1, bool)
        touching[parents.neighbours[part.parents.start : part.parents.stop]] = True
        return np.repeat(touching[:-1], np.diff(parents.starts))

    @cached_property
    def _part_bytes(self) -> list[int]:
        """For each tier, the most that a part takes, with its parents or its sources."""
        return [
            max(
                len(part.boxes) * self._box_bytes(m)
                + max(
                    len(part.parents) * self._box_bytes(m + 1), int(self._sources(m, part).sum()) * self._box_bytes(m)
                )
                for part in self._parts(m, are_small=True)
            )
            for m in range(len(self.orders))
        ]

    def _run(self, tasks: list[Any], work: Callable[..., None], *arguments: Any) -> None:
        threaded_map(lambda task: work(*task, *arguments), tasks, self._threads)

    def _translate(self, m: int, part: Part, F: Array, places: Array, G: Array) -> None:
        count = -(-F.shape[-1] // TILE)
        tiles = [*(np.linspace(0, F.shape[-1] // 16, count + 1)[:-1].astype(int) * 16).tolist(), F.shape[-1]]
        runs = np.linspace(part.boxes.start, part.boxes.stop, -(-min(len(part.tasks), 16) // count) + 1).astype(int)
        tasks = [(*run, *tile) for tile in pairwise(tiles) for run in pairwise(runs.tolist())]
        self._run(tasks, patterns.translate, self._tables[3][m], F, places, G, part.boxes.start)

    @cached_property
    def _tables(self) -> tuple[leaves.Supports, leaves.Waves, list[Interpolation], list[Translation]]:
        k, real, directions = self._kernel.k, self._real, self._directions
        families = list(pairwise(self._tree.tiers))
        between = partial(Interpolation.of, k=k, real=real)
        across = partial(Translation.of, k=k, real=real, threads=self._threads)
        return (
            leaves.Supports.of(self._kernel.assembler.basis, self._tree),
            leaves.Waves.of(directions[0], k, real),
            [between(*tiers, *pair) for tiers, pair in zip(families, pairwise(directions), strict=False)],
            [across(*tiers, sampled) for tiers, sampled in zip(families, directions, strict=True)],
        )
