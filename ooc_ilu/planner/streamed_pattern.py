"""A graph that does not fit in memory. Whatever is needed of it is read from the matrix, in one pass each time.

Parts that are too large are cut as `band_cut` says, and each that fits is read in and dissected as usual.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ooc_ilu.arrays import Array, Indices
from ooc_ilu.kernels import outline, scan
from ooc_ilu.kernels.graph import Graph, close_up
from ooc_ilu.matrix.entries import Batch
from ooc_ilu.planner import band_cut
from ooc_ilu.planner.dissection import NoSmallSeparator, dissection_bytes, has_no_geometry, nested_dissection
from ooc_ilu.planner.layout import inverse_permutation
from ooc_ilu.planner.pattern import Run, Vertices
from ooc_ilu.runtime.memory import release_freed
from ooc_ilu.runtime.milestones import Milestones

_LIST_BYTES = 24  # for each vertex of a run, beside its neighbours
_SYMBOLIC_BYTES = 34  # for each vertex of the graph, which the kernels take beside a run


class StreamedPattern:
    def __init__(
        self,
        passes: Callable[[], Iterable[Batch]],
        vertices: Vertices,
        is_mirrored: bool,
        room: int,
        milestones: Milestones,
    ) -> None:
        """In a pattern that `is_mirrored`, many edges come from one entry and not from two."""
        self.vertex_of = vertices.of_unknown
        self.weights = np.bincount(vertices.of_unknown).astype(np.int32)
        self.room = room
        self._passes = passes
        self._vertices = vertices
        self._milestones = milestones
        self._links_to_edge = 1 if is_mirrored else 2
        self._links = np.zeros(len(self.weights), np.int32)  # the entries in each vertex's row and column
        for rows, columns, values, _ in passes():
            scan.count_links(rows, columns, values, vertices.of_row, vertices.of_column, self._links)

    @property
    def degrees(self) -> Array:
        return self._links // self._links_to_edge

    def dissected(self, is_hub: Array, threads: int, reach: float) -> Indices:
        is_cut_out = is_hub.copy()
        members = [np.flatnonzero(~is_hub).astype(np.int32)]
        parts = self._ordered(members, is_cut_out, "part", threads, reach)
        return np.concatenate([*parts, np.flatnonzero(is_hub).astype(np.int32)])

    def runs(self, order: Indices) -> Iterator[Run]:
        position = inverse_permutation(order)
        as_it_is = np.arange(len(order), dtype=np.int32)
        ends = np.cumsum(4 * self._links[order].astype(np.int64) + _LIST_BYTES)
        room = max(self.room - _SYMBOLIC_BYTES * len(order), self.room // 4)
        cuts = np.unique([0, *ends.searchsorted(np.arange(room, ends[-1], room)), len(order)]).tolist()
        del ends
        for first, last in pairwise(cuts):
            release_freed()
            members = order[first:last]
            yield (
                Graph(*self._lists(members, position, first), self.weights[members]),
                as_it_is[: len(members)],
                as_it_is,
            )

    def dissection_bytes(self, members: Indices) -> int:
        return dissection_bytes(len(members), int(self._links[members].sum(dtype=np.int64)) // self._links_to_edge)

    def some_neighbours(self, members: Indices, count: int) -> Indices:
        """A table of up to so many neighbours of each member. All go by their places among the members."""
        table = np.full((len(members), count), -1, np.int32)
        of_row, of_column = self._renumbered(self._places(members))
        for rows, columns, values, _ in self._passes():
            ends = of_row[rows], of_column[columns]
            outline.draw_neighbours(*ends, values, table)
            if self._links_to_edge == 1:
                outline.draw_neighbours(ends[1], ends[0], values, table)
        return table

    def straddlers(self, members: Indices, sides: Array) -> Array:
        """Which members of side 0 have a neighbour on side 1."""
        marks = np.zeros(len(members), np.uint8)
        of_row, of_column = self._renumbered(self._places(members))
        for rows, columns, values, _ in self._passes():
            scan.straddle(rows, columns, values, of_row, of_column, sides, marks)
        return marks.view(bool)

    def graph_of(self, members: Indices, others: Indices, groups: Indices) -> Graph:
        """The members, followed by one vertex for each group of `others`. There are no edges among the groups."""
        count = len(members)
        places = self._places(members)
        places[others] = count + groups
        starts, neighbours = self._lists(members, places, 0)
        del places
        group_weights = np.bincount(groups, self.weights[others]).astype(np.int32)
        outward = np.flatnonzero(neighbours >= count)
        ends = neighbours[outward] - count, starts.searchsorted(outward, side="right") - 1
        inward = sp.csr_array((np.ones(len(outward), bool), ends), shape=(len(group_weights), count))
        return Graph(
            np.append(starts, starts[-1] + inward.indptr[1:]),
            np.concatenate([neighbours, inward.indices], dtype=np.int32, casting="same_kind"),
            np.append(self.weights[members], group_weights),
        )

    def _ordered(self, held: list[Indices], is_cut_out: Array, name: str, threads: int, reach: float) -> list[Indices]:
        """A part's vertices in order. `held` hands them over, so that they can be let go before its halves' turn."""
        members = held.pop()
        release_freed()
        if self.dissection_bytes(members) <= self.room:
            return list(self._milestones.reached(name, partial(self._in_memory, members, is_cut_out, threads)))
        (sides,) = self._milestones.reached(name, partial(self._cut, members, at_top=name == "part"))
        halves = [[members[sides == side]] for side in (0, 1)]
        separator = members[sides == band_cut.BETWEEN]
        edges = self._links[members].sum(dtype=np.int64) / self._links_to_edge
        if self.weights[separator].sum() > reach and has_no_geometry(len(members), edges, len(separator)):
            raise NoSmallSeparator
        if not all(len(half[0]) for half in halves):
            return [members]
        del members, sides
        is_cut_out[separator] = True
        first, second = (
            self._ordered(half, is_cut_out, f"{name}{k}", threads, np.inf) for k, half in enumerate(halves)
        )
        return [*first, *second, separator]

    def _cut(self, members: Indices, at_top: bool) -> list[Array]:
        return [band_cut.cut(self, members, at_top)]

    def _in_memory(self, members: Indices, is_cut_out: Array, threads: int) -> list[Indices]:
        """The separators around a part count in its minimum fill. As hubs they go last, and are then left off."""
        around = np.flatnonzero(is_cut_out).astype(np.int32)
        graph = self.graph_of(members, around, np.arange(len(around), dtype=np.int32))
        order = nested_dissection(graph, np.arange(len(graph)) >= len(members), threads)
        return [members[order[: len(members)]]]

    def _lists(self, members: Indices, places: Indices, first: int) -> tuple[Array, Indices]:
        """The members' neighbours, by `places`, in which the members are consecutive from `first`."""
        of_row, of_column = self._renumbered(places)
        starts = np.append(0, np.cumsum(self._links[members], dtype=np.int64))
        ends = starts[:-1].copy()
        neighbours = np.empty(starts[-1], np.int32)
        for rows, columns, values, _ in self._passes():
            scan.link(rows, columns, values, of_row, of_column, starts, ends, neighbours, first)
            scan.link(columns, rows, values, of_column, of_row, starts, ends, neighbours, first)
        close_up(starts, ends, neighbours)
        neighbours.resize(starts[-1], refcheck=False)
        return starts, neighbours

    def _places(self, members: Indices) -> Indices:
        places = np.full(len(self.weights), -1, np.int32)
        places[members] = np.arange(len(members), dtype=np.int32)
        return places

    def _renumbered(self, places: Indices) -> tuple[Indices, Indices]:
        """The place of each row's vertex, and of each column's; or −1."""
        vertices = self._vertices
        of_row = np.where(vertices.of_row < 0, np.int32(-1), places[vertices.of_row])
        if vertices.of_column is vertices.of_row:
            return of_row, of_row
        return of_row, np.where(vertices.of_column < 0, np.int32(-1), places[vertices.of_column])
