"""Cutting triangles along their contacts.

Two triangles are convex, so what they share is the convex hull of the points that lie on both. Its outline becomes
edges of both. If it has an inside, the later triangle gives that up. An edge has one list of points for all its
triangles, so no crack can open, whatever the rounding.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.geometry.joining.contacts import Contacts
from ooc_ilu.em.geometry.joining.triangulation import Edge, Triangulation
from ooc_ilu.em.geometry.topology import Edges

_WHOLE = 2**40  # a triangle's side, on the grid of its triangulation


class Pieces(NamedTuple):
    triangles: Offsets
    parents: Offsets
    is_covered: Array  # by an earlier triangle


class Cuts:
    """The points and the lines on each triangle."""

    def __init__(self, triangles: Offsets, edges: Edges, contacts: Contacts, gap: float) -> None:
        self._points = contacts.points
        self._triangles = triangles
        self._edges = edges
        self._ends = edges.ends()
        self._gap = gap
        self._chains = self._chains_of(contacts.on_edges)
        self._held: dict[int, set[int]] = defaultdict(set)  # by triangle, with its corners
        for point, face in contacts.on_faces.tolist():
            self._held[face].add(point)
        for side in np.flatnonzero(np.isin(edges.of_side, list(self._chains))).tolist():
            self._held[side // 3].update(point for _, point in self._chains[edges.of_side.item(side)])
        self.lines: dict[Edge, set[int]] = defaultdict(set)  # and the triangles that each is on
        self._covers: dict[int, list[set[int]]] = defaultdict(list)
        for earlier, later in self._touching_pairs():
            self._imprint(earlier, later)

    def pieces(self) -> Pieces:
        lines = defaultdict(list)
        for line, faces in sorted(self.lines.items()):
            for face in faces:
                lines[face].append(line)
        whole = np.setdiff1d(np.arange(len(self._triangles)), list(self._held))
        rows = []
        for face in sorted(self._held):
            for piece in self._triangulated(face, lines[face]):
                rows.append((*piece, face, any(cover.issuperset(piece) for cover in self._covers[face])))
        table = np.array(rows, np.int64).reshape(-1, 5)
        return Pieces(
            np.vstack([self._triangles[whole], table[:, :3]]),
            np.r_[whole, table[:, 3]],
            np.r_[np.zeros(len(whole), bool), table[:, 4] > 0],
        )

    def _chains_of(self, on_edges: Offsets) -> dict[int, list[tuple[int, int]]]:
        """The points on each edge, each with its place on the grid from the edge's first end."""
        point, edge = np.unique(on_edges, axis=0).T
        start, end = self._points[self._ends[edge].T]
        shares = np.einsum("ex,ex->e", self._points[point] - start, end - start) / np.square(end - start).sum(axis=1)
        places = np.rint(
            _WHOLE * np.clip(shares, 1e-6 * (2 + np.tanh(shares)) / 3, 1 - 1e-6 * (2 - np.tanh(shares)) / 3)
        )
        is_inner = (self._ends[edge] != point[:, None]).all(axis=1)
        chains = defaultdict(list)
        for number, place, inner in np.column_stack([edge, places.astype(np.int64), point])[is_inner].tolist():
            chains[number].append((place, inner))
        return dict(chains)

    def _touching_pairs(self) -> list[Edge]:
        """The pairs of triangles with a common point that is no corner of one of them."""
        holders = defaultdict(list)
        for face, points in self._held.items():
            for point in points.difference(self._triangles[face].tolist()):
                holders[point].append(face)
        pairs = {pair for faces in holders.values() for pair in combinations(sorted(faces), 2)}
        for corner in np.flatnonzero(np.isin(self._triangles, list(holders))).tolist():
            face = corner // 3
            pairs.update((min(face, other), max(face, other)) for other in holders[self._triangles.item(corner)])
        for face in {face for pair in pairs for face in pair}.union(self._held):
            self._held[face].update(self._triangles[face].tolist())
        return sorted(pairs)

    def _imprint(self, earlier: int, later: int) -> None:
        shared = self._held[earlier] & self._held[later]
        if len(shared) < 2:
            return
        outline = self._outline(sorted(shared), earlier)
        for line in outline:
            self.lines[line].update((earlier, later))
        if len(outline) >= len({point for line in outline for point in line}):  # it closes
            self._covers[later].append(shared)

    def _outline(self, shared: list[int], face: int) -> set[Edge]:
        """The sides of their hull, each by way of the points that are within the gap of it."""
        if len(shared) == 2:
            return {(shared[0], shared[1])}
        places = dict(zip(shared, self._in_plane(shared, face).tolist(), strict=True))
        rising = sorted(shared, key=lambda point: (places[point].real, places[point].imag))
        outline: set[Edge] = set()
        for order in rising, rising[::-1]:
            for start, end in pairwise(_lower_hull(order, places)):
                step = places[end] - places[start]
                ways = ((point, (places[point] - places[start]) / (step or 1)) for point in shared)
                near = [(way.real, point) for point, way in ways if abs(way.imag * step) <= self._gap]
                chain = [start, *(point for share, point in sorted(near) if 0 < share < 1 and point != end), end]
                outline.update((min(pair), max(pair)) for pair in pairwise(chain))
        return outline

    def _in_plane(self, points: list[int], face: int) -> Array:
        """As complex numbers, with the face's first corner at 0, its second on the real axis and its third above."""
        a, b, c = self._points[self._triangles[face]]
        along = (b - a) / np.sqrt((b - a) @ (b - a))
        up = c - a - (c - a) @ along * along
        return np.asarray((self._points[points] - a) @ (along + 1j * up / max(np.sqrt(up @ up), 1e-300)))

    def _triangulated(self, face: int, lines: list[Edge]) -> Iterator[tuple[int, int, int]]:
        corners = self._triangles[face].tolist()
        if len(self._held[face]) == 3 and not self._chains.keys() & self._edges.of_side[face].tolist():
            yield tuple(corners)
            return
        names, weights = self._on_sides(face)
        inner = sorted(self._held[face].difference(names))
        _, base, apex, *places = self._in_plane([*corners, *inner], face).tolist()
        height = max(apex.imag, 1e-12 * base.real)
        for place in places:
            third = place.imag / height
            weights.append(_strictly_inside((place.real - third * apex.real) / base.real, third))
        names += inner
        scale = _WHOLE / max(base.real, abs(apex))
        length, foot, top = (round(scale * size) for size in (base.real, apex.real, height))
        grid = [(second * max(length, 1) + third * foot, third * max(top, 1)) for second, third in weights]

        triangulation = Triangulation(grid)
        for local in _coarse_to_fine(grid[3:]):
            triangulation.insert(3 + local)
        copies = defaultdict(list)  # a sliver may have one point on two sides
        for local, name in enumerate(names):
            copies[name].append(local)
        for same in copies.values():
            for a, b in pairwise(same):
                triangulation.fix(a, b)
        for a, b in lines:
            triangulation.fix(copies[a][0], copies[b][0])
        for a, b, c in triangulation.triangles():
            if len({names[a], names[b], names[c]}) == 3:
                yield names[a], names[b], names[c]

    def _on_sides(self, face: int) -> tuple[list[int], list[tuple[int, int]]]:
        """Its corners and the points on its sides, with the weights in each of its second and its third corner."""
        corners = self._triangles[face].tolist()
        names = list(corners)
        weights = [(0, 0), (_WHOLE, 0), (0, _WHOLE)]
        for facing, edge in enumerate(self._edges.of_side[face].tolist()):
            start, end = sorted(((facing + 1) % 3, (facing + 2) % 3), key=corners.__getitem__)
            for place, point in self._chains.get(edge, ()):
                of_corner = {facing: 0, start: _WHOLE - place, end: place}
                names.append(point)
                weights.append((of_corner[1], of_corner[2]))
        return names, weights


def _strictly_inside(second: float, third: float) -> tuple[int, int]:
    shares = [max(share, 1e-9) for share in (1 - second - third, second, third)]
    return int(_WHOLE * shares[1] / sum(shares)) or 1, int(_WHOLE * shares[2] / sum(shares)) or 1


def _lower_hull(order: list[int], places: dict[int, complex]) -> list[int]:
    """Andrew's monotone chain."""
    hull: list[int] = []
    for point in order:
        while len(hull) > 1:
            last = places[hull[-1]]
            if ((last - places[hull[-2]]).conjugate() * (places[point] - last)).imag > 0:
                break
            hull.pop()
        hull.append(point)
    return hull


def _coarse_to_fine(grid: list[tuple[int, int]]) -> list[int]:
    """An order in which each point is found near the one before, and flips few edges."""
    from scipy.spatial import KDTree

    if len(grid) < 32:
        return list(range(len(grid)))
    places: Reals = np.array(grid, float)
    ranks = np.arange(1, len(grid) + 1)
    return list(KDTree(places, leafsize=1).indices[np.argsort(-(ranks & -ranks), kind="stable")].tolist())
