"""A mesh of wanted sizes on a given surface, by the passes of Botsch and Kobbelt: split, collapse, flip and relax.

*Features* are the edges that must stay: rims, junctions, creases and named curves. They cut the surface into smooth
*sheets*. `kernels/surgery.pyx` has the operations.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.geometry.proximity import distances, first_hits, normals_of
from ooc_ilu.em.geometry.topology import Edges, components, edge_keys, flips, parts_of, sides
from ooc_ilu.em.kernels.nearness import BoxTree
from ooc_ilu.em.kernels.surgery import Surgery

TILT = np.radians(11)  # the most between a triangle and the surface. A crease or a corner turns by over twice that.
FREE = -1.0
_LONG, _SHORT = 1.38, 0.76  # of the wanted size
# How far the mesh may stray from the surface: a share of its part's size, and of the way to the next metal.
_OF_PART, _OF_CLEARANCE = 0.003, 0.2
_AROUND, _FLAT = 0.1, 1e-3  # within that share of an edge from a tight place, any greater bend is a crease
_PASSES, _ROUNDS = 6, 40

Sizing = Callable[[Reals], Reals]  # the wanted edge at each place


@dataclass
class Surface:
    points: Reals
    turns: Reals  # of the feature at each point: FREE if it is on none, and inf if it may never go
    sizes: Reals  # the wanted edge there
    slack: Reals  # how far that feature may stray
    triangles: Offsets
    sheets: Offsets
    bends: Reals  # (t, 3): the turns of the points that each side has swallowed; FREE if it is no feature

    def resized(self, points: Array, triangles: Array) -> "Surface":
        """With these rows of the points' arrays, and of the triangles'."""
        arrays = [getattr(self, field.name) for field in fields(self)]
        return Surface(*(array[points] for array in arrays[:4]), *(array[triangles] for array in arrays[4:]))

    def compact(self) -> "Surface":
        left = np.flatnonzero(self.sheets >= 0)
        used, numbers = np.unique(self.triangles[left], return_inverse=True)
        surface = self.resized(used, left)
        surface.triangles = numbers.reshape(-1, 3)
        return surface

    def is_feature(self, edges: Edges) -> Array:
        return np.asarray(self.bends.take(edges.first) != FREE)

    def stretches(self, ends: Offsets) -> Reals:
        """The edges' lengths over their wanted ones."""
        start, end = self.points[ends.T]
        return np.asarray(np.linalg.norm(end - start, axis=1) / np.sqrt(self.sizes[ends].prod(axis=1)))


