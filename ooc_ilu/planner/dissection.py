"""A fill-reducing order of a graph: nested dissection down to small parts, and minimum fill inside those.

METIS does the same, but on one core and with 64-bit indices, and on plane meshes it takes as long as our
whole solution. docs/general-benchmarks.md compares the two.
"""

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeAlias

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Array, Indices
from ooc_ilu.kernels.graph import Graph
from ooc_ilu.kernels.minimum_degree import minimum_fill_order
from ooc_ilu.kernels.separator import separate

_TASKS = 32  # parts that are handed to the threads; smaller ones stay with their parent's
# What the cap is charged for a dissection, its coarser graphs included.
_VERTEX_BYTES = 130
_EDGE_BYTES = 16
_KEPT_BY_HEAPS = 64 * 2**20
LARGEST_DISSECTION = 2**30  # of those bytes, which take up to a minute

_Order: TypeAlias = list["Indices | Future[_Order]"]


class NoSmallSeparator(Exception):
    """The graph has no geometry, and its exact factor is out of reach."""


def dissection_bytes(vertices: int, edges: int) -> int:
    """The memory of a dissection: the graph, the parts in hand, and their coarser graphs."""
    return _VERTEX_BYTES * vertices + _EDGE_BYTES * edges


def with_heaps(nbytes: int) -> int:
    """A dissection's memory, with what the heaps of its threads keep of that, which no call gives back."""
    return nbytes + min(nbytes, _KEPT_BY_HEAPS)


def without_heaps(nbytes: int) -> int:
    """The reverse of `with_heaps`."""
    return max(nbytes // 2, nbytes - _KEPT_BY_HEAPS)


def nested_dissection(graph: Graph, is_hub: Array, threads: int, reach: float = np.inf) -> Indices:
    """The vertices in their order of elimination, the hubs last. It does not depend on the threads.

    Raises NoSmallSeparator if the first separator is larger than any mesh's, and has more than `reach` unknowns.
    """
    members, hubs = (np.flatnonzero(mask).astype(np.int32) for mask in (~is_hub, is_hub))
    with ThreadPoolExecutor(threads) as pool:
        try:
            held = [graph.induced(members) if len(hubs) else graph]
            order = _Dissection(graph, pool, reach).order(held, members, at_top=True)
            return np.concatenate([*_gathered(order), hubs])
        finally:
            pool.shutdown(cancel_futures=True)


def _gathered(order: _Order) -> list[Indices]:
    return [part for item in order for part in (_gathered(item.result()) if isinstance(item, Future) else [item])]


class _Dissection:
    """The recursion of `nested_dissection`, whose large parts go to the pool."""

    def __init__(self, graph: Graph, pool: ThreadPoolExecutor, reach: float) -> None:
        self._graph = graph
        self._pool = pool
        self._reach = reach
        self._per_thread = threading.local()

    def order(self, held: list[Graph], members: Indices, trust_rings: bool = False, at_top: bool = False) -> _Order:
        """Order the members. `held` hands over their subgraph, so that it can be let go before its parts' turn."""
        if len(members) <= tuned.UNCUT_PART or len(held[0].neighbours) == 0:
            return [self._by_minimum_fill(members)]
        part = held.pop()
        sides, trust_rings = self._cut(part, trust_rings, at_top)
        first, second, separator = (np.flatnonzero(sides == side).astype(np.int32) for side in range(3))
        if (
            at_top
            and part.weights[separator].sum() > self._reach
            and has_no_geometry(len(part), len(part.neighbours), len(separator))
        ):
            raise NoSmallSeparator
        if not (len(first) and len(second)):
            return [self._by_minimum_fill(members)]
        halves = [
            ([part.induced(half)] if len(half) > tuned.UNCUT_PART else [], members[half]) for half in (first, second)
        ]
        del part
        order: _Order = []
        for half in halves:
            if _TASKS * len(half[1]) > len(self._graph):
                order.append(self._pool.submit(self.order, *half, trust_rings))
            else:
                order += self.order(*half, trust_rings)
        return [*order, members[separator]]

    def _cut(self, part: Graph, trust_rings: bool, at_top: bool) -> tuple[Array, bool]:
        share = tuned.HEAVIER_HALF_AT_TOP if at_top else tuned.HEAVIER_HALF
        coming = self._pool.submit(separate, part, share, multilevel=True) if at_top else None
        ring, ring_cost = separate(part, share, multilevel=False)
        if trust_rings and ring_cost**3 <= tuned.RING_CHEAP * len(part.neighbours):
            return ring, True
        sides, cost = coming.result() if coming else separate(part, share, multilevel=True)
        return sides if cost < ring_cost else ring, ring_cost <= tuned.RING_AS_GOOD * cost

    def _by_minimum_fill(self, members: Indices) -> Indices:
        if not hasattr(self._per_thread, "numbers"):
            self._per_thread.numbers = np.full(len(self._graph), -1, np.int32)
        return minimum_fill_order(self._graph, members, self._per_thread.numbers)


def has_no_geometry(vertices: int, edges: float, separator: int) -> bool:
    """Whether a separator of so many vertices is larger than any mesh's.

    A mesh in space with d neighbours a vertex has a separator of under n^⅔ √d / 2, whatever its elements.
    """
    return bool(separator > vertices ** (2 / 3) * np.sqrt(edges / vertices))
