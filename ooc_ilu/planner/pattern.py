"""The whole pattern of a matrix as an undirected graph, in which unknowns that belong together are one vertex."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp

from ooc_ilu import tuned
from ooc_ilu.arrays import Array, Indices
from ooc_ilu.kernels import scan
from ooc_ilu.kernels.graph import Graph, close_up
from ooc_ilu.matrix.entries import Batch
from ooc_ilu.matrix.survey import Survey
from ooc_ilu.planner.dissection import nested_dissection
from ooc_ilu.planner.layout import inverse_permutation
from ooc_ilu.planner.scaling import Scaling

Run: TypeAlias = tuple[Graph, Indices, Indices]  # as the symbolic kernels take it


class Pattern(Protocol):
    """The graph, which is in memory or is read from the matrix whenever it is needed."""

    vertex_of: Indices  # for each unknown
    weights: Indices  # the unknowns of each vertex

    @property
    def degrees(self) -> Array:
        """The neighbours of each vertex, or a figure in proportion."""

    def dissected(self, is_hub: Array, threads: int, reach: float) -> Indices:
        """The vertices in their order of elimination, as by `nested_dissection`."""

    def runs(self, order: Indices) -> Iterator[Run]:
        """The lists of neighbours, in this order of the vertices."""


class WholePattern:
    def __init__(self, graph: Graph, vertex_of: Indices) -> None:
        self.graph = graph
        self.vertex_of = vertex_of
        self.weights = graph.weights

    @property
    def degrees(self) -> Array:
        return np.diff(self.graph.starts)

    def dissected(self, is_hub: Array, threads: int, reach: float) -> Indices:
        return nested_dissection(self.graph, is_hub, threads, reach)

    def runs(self, order: Indices) -> Iterator[Run]:
        yield self.graph, order, inverse_permutation(order)


class Vertices(NamedTuple):
    """The vertex of each row and each column, or −1 if a twin speaks for it."""

    of_row: Indices
    of_column: Indices
    of_unknown: Indices
    edges: int  # about


def twin_bytes(n: int) -> int:
    return 36 * n


def find_vertices(passes: Callable[[], Iterable[Batch]], survey: Survey, scaling: Scaling) -> Vertices:
    """Decide which unknowns are one vertex.

    The two unknowns of a pivot that has no diagonal to speak of are one. So are twins, such as the components of a
    displacement at one node, whose rows and columns have the same pattern.
    """
    n = survey.n
    unknowns = np.arange(n, dtype=np.int32)
    if scaling.column_of is not None:
        return Vertices(scaling.column_of, unknowns, unknowns, survey.entries)
    if scaling.partner is not None and scaling.is_weak is not None:
        weak = scaling.is_weak
        leader = np.where(weak & weak[scaling.partner], np.minimum(unknowns, scaling.partner), unknowns)
        vertex_of = (np.cumsum(leader == unknowns, dtype=np.int32) - 1)[leader]
        return Vertices(vertex_of, vertex_of, vertex_of, survey.entries)
    if survey.entries >= tuned.TWIN_VERTEX_ROW * n:
        first_alike = _first_alike(passes(), n)
        leads = first_alike == unknowns
        if leads.sum() <= tuned.TWIN_VERTEX_SHARE * n:
            vertex_of = (np.cumsum(leads, dtype=np.int32) - 1)[first_alike]
            speakers = np.where(leads, vertex_of, np.int32(-1))
            edges = (survey.row_counts[leads] / np.bincount(vertex_of)).sum()
            return Vertices(speakers, speakers, vertex_of, int(edges))
    return Vertices(unknowns, unknowns, unknowns, survey.entries)


def _first_alike(batches: Iterable[Batch], n: int) -> Indices:
    """For each unknown, the first whose row and column have the same patterns."""
    hashes, by_column = np.zeros(n, np.uint64), np.zeros(n, np.uint64)
    for rows, columns, values, _ in batches:
        scan.patterns(rows, columns, values, hashes)
        scan.patterns(columns, rows, values, by_column)
    by_column *= np.uint64(3)  # so that a row and a column cannot change places
    hashes += by_column
    del by_column
    order = np.argsort(hashes, kind="stable").astype(np.int32)
    hashes = hashes[order]
    is_first = np.append(True, hashes[1:] != hashes[:-1])
    del hashes
    first = np.empty(n, np.int32)
    first[order] = order[is_first][np.cumsum(is_first, dtype=np.int32) - 1]
    return first


def read_pattern(batches: Iterable[Batch], survey: Survey, vertices: Vertices) -> WholePattern:
    """Build the graph, which does not depend on the order of the entries."""
    weights = np.bincount(vertices.of_unknown).astype(np.int32)
    room = np.bincount(vertices.of_row + 1, survey.row_counts, len(weights) + 1)[1:].astype(np.int64)
    starts = np.append(0, np.cumsum(room))
    ends = starts[:-1].copy()
    neighbours = np.empty(starts[-1], np.int32)
    imbalance = sum(
        scan.link(rows, columns, values, vertices.of_row, vertices.of_column, starts, ends, neighbours)
        for rows, columns, values, _ in batches
    )
    close_up(starts, ends, neighbours)
    neighbours.resize(starts[-1], refcheck=False)
    if imbalance % 2**64:  # some edges go one way only
        indptr = starts.astype(np.int32) if starts[-1] < 2**30 else starts  # the sum may have twice the edges
        graph = sp.csr_array((np.ones(len(neighbours), bool), neighbours, indptr), shape=(len(weights),) * 2)
        graph += graph.T
        starts = graph.indptr.astype(np.int64)
        neighbours = graph.indices.astype(np.int32, copy=False)
    return WholePattern(Graph(starts, neighbours, weights), vertices.of_unknown)
