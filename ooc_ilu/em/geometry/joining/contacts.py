"""Where the points, edges and faces of a surface meet without sharing nodes. What comes within a `gap` meets.

Each kind of contact is a list (k, 2) of a point and the edge or the triangle that it lies on.
"""

from typing import NamedTuple

import numpy as np

from ooc_ilu.arrays import Offsets, Reals
from ooc_ilu.em.geometry.proximity import closest_approach, crossings, distances, normals_of, segment_distances
from ooc_ilu.em.geometry.topology import Edges
from ooc_ilu.em.kernels.nearness import BoxTree

NONE = np.empty((0, 2), np.int64)


class Contacts(NamedTuple):
    points: Reals  # the surface's own, and then those where its edges cross something
    on_edges: Offsets
    on_faces: Offsets

    def places(self) -> Reals:
        return self.points[np.union1d(self.on_edges[:, 0], self.on_faces[:, 0])]

    def with_points(self, places: Reals, on_edges: Offsets, on_faces: Offsets, gap: float) -> "Contacts":
        """With further points, which those lists number from 0. One that is near an earlier point becomes that."""
        count = len(self.points)
        leaders = leaders_of(np.vstack([self.points, places]), gap, count)[count:]
        is_new = leaders == count + np.arange(len(places))
        numbers = np.r_[np.arange(count), count + np.cumsum(is_new) - 1][leaders]
        lists = (
            np.vstack([old, np.column_stack([numbers[new[:, 0]], new[:, 1]])])
            for old, new in ((self.on_edges, on_edges), (self.on_faces, on_faces))
        )
        return Contacts(np.vstack([self.points, places[is_new]]), *lists)


class Finder:
    """The contacts of one surface."""

    def __init__(self, points: Reals, triangles: Offsets, gap: float) -> None:
        self.edges = Edges.of(triangles)
        self._points = points
        self._triangles = triangles
        self._ends = self.edges.ends()
        self._gap = gap
        self._edge_tree = BoxTree(points, self._ends)
        self._face_tree = BoxTree(points, triangles)

    def contacts(self) -> Contacts:
        found = Contacts(self._points, NONE, NONE)
        places, on_edges = crossing_points(self._edge_tree, self._gap)
        found = found.with_points(places, on_edges, NONE, self._gap)
        found = found.with_points(*self.piercing_points(), self._gap)
        return self.completed(found, 0)

    def completed(self, found: Contacts, first: int) -> Contacts:
        """With all else that the points from `first` on lie on."""
        places = found.points[first:]
        own = np.arange(first, len(found.points))[:, None].repeat(2, axis=1)
        on_edges = [found.on_edges]
        on_faces = [found.on_faces]
        for i, edge in self._edge_tree.along(places, places, self._gap, own):
            is_on = segment_distances(places[i], *self._points[self._ends[edge].T]) <= self._gap
            on_edges.append(np.column_stack([first + i, edge])[is_on])
        for i, face in self._face_tree.along(places, places, self._gap, own):
            is_on = distances(places[i], self._points[self._triangles[face]]) <= self._gap
            on_faces.append(np.column_stack([first + i, face])[is_on])
        return Contacts(found.points, np.vstack(on_edges), np.vstack(on_faces))

    def piercing_points(self) -> tuple[Reals, Offsets, Offsets]:
        """Where an edge passes through a face. If it ends in that plane, then other contacts tell all."""
        start, end = self._points[self._ends.T]
        places = []
        pairs = []
        for edge, face in self._face_tree.along(start, end, self._gap, self._ends):
            corners = self._points[self._triangles[face]]
            normals = normals_of(corners)[0]
            heights = np.einsum("etx,tx->et", np.stack([start[edge], end[edge]]) - corners[:, 0], normals)
            along = crossings(start[edge], end[edge] - start[edge], corners)
            pierces = (along > 0) & (along < 1) & (abs(heights) > self._gap).all(axis=0)
            places.append((start[edge] + along[:, None] * (end[edge] - start[edge]))[pierces])
            pairs.append(np.column_stack([edge, face])[pierces])
        edges, faces = np.vstack(pairs).T
        numbers = np.arange(len(edges))
        return np.vstack(places), np.column_stack([numbers, edges]), np.column_stack([numbers, faces])


def crossing_points(tree: BoxTree, gap: float) -> tuple[Reals, Offsets]:
    """Where the segments of a tree cross, and which each of those places lies on. None ends on the other."""
    ends = tree.members[:, :2]
    start, end = tree.points[ends.T]
    step = end - start
    places = []
    pairs = []
    for i, j in tree.along(start, end, gap, ends):
        i, j = i[i < j], j[i < j]
        t, u, apart = closest_approach(start[i], step[i], start[j], step[j])
        cross = (apart <= gap) & (np.minimum(t, u) > 0) & (np.maximum(t, u) < 1)
        i, j = i[cross], j[cross]
        t, u = t[cross], u[cross]
        to_ends = [segment_distances(tip[a], start[b], end[b]) for tip in (start, end) for a, b in ((i, j), (j, i))]
        is_clear = np.min(to_ends, axis=0) > gap
        places.append((start[i] + t[:, None] * step[i] + start[j] + u[:, None] * step[j])[is_clear] / 2)
        pairs.append(np.column_stack([i, j])[is_clear])
    segments = np.vstack(pairs).ravel()
    return np.vstack(places), np.column_stack([np.arange(len(segments)) // 2, segments])


def leaders_of(points: Reals, gap: float, settled: int = 0) -> Offsets:
    """For each point, the first within the gap that follows no other. So none moves further than the gap.

    The first `settled` points stay as they are.
    """
    from scipy.spatial import KDTree

    leaders = np.arange(len(points))
    tree = KDTree(points)
    has_neighbour = tree.query(points, [2], distance_upper_bound=gap)[0][:, 0] < np.inf
    for point in np.flatnonzero(has_neighbour).tolist():
        if leaders[point] == point:
            near = np.array(tree.query_ball_point(points[point], gap))
            leaders[near[(near > point) & (near >= settled) & (leaders[near] == near)]] = point
    return leaders
