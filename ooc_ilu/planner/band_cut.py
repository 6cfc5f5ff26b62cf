"""A separator of a graph that does not fit in memory.

A few neighbours of each vertex show roughly where to cut: halfway from one end, or between clusters of vertices. Only
the *band* around that place is then read in, with one heavy vertex for all that lies on each side, and cut as any graph
is. Bands are after Chevalier and Pellegrini (2006).
"""

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ooc_ilu import tuned
from ooc_ilu.arrays import Array, Indices, Sparse
from ooc_ilu.kernels import outline
from ooc_ilu.kernels.graph import Graph
from ooc_ilu.kernels.separator import separate

BETWEEN = 2  # the side of a vertex in the band, or in the separator
_NEIGHBOURS = 8  # so a grid of differences is seen whole, and its oblique cuts are found
BYTES_PER_VERTEX = 4 * _NEIGHBOURS + 20
_CHUNK = 2**15  # vertices at a time, for the cap's sake
_BAND_ROOM = 0.8  # of the room; the rest is for vertices whose long edges jump the band


class Streamed(Protocol):
    """What `StreamedPattern` offers."""

    weights: Indices
    room: int

    def dissection_bytes(self, members: Indices) -> int: ...

    def some_neighbours(self, members: Indices, count: int) -> Indices: ...

    def straddlers(self, members: Indices, sides: Array) -> Array: ...

    def graph_of(self, members: Indices, others: Indices, groups: Indices) -> Graph: ...


def cut(pattern: Streamed, members: Indices, at_top: bool) -> Array:
    """Each member's side: 0, 1 or BETWEEN."""
    heavier = tuned.HEAVIER_HALF_AT_TOP if at_top else tuned.HEAVIER_HALF
    thickness = min(_BAND_ROOM * pattern.room / pattern.dissection_bytes(members), tuned.THICKEST_BAND)
    table = pattern.some_neighbours(members, _NEIGHBOURS)
    ring = _halfway(outline.distances_from_end(table), thickness)
    between_clusters = _between_clusters(table, pattern.weights[members], thickness, heavier)
    del table
    cuts = [_refined(pattern, members, sides, heavier, sides is not ring) for sides in (ring, between_clusters)]
    return min(cuts, key=lambda found: found[1])[0]


def _halfway(distances: Indices, thickness: float) -> Array:
    """The sides of a band that holds this share of the vertices. Those at one distance go by their numbers."""
    order = np.argsort(distances, kind="stable")
    outside = int(len(order) * (1 - thickness) / 2)
    sides = np.full(len(order), BETWEEN, np.uint8)
    sides[order[:outside]] = 0
    sides[order[len(order) - outside :]] = 1
    return sides


def _between_clusters(table: Indices, weights: Indices, thickness: float, heavier: float) -> Array:
    """The sides of a band of whole clusters: those that separate the others, and as many layers more as it may hold."""
    n = len(table)
    seeds = np.unique(np.random.default_rng(0).integers(n, size=n // tuned.CLUSTER_VERTICES + 2, dtype=np.int32))
    cluster_of = outline.nearest_seeds(table, seeds)
    sizes = np.bincount(cluster_of)
    links = _links_between(table, cluster_of, len(sizes))
    cluster_weights = np.bincount(cluster_of, weights).astype(np.int32)
    graph = Graph(links.indptr.astype(np.int64), links.indices.astype(np.int32), cluster_weights)
    sides = separate(graph, heavier, multilevel=True)[0]
    for _ in range(tuned.BAND_LAYERS):
        wider = (sides == BETWEEN) | (links @ (sides == BETWEEN))
        if sizes[wider].sum() > thickness * n:
            break
        sides[wider] = BETWEEN
    result: Array = sides[cluster_of]
    return result


def _links_between(table: Indices, cluster_of: Indices, count: int) -> Sparse:
    """The clusters' graph."""
    links = sp.csr_array((count, count), dtype=bool)
    for start in range(0, len(table), max(_CHUNK, len(table) // 64)):
        rows = slice(start, start + max(_CHUNK, len(table) // 64))
        theirs = cluster_of[table[rows]]
        ours = np.broadcast_to(cluster_of[rows, None], theirs.shape)
        crosses = (table[rows] >= 0) & (ours != theirs)
        links += sp.csr_array((np.ones(crosses.sum(), bool), (ours[crosses], theirs[crosses])), shape=links.shape)
    return links + links.T


def _refined(
    pattern: Streamed, members: Indices, sides: Array, heavier: float, multilevel: bool
) -> tuple[Array, float]:
    """The best cut within a band, and its cost. A band that is too large to read is itself the separator."""
    sides[pattern.straddlers(members, sides)] = BETWEEN
    in_band = sides == BETWEEN
    band = members[in_band]
    if pattern.dissection_bytes(band) > pattern.room or not ((sides == 0).any() and (sides == 1).any()):
        return sides, float(pattern.weights[band].sum())
    graph = pattern.graph_of(band, members[~in_band], sides[~in_band].astype(np.int32))
    found, cost = separate(graph, heavier, multilevel, end=len(band))
    sides[~in_band] = found[len(band) :][sides[~in_band]]
    sides[in_band] = found[: len(band)]
    return sides, cost
