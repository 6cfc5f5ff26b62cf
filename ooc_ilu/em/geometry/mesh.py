"""A surface of flat triangles."""

import copy
import warnings
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.arguments import COORDINATE, LENGTH, array_of, check_extremes
from ooc_ilu.em.geometry.topology import Edges, flaps, flips, merged_copies, runs_of
from ooc_ilu.errors import InputError

FLATNESS = 1e-10  # a triangle whose height is less than this, relative to its longest side, is degenerate
_QUARTERS = [[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]]  # of the corners, and the middles of the sides that face them


class Refinement(NamedTuple):
    """How a refined mesh differs from its drawing. Lengths are in metres.

    Attributes:
        drawn_parts: The pieces of metal that shared no edge in the drawing.
        parts: Those that are left apart.
        area_change: The largest relative change in the area of a drawn part, beside what is buried or doubled.
        distance: The largest between the two surfaces.
        buried_area: Of the faces inside solids, which were left out.
        doubled_area: Of those that lay on another face, and were left out too.
    """

    drawn_parts: int
    parts: int
    area_change: float
    distance: float
    buried_area: float
    doubled_area: float


class Site(NamedTuple):
    """Where refining has put the port that was asked for at a position."""

    position: Reals
    direction: Reals
    place: Reals
    width: float


class Mesh:
    """A surface, open or closed: `points` (p, 3) in metres, and `triangles` (t, 3) that number them from 0.

    Triangles are joined where they name the same two points. Their orientation does not matter.
    The mesh keeps read-only copies of both arrays.

    Attributes:
        curves: Gmsh's physical curves by name, each as segments (k, 2, 3). A port may be one of them.
        surfaces: The area of each of its physical surfaces.
        refinement: If `refine` made it, how it differs from its drawing.
    """

    curves: Mapping[str, Reals] = MappingProxyType({})
    surfaces: Mapping[str, float] = MappingProxyType({})
    refinement: Refinement | None = None
    sites: tuple[Site, ...] = ()

    def __init__(self, points: ArrayLike, triangles: ArrayLike) -> None:
        self.points = _checked_points(points)
        self.triangles = _checked_triangles(triangles, len(self.points))
        _refuse_degenerate(self.points, self.triangles)
        _refuse_repeated(self.triangles)
        self.points.flags.writeable = self.triangles.flags.writeable = False

    @classmethod
    def repaired(cls, points: ArrayLike, triangles: ArrayLike) -> "Mesh":
        """The mesh of a modeller's export: copies of a point are merged, and the triangles oriented alike.

        Those of a closed surface then face outwards. Unused points go, and with a warning, so do the triangles that
        repeat another, have two corners in one place, or make a flap of no thickness.
        """
        return cls(*repaired_arrays(points, triangles, drops_degenerate=False))

    def named(self, curves: Mapping[str, ArrayLike], surfaces: Mapping[str, float] | None = None) -> "Mesh":
        """The same mesh with these `curves` and `surfaces`."""
        mesh = copy.copy(self)
        mesh.curves = {
            name: array_of(f"curve {name}", curve, "iuf", "coordinates").astype(float) for name, curve in curves.items()
        }
        mesh.surfaces = dict(surfaces or {})
        for name, segments in mesh.curves.items():
            if segments.shape[1:] != (2, 3) or not len(segments) or not np.isfinite(segments).all():
                raise InputError(
                    f"The curve {name!r} must be finite segments of shape (k, 2, 3), not {segments.shape}."
                )
        return mesh

    def areas(self) -> Reals:
        """The area of each triangle, in m²."""
        a, b, c = (self.points[corner] for corner in self.triangles.T)
        areas: Reals = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
        return areas

    def subdivided(self) -> "Mesh":
        """The same facets with each triangle cut in four. A result that changes little on that has converged."""
        edges = Edges.of(self.triangles)
        nodes = np.hstack([self.triangles, len(self.points) + edges.of_side])
        points = np.vstack([self.points, self.points[edges.ends()].mean(axis=1)])
        mesh = Mesh(points, nodes[:, _QUARTERS].reshape(-1, 3)).named(self.curves, self.surfaces)
        mesh.refinement = self.refinement
        mesh.sites = self.sites
        return mesh

    def __repr__(self) -> str:
        return f"<Mesh of {len(self.triangles):,} triangles on {len(self.points):,} points>"


