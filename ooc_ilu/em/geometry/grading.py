"""Finer cells where the charge crowds.

Towards a rim it grows as d^−½, and changes slowly along it. So rims get *layers* of long, thin cells, each a fixed
share of the last. Around a port or a wire's end it changes both ways, and there the wanted edge itself shrinks.
"""

from collections.abc import Sequence

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.geometry.curves import edges_on
from ooc_ilu.em.geometry.feeds import PortLine
from ooc_ilu.em.geometry.proximity import first_hits, normals_of
from ooc_ilu.em.geometry.remeshing import Remesher, Surface, room_beside
from ooc_ilu.em.geometry.topology import Edges, components
from ooc_ilu.em.kernels.nearness import BoxTree

_FINEST, _GROWTH = 0.25, 0.6  # the least wanted edge, over the usual one; and its growth with the distance
_OVER_FACE = 3  # the wanted edge on a rim, over its height above other metal
_LAYERS, _SHARE = 3, 0.25
# The deepest cell at a rim: over the wanted edge, and over the width of its strip or slot. At a port, over its gap.
_OF_EDGE, _OF_ROOM, _OF_GAP = 0.4, 0.2, 0.3
_OF_ROOM_IF_FED = 0.1  # 0.2 puts the impedance of a microstrip 1.8% too high
_KEEN = np.radians(55)  # a thin solid's edge that turns by more is like a rim


class Sizes:
    """The wanted edge at any place. It is `edge`, but for the cones that rise from the places that want less."""

    def __init__(self, edge: float) -> None:
        self._edge = edge
        self._cones: list[tuple[float, BoxTree]] = []

    def __call__(self, places: Reals) -> Reals:
        sizes = np.full(len(places), self._edge)
        for size, tree in self._cones:
            sizes = np.minimum(sizes, size + _GROWTH * tree.nearest(places, reach=(self._edge - size) / _GROWTH)[1])
        return sizes

    @property
    def is_even(self) -> bool:
        return not self._cones

    def shrink(self, points: Reals, ends: Offsets, sizes: Reals) -> None:
        """Ask for these sizes along those edges."""
        steps = np.rint(2 * np.log2(np.maximum(sizes / self._edge, _FINEST)))
        for step in np.unique(steps[steps < 0]):
            self._cones.append((self._edge * 2 ** (step / 2), BoxTree(points.copy(), ends[steps == step])))


def sizes_for(surface: Surface, edge: float, ports: Sequence[PortLine], gap: float) -> Sizes:
    """For a surface of about that edge everywhere. Small details matter to an impedance, and not to a far field."""
    sizes = Sizes(edge)
    edges = Edges.of(surface.triangles)
    ends = edges.ends()
    is_rim = edges.counts == 1
    sizes.shrink(surface.points, ends[is_rim], _OVER_FACE * _heights(surface, edges, is_rim, edge / _OVER_FACE, gap))
    if ports:
        keen = ends[is_rim | _is_keen(surface, edges)]
        sizes.shrink(surface.points, keen, _line_sizes(surface.points, keen))
    for port in ports:
        if len(port.segments):
            pairs = np.arange(2 * len(port.segments)).reshape(-1, 2)
            sizes.shrink(port.segments.reshape(-1, 3), pairs, np.full(len(pairs), port.width))
    return sizes


def add_layers(remesher: Remesher, ports: Sequence[PortLine]) -> None:
    """Cut the edges that lead away from a graded line near their start, which leaves a row of thin cells along it."""
    surface = remesher.surface
    lines, depths = _graded_lines(surface, ports)
    segments = surface.points[lines]
    tree = BoxTree(surface.points.copy(), lines)
    for _ in range(_LAYERS if len(lines) else 0):
        ends, is_deep = _deep_edges(remesher.surface, tree, segments, depths)
        is_across = is_deep.all(axis=1)  # from one line to another: each needs a half of its own
        remesher.split(ends[is_across], np.full(is_across.sum(), 0.5))
        ends, is_deep = _deep_edges(remesher.surface, tree, segments, depths)
        ends = np.where(is_deep[:, :1], ends, ends[:, ::-1])[is_deep.any(axis=1)]
        remesher.split(ends, np.full(len(ends), _SHARE))