class Remesher:
    def __init__(self, points: Reals, triangles: Offsets, kept: Offsets, tight: Reals, edge: float, gap: float) -> None:
        """`kept` has the keys of further features. Around the `tight` places, the surface may not stray at all."""
        triangles = np.where(flips(points, triangles)[0][:, None], triangles[:, ::-1], triangles)
        edges = Edges.of(triangles)
        normals = normals_of(points[triangles])[0]
        a, b = edges.first // 3, edges.last // 3
        starts = sides(triangles)[0]
        is_smooth = (edges.counts == 2) & (starts[edges.first] != starts[edges.last]) & ~np.isin(edges.keys, kept)
        is_tight = _are_near(points, triangles, tight, _AROUND * edge)
        creases = np.where(is_tight[a] | is_tight[b], _FLAT, 2 * TILT)
        is_smooth &= np.einsum("ex,ex->e", normals[a], normals[b]) > np.cos(creases)
        sheets = components(len(triangles), a[is_smooth], b[is_smooth]).astype(np.int64)
        features = edges.ends()[~is_smooth]

        self._tolerances = _tolerances(points, triangles, edge, gap)
        self._tolerances[is_tight] = gap
        slack = np.full(len(points), np.inf)
        np.minimum.at(slack, triangles, self._tolerances[:, None])
        np.minimum.at(slack, features, _OF_CLEARANCE * room_beside(points, features, edge)[:, None])
        turns = _turns(points, triangles, sheets, features)
        bends = np.where(is_smooth, FREE, 0)[edges.of_side]
        self.surface = Surface(points, turns, np.full(len(points), edge), slack, triangles, sheets, bends).compact()
        self.original = BoxTree(points, triangles, sheets)
        self.original_sheets = sheets

    def run(self, sizing: Sizing, check_size: Callable[[int], object]) -> None:
        """Long edges are halved a round at a time, so that slivers are not cut into a multitude of smaller ones."""
        for _ in range(_ROUNDS):
            self._tidy(sizing)
            check_size(len(self.surface.triangles))
            if not self._split_long(2):
                break
        for _ in range(_PASSES):
            self._split_long(_LONG)
            self._tidy(sizing)
            check_size(len(self.surface.triangles))
            surgery = self._surgery()
            surgery.relax()
            surgery.relax()
        self._surgery().flip()

    def split(self, ends: Offsets, shares: Reals) -> None:
        """Cut these edges (k, 2), in this order, at those shares of the way."""
        edges = Edges.of(self.surface.triangles)
        spare = len(ends), int(edges.counts[edges.keys.searchsorted(edge_keys(*ends.T))].sum())
        counts = len(self.surface.points), len(self.surface.triangles)
        self.surface = self.surface.resized(*(np.arange(n + more) % n for n, more in zip(counts, spare, strict=True)))
        self._surgery(*spare).split(np.ascontiguousarray(ends), np.ascontiguousarray(shares))

    def _surgery(self, spare_points: int = 0, spare_triangles: int = 0) -> Surgery:
        return Surgery(self.surface, self.original, self._tolerances, TILT, spare_points, spare_triangles)

    def _split_long(self, least: float) -> int:
        """Each is cut where whole numbers of the wanted edge lie on both sides. Features go first."""
        edges = Edges.of(self.surface.triangles)
        stretches = self.surface.stretches(edges.ends())
        order = np.lexsort((-stretches, ~self.surface.is_feature(edges)))
        order = order[stretches[order] > least]
        pieces = np.maximum(np.rint(stretches[order]), 2)
        self.split(edges.ends()[order], pieces // 2 / pieces)
        return len(order)

    def _tidy(self, sizing: Sizing) -> None:
        """Flip, and collapse the short edges. A refusal is tried again only where something has changed."""
        self.surface.sizes = sizing(self.surface.points)
        has_changed = np.ones(len(self.surface.points), bool)
        for _ in range(_ROUNDS):
            surface = self.surface
            surgery = self._surgery()
            surgery.flip()
            ends = Edges.of(surface.triangles).ends()
            ends = ends[has_changed[ends].any(axis=1)]
            stretches = surface.stretches(ends)
            order = np.argsort(stretches, kind="stable")
            kept = surgery.collapse(ends[order[stretches[order] < _SHORT]], _SHORT, _LONG)
            has_changed = np.isin(np.unique(surface.triangles[surface.sheets >= 0]), kept)
            self.surface = surface.compact()
            if len(kept) <= len(surface.points) // 200:
                break


def room_beside(points: Reals, ends: Offsets, reach: float) -> Reals:
    """From the middle of each edge across to the nearest of the others: a strip's width, or a slot's."""
    start, end = points[ends.T]
    tangents = (end - start) / np.linalg.norm(end - start, axis=1, keepdims=True)
    return BoxTree(points, ends).nearest((start + end) / 2, reach=reach, tangents=tangents)[1]


def _are_near(points: Reals, triangles: Offsets, places: Reals, reach: float) -> Array:
    is_near = np.zeros(len(triangles), bool)
    for i, face in BoxTree(points, triangles).along(places, places, reach) if len(places) else ():
        is_near[face[distances(places[i], points[triangles[face]]) < reach]] = True
    return is_near


def _tolerances(points: Reals, triangles: Offsets, edge: float, gap: float) -> Reals:
    """How far the mesh may stray from each facet, so that a small part keeps its size and a thin wall its two faces."""
    corners = points[triangles]
    parts = parts_of(triangles)
    low = np.full((parts.max() + 1, 3), np.inf)
    high = -low
    np.minimum.at(low, parts, corners.min(axis=1))
    np.maximum.at(high, parts, corners.max(axis=1))
    tolerances = np.minimum(_OF_PART * (high - low).max(axis=1)[parts], TILT * edge / 2)
    rays = (tolerances / _OF_CLEARANCE)[:, None] * normals_of(corners)[0]
    tree = BoxTree(points, triangles)
    for sign in 1, -1:
        tolerances = np.minimum(tolerances, _OF_CLEARANCE * first_hits(tree, corners.mean(axis=1), sign * rays, gap)[0])
    return np.asarray(tolerances)


def _turns(points: Reals, triangles: Offsets, sheets: Offsets, features: Offsets) -> Reals:
    steps = points[features[:, 1]] - points[features[:, 0]]
    steps /= np.linalg.norm(steps, axis=1, keepdims=True)
    sums = np.zeros(points.shape)
    np.add.at(sums, features[:, 0], steps)
    np.subtract.at(sums, features[:, 1], steps)
    valences = np.bincount(features.ravel(), minlength=len(points))
    turns = np.where(valences == 2, np.linalg.norm(sums, axis=1), np.where(valences == 0, FREE, np.inf))
    sheet_at = np.zeros(len(points), np.int64)
    sheet_at[triangles] = sheets[:, None]
    shared = triangles[sheet_at[triangles] != sheets[:, None]]
    turns[shared[valences[shared] == 0]] = np.inf  # two sheets touch there
    return np.where(turns > 2 * TILT, np.inf, turns)