def repaired_arrays(points: ArrayLike, triangles: ArrayLike, drops_degenerate: bool) -> tuple[Reals, Offsets]:
    points = _checked_points(points)
    triangles = _checked_triangles(triangles, len(points))
    triangles = merged_copies(points, triangles)[triangles]
    if drops_degenerate and not (is_degenerate := _are_degenerate(points, triangles)).all():
        triangles = triangles[~is_degenerate]
    collapsed = (triangles == np.roll(triangles, 1, axis=1)).any(axis=1)
    repeated = np.zeros(len(triangles), bool)
    repeated[_repeats(triangles)[1]] = True
    _refuse_degenerate(points, triangles, ignored=collapsed & ~collapsed.all())
    in_flap = np.zeros(len(triangles), bool)
    if (repeated & ~collapsed).any():
        in_flap[~collapsed] = flaps(triangles[~collapsed])
    for dropped, fault in (
        (collapsed, "two corners in one place"),
        (repeated & ~collapsed & ~in_flap, "the corners of another"),
        (in_flap, "another on their back, which make a flap,"),
    ):
        if dropped.any():
            listed = _listed(np.flatnonzero(dropped))
            warnings.warn(f"Triangles with {fault} were dropped: {listed}.", RuntimeWarning, stacklevel=3)
    triangles = triangles[~(collapsed | repeated | in_flap)]
    is_used = np.zeros(len(points), bool)
    is_used[triangles] = True
    points = points[is_used]
    triangles = (np.cumsum(is_used) - 1)[triangles]
    return points, np.where(flips(points, triangles)[0][:, None], triangles[:, ::-1], triangles)


def place_text(place: Reals) -> str:
    return ", ".join(f"{round(x, 12) + 0:.6g}" for x in place.tolist())


def checked_mesh(mesh: Mesh) -> Mesh:
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh must be a Mesh, not a {type(mesh).__name__}. Make one by Mesh(points, triangles).")
    return mesh


def _checked_points(values: ArrayLike) -> Reals:
    points = array_of("points", values, "iuf", "real coordinates")
    if points.ndim != 2 or points.shape[1] != 3:
        raise InputError(f"points must have the shape (p, 3), one point a row, not {points.shape}.")
    bad = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if bad.size:
        raise InputError(f"Point {bad[0]} of the mesh is not finite: {points[bad[0]].tolist()}.")
    check_extremes("each coordinate of the mesh", points, COORDINATE)
    if points.size and 0 < (extent := np.ptp(points, axis=0).max()) < LENGTH.least:
        LENGTH.check("the mesh's extent", extent)
    return np.array(points, np.float64, order="C")


def _checked_triangles(values: ArrayLike, point_count: int) -> Offsets:
    triangles = array_of("triangles", values, "iu", "integers")
    if triangles.ndim != 2 or triangles.shape[1] != 3 or not len(triangles):
        raise InputError(f"triangles must have the shape (t, 3), with at least one row, not {triangles.shape}.")
    bad = np.flatnonzero(((triangles < 0) | (triangles >= point_count)).any(axis=1))
    if bad.size:
        raise InputError(
            f"Triangle {bad[0]} names the points {triangles[bad[0]].tolist()}, but the mesh has {point_count} "
            "points, numbered from 0. If the triangles count from 1, subtract 1."
        )
    return np.array(triangles, np.int64, order="C")


def _are_degenerate(points: Reals, triangles: Offsets) -> Array:
    are_flat = np.empty(len(triangles), bool)
    for run in runs_of(len(triangles)):
        a, b, c = points[triangles[run].T]
        twice_area = np.linalg.norm(np.cross(b - a, c - a), axis=1)
        longest = np.max([np.linalg.norm(q - p, axis=1) for p, q in ((a, b), (b, c), (c, a))], axis=0)
        are_flat[run] = twice_area <= FLATNESS * longest**2
    return are_flat


def _refuse_degenerate(points: Reals, triangles: Offsets, ignored: Array | bool = False) -> None:
    bad = np.flatnonzero(_are_degenerate(points, triangles) & np.logical_not(ignored))
    if bad.size:
        raise InputError(
            f"Triangle {bad[0]} is degenerate: its points {triangles[bad[0]].tolist()}, the first at "
            f"{points[triangles[bad[0], 0]].tolist()}, coincide or lie on one line. Refine the mesh (--refine, or "
            f"read_mesh with to_refine=True), or remove {_listed(bad)}."
        )


def _listed(triangles: Offsets) -> str:
    more = f" and {len(triangles) - 10} more" if len(triangles) > 10 else ""
    return f"{', '.join(map(str, triangles[:10]))}{more} (counting from 0)"


def _repeats(triangles: Offsets) -> tuple[Offsets, Offsets]:
    """Pairs of triangles with the same three points: an earlier one, and the next."""
    corners = np.sort(triangles, axis=1)
    order = np.lexsort(corners.T)
    corners = corners[order]
    places = np.flatnonzero((corners[1:] == corners[:-1]).all(axis=1))
    return order[places], order[places + 1]


def _refuse_repeated(triangles: Offsets) -> None:
    earlier, later = _repeats(triangles)
    if len(later):
        raise InputError(
            f"Triangles {earlier[0]} and {later[0]} have the same three points, which would make the matrix singular. "
            f"Remove the repeats ({len(later)} in all)."
        )