def _graded_lines(surface: Surface, ports: Sequence[PortLine]) -> tuple[Offsets, Reals]:
    """The edges that want layers, and how deep the cells along each may be."""
    edges = Edges.of(surface.triangles)
    ends = edges.ends()
    sizes = surface.sizes[ends].mean(axis=1)
    is_rim = edges.counts == 1
    is_edge = is_rim | _is_keen(surface, edges)
    of_room = _OF_ROOM_IF_FED if ports else _OF_ROOM
    room = np.full(len(ends), np.inf)
    room[is_edge] = room_beside(surface.points, ends[is_edge], _OF_EDGE / of_room * sizes.max())
    depths = np.where(room < sizes / 2, _OF_EDGE * sizes, np.inf)
    depths[is_rim] = np.minimum(_OF_EDGE * sizes, of_room * room)[is_rim]
    for port in ports:
        on_port = edges.keys.searchsorted(edges_on(surface.points, surface.triangles, port.segments))
        # A port on a rim feeds a line, which goes on there as if it did not end.
        depths[on_port] = np.where(is_rim[on_port], np.inf, np.minimum(depths[on_port], _OF_GAP * port.width))
    return ends[depths < np.inf], depths[depths < np.inf]


def _deep_edges(surface: Surface, tree: BoxTree, segments: Reals, depths: Reals) -> tuple[Offsets, Array]:
    """The edges that touch the graded lines, and for each end whether it is on one and leads too far from it."""
    touch = 1e-9 * np.ptp(surface.points, axis=0).max()
    ends = Edges.of(surface.triangles).ends()
    is_on = tree.nearest(surface.points, reach=touch)[0] >= 0
    ends = ends[is_on[ends].any(axis=1)]
    starts, others = surface.points[ends.ravel()], surface.points[ends[:, ::-1].ravel()]
    tangents = np.diff(segments, axis=1)[:, 0]
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    excess = np.full(len(starts), np.inf)
    for i, line in tree.along(starts, starts, touch):
        rises = np.linalg.norm(np.cross(others[i] - starts[i], tangents[line]), axis=1)
        np.minimum.at(excess, i, rises / depths[line])
    return ends, ((excess > 1) & (excess < np.inf)).reshape(-1, 2)


def _is_keen(surface: Surface, edges: Edges) -> Array:
    normals = normals_of(surface.points[surface.triangles])[0]
    cosines = np.einsum("ex,ex->e", normals[edges.first // 3], normals[edges.last // 3])
    return np.asarray((edges.counts > 2) | (cosines < np.cos(_KEEN)))


def _heights(surface: Surface, edges: Edges, chosen: Array, reach: float, gap: float) -> Reals:
    """From the middle of each chosen edge, straight up or down, to other metal."""
    middles = surface.points[edges.ends()[chosen]].mean(axis=1)
    normals = normals_of(surface.points[surface.triangles[edges.first[chosen] // 3]])[0]
    tree = BoxTree(surface.points, surface.triangles)
    return np.minimum(*(first_hits(tree, middles, way * normals, gap)[0] for way in (reach, -reach)))


def _line_sizes(points: Reals, ends: Offsets) -> Reals:
    """For each edge, the size of the line that it is in, from corner to corner: a strip's end, or a wire's."""
    steps = points[ends[:, 1]] - points[ends[:, 0]]
    steps /= np.linalg.norm(steps, axis=1, keepdims=True)
    order = np.argsort(ends.ravel(), kind="stable")
    is_joint = np.diff(ends.ravel()[order]) == 0
    first, second = order[:-1][is_joint] // 2, order[1:][is_joint] // 2
    goes_on = abs(np.einsum("ex,ex->e", steps[first], steps[second])) > np.cos(_KEEN)
    lines = components(len(ends), first[goes_on], second[goes_on])
    low = np.full((len(ends), 3), np.inf)
    high = -low
    np.minimum.at(low, lines, points[ends].min(axis=1))
    np.maximum.at(high, lines, points[ends].max(axis=1))
    return np.asarray(np.linalg.norm(high[lines] - low[lines], axis=1))
