"""The constrained Delaunay triangulation of points in a triangle. They are whole numbers, so every test is exact.

References:
    S. W. Sloan, "A fast algorithm for generating constrained Delaunay triangulations", Computers & Structures 47
    (1993).
"""

from collections import deque
from collections.abc import Iterator
from typing import TypeAlias

Edge: TypeAlias = tuple[int, int]


class Triangulation:
    """It begins as the first three points, which run anticlockwise. All others lie in that triangle or on its sides."""

    def __init__(self, points: list[tuple[int, int]]) -> None:
        self._points = points
        self._apex: list[dict[int, int]] = [{} for _ in points]  # [a][b] is the third corner, to the left of a → b
        self._fixed: set[Edge] = set()
        self._add(0, 1, 2)
        self._last = 0

    def triangles(self) -> Iterator[tuple[int, int, int]]:
        return ((a, b, c) for a, around in enumerate(self._apex) for b, c in around.items() if a < b and a < c)

    def insert(self, p: int) -> None:
        """Add a point, before any edge is fixed. One in the very place of another is left out."""
        a, b, c = self._triangle_at(p)
        sides = [(a, b), (b, c), (c, a)]
        through = [side for side in sides if self._turn(*side, p) == 0]
        if len(through) > 1:
            return
        self._remove(a, b, c)
        for start, end in through:
            sides.remove((start, end))
            if (beyond := self._apex[end].get(start)) is not None:
                self._remove(end, start, beyond)
                sides += [(start, beyond), (beyond, end)]
        for start, end in sides:
            self._add(start, end, p)
        self._restore(sides)
        self._last = p

    def fix(self, a: int, b: int) -> None:
        """Make the line between two points of edges that stay. It stops short of any such edge that it would cross."""
        while a != b and self._apex[a] and self._apex[b]:
            crossed, reached = self._walk(a, b)
            if any(edge in self._fixed for edge in crossed):
                return
            waiting = deque(crossed)
            new = []
            while waiting:
                right, left = waiting.popleft()
                c = self._apex[right][left]
                d = self._apex[left][right]
                if self._turn(c, d, right) * self._turn(c, d, left) >= 0:  # not convex yet
                    waiting.append((right, left))
                    continue
                self._flip(right, left)
                if self._turn(a, reached, c) * self._turn(a, reached, d) < 0:
                    waiting.append((c, d))
                else:
                    new.append((c, d))
            self._fixed |= {(a, reached), (reached, a)}
            self._restore(new)
            a = reached

    def _triangle_at(self, p: int) -> tuple[int, int, int]:
        a = self._last
        b, c = next(iter(self._apex[a].items()))
        while True:
            for start, end in (a, b), (b, c), (c, a):
                if self._turn(start, end, p) < 0:
                    a, b, c = end, start, self._apex[end][start]
                    break
            else:
                return a, b, c

    def _walk(self, a: int, b: int) -> tuple[list[Edge], int]:
        """The edges that the line from a to b crosses, up to the first point on it; and that point."""
        if b in self._apex[a] or a in self._apex[b]:
            return [], b
        for right, left in self._apex[a].items():
            if self._turn(a, right, b) >= 0 >= self._turn(a, left, b):
                break
        for point in right, left:
            if self._turn(a, point, b) == 0:
                return [], point
        crossed = []
        while True:
            crossed.append((right, left))
            point = self._apex[left][right]
            turn = self._turn(a, b, point)
            if turn == 0:
                return crossed, point
            right, left = (right, point) if turn > 0 else (point, left)

    def _restore(self, edges: list[Edge]) -> None:
        """Flip these edges, and then those around them, until no circle of a triangle holds a neighbour's apex."""
        while edges:
            a, b = edges.pop()
            c = self._apex[a].get(b)
            d = self._apex[b].get(a)
            if c is not None and d is not None and (a, b) not in self._fixed and self._is_in_circle(a, b, c, d):
                self._flip(a, b)
                edges += [(a, d), (d, b), (b, c), (c, a)]

    def _flip(self, a: int, b: int) -> None:
        c = self._apex[a].pop(b)
        d = self._apex[b].pop(a)
        self._add(c, a, d)
        self._add(d, b, c)

    def _add(self, a: int, b: int, c: int) -> None:
        self._apex[a][b] = c
        self._apex[b][c] = a
        self._apex[c][a] = b

    def _remove(self, a: int, b: int, c: int) -> None:
        del self._apex[a][b], self._apex[b][c], self._apex[c][a]

    def _turn(self, a: int, b: int, c: int) -> int:
        """Positive if c lies to the left of a → b."""
        (ax, ay), (bx, by), (cx, cy) = self._points[a], self._points[b], self._points[c]
        return (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)

    def _is_in_circle(self, a: int, b: int, c: int, d: int) -> bool:
        x, y = self._points[d]
        (ax, ay), (bx, by), (cx, cy) = ((px - x, py - y) for px, py in (self._points[p] for p in (a, b, c)))
        lifted_a = (ax * ax + ay * ay) * (bx * cy - by * cx)
        lifted_b = (bx * bx + by * by) * (cx * ay - cy * ax)
        lifted_c = (cx * cx + cy * cy) * (ax * by - ay * bx)
        return lifted_a + lifted_b + lifted_c > 0
