"""Which triangles of a joined surface no wave can reach.

The surface divides space into *cells*. Each triangle t has a front, 2 t, and a back, 2 t + 1. Those that look at each
other around an edge belong to one *wall* of one cell. A leak only joins cells, so an error keeps metal and loses none.
"""

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.geometry.proximity import crossings
from ooc_ilu.em.geometry.topology import components, edge_keys, parts_of
from ooc_ilu.em.kernels.nearness import BoxTree

_RAY = np.array([0.5377, 0.3188, 0.7805])  # along no edge of any usual drawing
_OUTSIDE = -1


class Cells:
    def __init__(self, points: Reals, triangles: Offsets) -> None:
        walls = _walls(points, triangles)
        volumes = np.linalg.det(points[triangles] - points[triangles[0, 0]]) / 6
        self._volumes = np.bincount(walls.ravel(), np.column_stack([-volumes, volumes]).ravel())
        # Each part has one outer wall, which is that of least volume. The others each enclose a cell.
        parts = parts_of(triangles).repeat(2)
        order = np.lexsort((self._volumes[walls.ravel()], parts))
        on_outer = order[np.unique(parts[order], return_index=True)[1]]
        cells = np.arange(len(self._volumes))
        cells[walls.ravel()[on_outer]] = _OUTSIDE
        cells[walls.ravel()[on_outer]] = self._around(points, triangles, walls, on_outer // 2, cells != _OUTSIDE)
        self._cells = cells[walls]
        self._open = [_OUTSIDE]

    def is_buried(self) -> Array:
        return np.asarray(~np.isin(self._cells, self._open).any(axis=1))

    def open(self, triangles: Offsets) -> None:
        """Let waves be in the largest cell at these triangles, which is the cavity that a port stands in."""
        cells = self._cells[triangles].ravel()
        self._open.append(int(cells[self._volumes[cells].argmax()]))

    def _around(self, points: Reals, triangles: Offsets, walls: Offsets, samples: Offsets, encloses: Array) -> Offsets:
        """The smallest cell of another part that holds each part, of which `samples` has one triangle."""
        cells = np.full(len(samples), _OUTSIDE)
        if len(samples) == 1 or not encloses.any():
            return cells
        parts = parts_of(triangles)
        starts = points[triangles[samples]].swapaxes(1, 2) @ [0.2713, 0.3319, 0.3968]
        ray = 2 * np.linalg.norm(np.ptp(points, axis=0)) * _RAY
        for part, face in BoxTree(points, triangles).along(starts, starts + ray, 1e-12 * ray[0]):
            is_hit = (crossings(starts[part], ray, points[triangles[face]]) > 0) & (parts[face] != part)
            crossed, counts = np.unique(part[is_hit, None] * len(encloses) + walls[face[is_hit]], return_counts=True)
            part, wall = np.divmod(crossed[counts % 2 == 1], len(encloses))
            order = np.argsort(-self._volumes[wall])
            order = order[encloses[wall[order]]]
            cells[part[order]] = wall[order]  # the last stays
        return cells


def _walls(points: Reals, triangles: Offsets) -> Offsets:
    """The wall (t, 2) of each front and back."""
    apex, start, end = (np.roll(triangles, -turn, axis=1).ravel() for turn in range(3))
    keys = edge_keys(start, end)
    low = points[np.minimum(start, end)]
    axis = points[np.maximum(start, end)] - low
    axis /= np.linalg.norm(axis, axis=1, keepdims=True)
    across = np.cross(axis, np.eye(3)[abs(axis).argmin(axis=1)])
    spokes = points[apex] - low
    angles = np.arctan2(np.einsum("ex,ex->e", spokes, np.cross(axis, across)), np.einsum("ex,ex->e", spokes, across))
    order = np.lexsort((angles, keys))
    firsts = np.unique(keys[order], return_index=True)[1]
    following = np.arange(1, len(order) + 1)
    following[np.append(firsts[1:], len(order)) - 1] = firsts
    onward = 2 * (order // 3) + (start > end)[order]  # the face that looks towards larger angles
    return components(2 * len(triangles), onward, onward[following] ^ 1).reshape(-1, 2)
