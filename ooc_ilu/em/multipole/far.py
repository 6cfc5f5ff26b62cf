"""The far interactions: up the tree, across each tier, and down again."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.em.jit import threaded_map
from ooc_ilu.em.multipole import interpolation, leaves
from ooc_ilu.em.multipole.directions import Directions
from ooc_ilu.em.multipole.interpolation import Interpolation, aggregate, disaggregate
from ooc_ilu.em.multipole.kernel import Kernel
from ooc_ilu.em.multipole.translation import TILE, Translation, translate
from ooc_ilu.em.multipole.tree import Octree

_UNKNOWNS_PER_TASK = 4096


class FarField:
    """`orders` holds the truncation number of each tier with far interactions. Tables are made at the first product."""

    def __init__(self, kernel: Kernel, tree: Octree, orders: list[int], dtype: np.dtype[Any], threads: int) -> None:
        self._kernel, self._tree, self._real = kernel, tree, np.finfo(dtype).dtype
        self._threads = threads if len(tree.order) > _UNKNOWNS_PER_TASK else 1  # or starting them takes the time
        # Not by the threads: the cuts shape the matrix products, and so their rounding.
        self._tasks = min(max(len(tree.order) // _UNKNOWNS_PER_TASK, 4), 256)
        self.orders, self._directions = orders, [Directions(order) for order in orders]

    @property
    def translation_bytes(self) -> int:
        return sum((148 * self._real.itemsize + 32) * len(directions) for directions in self._directions)

    @property
    def table_bytes(self) -> int:
        """What it holds between products, and what the threads need during one."""
        if not self.orders:
            return 0
        size, top = self._real.itemsize, self._directions[-1]
        scratch = interpolation.scratch_bytes(top, size) + 1000 * (TILE + len(self._directions[0])) * size
        return self.translation_bytes + 20 * len(self._tree.order) + self._threads * scratch + 200 * len(top)

    @property
    def vector_bytes(self) -> int:
        """The patterns of one vector: those of all tiers on the way up, and fewer and fewer on the way down."""
        sizes = [
            4 * self._real.itemsize * len(t) * len(d) for t, d in zip(self._tree.tiers, self._directions, strict=False)
        ]
        return max((sum(sizes[: m + 2]) + sizes[m] for m in range(len(sizes))), default=0)

    def add_product(self, X: Array, Y: Array) -> None:
        """Y += Z_far X, for (n, k) arrays in the tree's order."""
        if not self.orders:
            return
        tree, tiers, top = self._tree, self._tree.tiers, len(self.orders) - 1
        supports, waves, steps, translations = self._tables

        def empty(m: int) -> Array:
            """Not zeros: adding to the system's lazy ones faults twice on each page, and stops the other cores."""
            return np.empty((len(tiers[m]), X.shape[1], 2, 2, len(self._directions[m])), self._real)

        outgoing = [empty(0)]
        self._share(tree.first_strips, leaves.radiate, supports, waves, X, outgoing[0])
        for m in range(top):
            outgoing.append(empty(m + 1))
            self._share(tiers[m + 1].starts, aggregate, steps[m], outgoing[m], outgoing[m + 1])
        for m in range(top, -1, -1):
            if m == top:
                (incoming := empty(m)).fill(0)
            else:
                from_parents, incoming = incoming, empty(m)
                self._share(tiers[m + 1].starts, disaggregate, steps[m], incoming, from_parents)
                del from_parents
            self._translate(translations[m], outgoing.pop(), incoming)
        kernel = self._kernel
        self._share(tree.first_strips, leaves.receive, supports, waves, kernel.alpha, kernel.normals, incoming, Y)

    def _share(self, starts: Array, work: Callable[..., None], *arguments: Any) -> None:
        """Call work(first, last, *arguments) on runs of items, cut only at `starts` so that no two write to one box."""
        cuts = np.unique(starts[np.linspace(0, len(starts) - 1, self._tasks + 1).astype(int)]).tolist()
        threaded_map(lambda run: work(*run, *arguments), list(pairwise(cuts)), self._threads)

    def _translate(self, translation: Translation, F: Array, G: Array) -> None:
        count = -(-F.shape[-1] // TILE)
        tiles = (np.linspace(0, F.shape[-1] // 8, count + 1).astype(int) * 8).tolist()
        runs = np.linspace(0, len(F), -(-self._tasks // count) + 1).astype(int).tolist()
        tasks = [(*run, *tile) for tile in pairwise(tiles) for run in pairwise(runs)]
        threaded_map(lambda task: translate(*task, translation, F, G), tasks, self._threads)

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
            [across(*tiers, own) for tiers, own in zip(families, directions, strict=True)],
        )
