"""What ports ask of a surface: a line of edges, a bridge where a gap was drawn, and the cavity around them."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.geometry.bridges import Bridges
from ooc_ilu.em.geometry.curves import cut, edges_on, usual_gap
from ooc_ilu.em.geometry.joining import Soup, joined
from ooc_ilu.em.geometry.joining.burial import Cells
from ooc_ilu.em.geometry.joining.curved import rim_ends
from ooc_ilu.em.geometry.proximity import normals_of, segment_points
from ooc_ilu.em.geometry.topology import sides

# Of an edge: a port that near the end of a line is meant for the end; and likewise, one that comes up from the ground.
_AT_END, _UNDER_END = 0.1, 0.005


class Plane(Protocol):
    position: Reals
    direction: Reals
    radius: float | None
    width: float | None


class PortLine(NamedTuple):
    segments: Reals  # (k, 2, 3). A probe has none.
    width: float  # of its gap
    place: Reals
    normal: Reals | None  # of its plane, unless it is a named curve

    @classmethod
    def on_curve(cls, segments: Reals, size: float) -> "PortLine":
        return cls(segments, usual_gap(segments, size), segments[0, 0], None)


def with_ports(soup: Soup, ports: Sequence[Plane], edge: float, gap: float, budget: int) -> tuple[Soup, list[PortLine]]:
    if not ports:
        return soup, []
    size = float(np.ptp(soup.points, axis=0).max())
    is_printed = np.ptp(soup.points[:, 2]) <= gap  # only a line on a substrate is fed at its end
    rims = soup.points[rim_ends(soup.triangles)[0]] if is_printed else np.empty((0, 2, 3))
    finder = Bridges(soup.points, soup.triangles, gap)
    bridges = [finder.at(port.position, port.direction) for port in ports]
    if any(bridges):
        soup = joined(soup.adding(np.vstack([bridge.corners for bridge in bridges if bridge])), gap, budget)
    lines = []
    for port, bridge in zip(ports, bridges, strict=True):
        place, normal = (bridge.middle, port.direction) if bridge else _plane_of(port, rims, edge, gap)
        points, triangles, parents, segments = cut(soup.points, soup.triangles, place, normal, gap)
        soup = soup._replace(points=points, triangles=triangles, origins=soup.origins[parents])
        usual = bridge.length if bridge else usual_gap(segments, size) if len(segments) else 0
        lines.append(PortLine(segments, port.width or usual, place, normal))
    return soup, lines


def _plane_of(port: Plane, rims: Reals, edge: float, gap: float) -> tuple[Reals, Reals]:
    """A place on the port's plane, and its normal. That of a port at the end of a line passes through the rim."""
    tangents = np.diff(rims, axis=1)[:, 0]
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    ways = segment_points(port.position, rims[:, 0], rims[:, 1]) - port.position
    is_facing = (abs(tangents @ port.direction) < 0.1) & (abs(np.einsum("ex,ex->e", ways, tangents)) <= gap)
    ranges = np.where(is_facing, np.linalg.norm(ways, axis=1), np.inf)
    is_upright = len(rims) > 0 and np.ptp(rims @ port.direction) <= gap
    if port.radius or ranges.min(initial=np.inf) > (_UNDER_END if is_upright else _AT_END) * edge:
        return port.position, port.direction
    tangent = tangents[ranges.argmin()]
    normal = np.cross(tangent, port.direction) if is_upright else port.direction - tangent @ port.direction * tangent
    return port.position + ways[ranges.argmin()], normal / np.linalg.norm(normal)


def buried(soup: Soup, lines: Sequence[PortLine]) -> Array:
    """Which triangles no wave reaches, from outside or from those lines."""
    cells = Cells(soup.points, soup.triangles)
    is_buried = cells.is_buried()
    for line in lines:
        faces = _faces_along(soup, line.segments)
        if line.normal is None:
            faces = faces[is_buried[faces]]
        else:  # a wall that lies in the plane is no part of the port's conductor
            faces = faces[abs(normals_of(soup.points[soup.triangles[faces]])[0] @ line.normal) < 0.99]
        if len(faces) and is_buried[faces].all():
            cells.open(faces)
    return cells.is_buried()


def _faces_along(soup: Soup, segments: Reals) -> Offsets:
    return np.flatnonzero(np.isin(sides(soup.triangles)[2], edges_on(soup.points, soup.triangles, segments))) // 3
