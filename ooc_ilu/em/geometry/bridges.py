"""A port in a gap that was drawn: a strip of metal bridges it, and the port's voltage lies across that strip."""

from typing import NamedTuple

import numpy as np

from ooc_ilu.arrays import Offsets, Reals
from ooc_ilu.em.geometry.joining.curved import rim_ends
from ooc_ilu.em.geometry.proximity import first_hits, nearest_points, segment_distances
from ooc_ilu.em.geometry.topology import components, parts_of
from ooc_ilu.em.kernels.nearness import BoxTree

_END = 0.2  # of the body's size: a shorter rim is the end of a conductor, and a longer one the side of a slot
_LONGEST = 0.25  # likewise: a wider gap is none
_HALVINGS = 8


class Bridge(NamedTuple):
    corners: Reals
    middle: Reals
    length: float


class Bridges:
    def __init__(self, points: Reals, triangles: Offsets, gap: float) -> None:
        self._points = points
        self._triangles = triangles
        self._gap = gap
        self._size = float(np.ptp(points, axis=0).max())
        self._tree = BoxTree(points, triangles)

    def at(self, place: Reals, direction: Reals) -> Bridge | None:
        """The bridge through a place, if metal lies close ahead of it and behind, with none between."""
        (nearest,), (apart,) = self._tree.nearest(place[None])
        if apart <= self._gap:
            return self._from_face(place, direction, nearest)
        way = nearest_points(place, self._points[self._triangles[nearest]]) - place
        aside = way - way @ direction * direction  # between open tubes, the axis meets nothing
        for start in place, place + aside:
            ends = self._ends(start[None], direction, _LONGEST * self._size)[:, 0]
            if np.linalg.norm(start - place) <= np.linalg.norm(ends[1] - ends[0]) and self._is_free(ends, direction):
                return self._between(ends, direction)
        return None

    def _from_face(self, place: Reals, direction: Reals, face: int) -> Bridge | None:
        """From a ground that lies across the port, to another part that stops short of it."""
        steps = 4 * self._gap * np.outer([1, -1], direction)
        if (self._tree.nearest(place + steps)[1] <= 2 * self._gap).any():
            return None
        parts = parts_of(self._triangles)
        ranges, faces = first_hits(
            self._tree, np.tile(place, (2, 1)), self._size * np.outer([1, -1], direction), self._gap
        )
        side = ranges.argmin()
        if ranges[side] > _LONGEST * self._size or parts[faces[side]] == parts[face]:
            ranges[side] = np.inf
            side = 1 - side
        if ranges[side] > _LONGEST * self._size or parts[faces[side]] == parts[face]:
            return None
        ends = place + np.outer(np.sort([0, ranges[side] * (1, -1)[side]]), direction)
        return self._between(ends, direction) if self._is_free(ends, direction) else None

    def _ends(self, starts: Reals, direction: Reals, reach: float) -> Reals:
        """The metal behind each place and ahead of it, (2, k, 3); or NaN."""
        ends = []
        for way in -direction, direction:
            ranges = first_hits(self._tree, starts, np.tile(reach * way, (len(starts), 1)), self._gap)[0]
            ends.append(starts + np.where(ranges < np.inf, ranges, np.nan)[:, None] * way)
        return np.array(ends)

    def _is_free(self, ends: Reals, direction: Reals) -> bool:
        """Whether the way between them is neither on metal, nor along the inside of a wire."""
        middle = ends.mean(axis=0)
        across = _across(direction)
        angles = np.arange(6) + 0.5
        spokes = np.outer(np.cos(angles), across) + np.outer(np.sin(angles), np.cross(direction, across))
        rays = 2 * np.linalg.norm(ends[1] - ends[0]) * spokes
        is_walled = (first_hits(self._tree, np.tile(middle, (len(rays), 1)), rays, self._gap)[0] < np.inf).all()
        return bool(self._tree.nearest(middle[None])[1][0] > self._gap and not is_walled)

    def _between(self, ends: Reals, direction: Reals) -> Bridge | None:
        middle = ends.mean(axis=0)
        length = float(np.linalg.norm(ends[1] - ends[0]))
        across, span = self._span(ends, direction)
        for _ in range(_HALVINGS):
            sides = self._ends(middle + np.outer(span, across), direction, 2 * length)
            misses = np.isnan(sides).any(axis=(0, 2))
            if not misses.any():
                break
            span[misses] /= 2
        corners = [
            triangle
            for behind, ahead in sides.swapaxes(0, 1)[~misses]
            for triangle in ([ends[0], behind, ahead], [ends[0], ahead, ends[1]])
        ]
        return Bridge(np.array(corners), middle, length) if corners else None

    def _span(self, ends: Reals, direction: Reals) -> tuple[Reals, Reals]:
        """The direction of the strip's width, and its reach both ways. It is as wide as a conductor that ends."""
        length = np.linalg.norm(ends[1] - ends[0])
        across = _across(direction)
        span = np.array([-0.5, 0.5]) * length
        narrowest = np.inf
        rims = rim_ends(self._triangles)[0]
        start, end = self._points[rims.T]
        for place in ends if len(rims) else ():
            ranges = segment_distances(place, start, end)
            tangent = (end - start)[ranges.argmin()]
            flat = tangent - tangent @ direction * direction
            if ranges.min() > self._gap or np.linalg.norm(flat) < 0.1 * np.linalg.norm(tangent):
                continue
            offsets = np.cross(np.stack([start, end]) - place, tangent / np.linalg.norm(tangent))
            in_line = (np.linalg.norm(offsets, axis=2) <= 2 * self._gap).all(axis=0)
            runs = components(len(self._points), *rims[in_line].T)[rims[:, 0]]
            reaches = (
                (self._points[rims[in_line & (runs == runs[ranges.argmin()])]] - place) @ flat / np.linalg.norm(flat)
            )
            if np.ptp(reaches) < narrowest:
                narrowest = np.ptp(reaches)
                across = flat / np.linalg.norm(flat)
                is_end = narrowest < _END * self._size and abs(tangent @ direction) < 0.1 * np.linalg.norm(tangent)
                span = np.array([reaches.min(), reaches.max()]) if is_end else np.array([-0.5, 0.5]) * length
        return across, span


def _across(direction: Reals) -> Reals:
    way = np.cross(direction, np.eye(3)[abs(direction).argmin()])
    return np.asarray(way / np.linalg.norm(way))
