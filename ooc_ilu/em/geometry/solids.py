"""The closed parts of a surface that may also have fins, plates and dishes."""

from typing import NamedTuple

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.geometry.topology import cone_volumes, enclosing, flips, parts_of, runs_of, sharing_of, sides


class Solids(NamedTuple):
    """The triangles that bound a solid."""

    walls: Offsets
    is_turned: Array  # whether each faces inwards
    thickness: Reals  # of each one's solid: 6 V / A, which is a sphere's diameter and a cube's edge

    @classmethod
    def of(cls, points: Reals, triangles: Offsets) -> "Solids":
        """Solids that share an edge, as across a partition, have no clear outside and are left out."""
        walls = np.flatnonzero(enclosing(triangles))
        if len(walls):
            parts = parts_of(triangles[walls])
            at_junction = (sharing_of(sides(triangles[walls])[2]) > 2).reshape(-1, 3).any(axis=1)
            is_simple = ~np.isin(parts, parts[at_junction])
            walls = walls[is_simple]
            parts = np.unique(parts[is_simple], return_inverse=True)[1]
        if not len(walls):
            return cls(walls, np.empty(0, bool), np.empty(0))
        is_turned = flips(points, triangles[walls])[0]
        volumes = np.bincount(parts, np.where(is_turned, -1, 1) * cone_volumes(points, triangles[walls]))
        areas = np.bincount(parts, np.linalg.norm(_vector_areas(points, triangles[walls], is_turned), axis=1))
        thickness = 6 * volumes / areas
        return cls(walls, is_turned, thickness[parts])

    def normals(self, points: Reals, triangles: Offsets, thinnest: float = 0) -> Reals:
        """Each triangle's outward unit normal, or zero unless it bounds a solid that is at least so thick."""
        is_thick = self.thickness >= thinnest
        outward = _vector_areas(points, triangles[self.walls[is_thick]], self.is_turned[is_thick])
        outward /= np.linalg.norm(outward, axis=1, keepdims=True)
        normals = np.zeros((len(triangles), 3))
        normals[self.walls[is_thick]] = outward
        return normals


def _vector_areas(points: Reals, triangles: Offsets, is_turned: Array) -> Reals:
    areas = np.empty((len(triangles), 3))
    for run in runs_of(len(triangles)):
        p, q, r = points[triangles[run].T]
        areas[run] = np.cross(q - p, r - p) * np.where(is_turned[run], -0.5, 0.5)[:, None]
    return areas
