"""Named curves and the gaps of ports, which are kept as places so that they outlast any new numbering or refinement."""

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.geometry.proximity import normals_of, segment_distances
from ooc_ilu.em.geometry.topology import components, edge_keys, ends_of, sides, split_edges
from ooc_ilu.em.kernels.nearness import BoxTree

_ON, _SAG = 1e-3, 0.08  # of an edge: how far its ends may be from the curve, and its middle
_WIDEST_GAP = 0.05  # of the body
_FLAT, _STANDING = 0.87, 0.5  # cosines of 30° and 60°


def tree_of(segments: Reals) -> BoxTree:
    return BoxTree(segments.reshape(-1, 3), np.arange(2 * len(segments)).reshape(-1, 2))


def usual_gap(segments: Reals, size: float) -> float:
    """The width of a port's gap along these segments, on a body of that size: a strip's own, or a wire's diameter."""
    ends = segments.reshape(-1, 3)
    farthest = ends[np.linalg.norm(ends - ends.mean(axis=0), axis=1).argmax()]
    return min(float(np.linalg.norm(ends - farthest, axis=1).max()), _WIDEST_GAP * size)


def stances(corners: Reals, direction: Reals) -> tuple[Array, Array]:
    """Which triangles lie about flat in a plane across the direction, and which stand on it."""
    cosines = abs(normals_of(corners)[0] @ direction)
    return cosines > _FLAT, cosines < _STANDING


def edges_on(points: Reals, triangles: Offsets, segments: Reals) -> Offsets:
    """The keys of the edges that follow these segments (k, 2, 3)."""
    if not len(segments):
        return np.empty(0, np.int64)
    start, end, _ = sides(triangles)
    margin = 1e-3 * np.ptp(segments.reshape(-1, 3), axis=0).max()
    tree = tree_of(segments)
    around = tree.nearest(points, reach=margin)[0] >= 0
    keys = np.unique(edge_keys(start, end)[around[start] & around[end]])
    a, b = (points[numbers] for numbers in ends_of(keys))
    gaps = np.array([tree.nearest(places)[1] for places in (a, b, (a + b) / 2)])
    found: Offsets = keys[(gaps <= np.outer([_ON, _ON, _SAG], np.linalg.norm(b - a, axis=1))).all(axis=0)]
    return found


def cut(
    points: Reals, triangles: Offsets, place: Reals, normal: Reals, gap: float
) -> tuple[Reals, Offsets, Offsets, Reals]:
    """Make edges along the one line, nearest to a place, in which a plane through it meets the surface.

    Returns the points, the triangles, the old triangle of each, and the line's segments.
    """
    heights = (points - place) @ normal
    heights[abs(heights) <= 2 * gap] = 0
    start, end, keys = sides(triangles)
    crosses = heights[start] * heights[end] < 0
    keys, which = np.unique(keys[crosses], return_inverse=True)
    a, b = ends_of(keys)
    new = len(points) + np.arange(len(keys))
    shares = heights[a] / (heights[a] - heights[b])
    points = np.vstack([points, points[a] + shares[:, None] * (points[b] - points[a])])
    # A triangle meets the plane in its corners there, and on the sides that cross it.
    met = np.column_stack([np.where(heights[triangles] == 0, triangles, -1), np.full(triangles.shape, -1)])
    met[:, 3:][crosses.reshape(-1, 3)] = new[which]
    faces = np.flatnonzero((met >= 0).sum(axis=1) == 2)
    segments = np.sort(met[faces][met[faces] >= 0].reshape(-1, 2))
    is_on_line = _nearest_line(points, segments, place)
    is_flat, is_standing = stances(points[triangles[faces]], normal)
    if (is_on_line & is_standing).any():  # the line ends at a ground that the plane grazes
        segments = segments[is_on_line & ~is_flat]
        is_on_line = _nearest_line(points, segments, place)
    segments = np.unique(segments[is_on_line], axis=0)
    is_used = np.isin(new, segments)
    keys, new = keys[is_used], new[is_used]
    parents = np.arange(len(triangles))
    while len(keys):
        triangles, halved, done = split_edges(triangles, keys, new, np.arange(len(keys)))
        parents = parents[halved]
        keys, new = keys[~done], new[~done]
    return points, triangles, parents, points[segments]


def _nearest_line(points: Reals, segments: Offsets, place: Reals) -> Array:
    """Which segments hang together with the one nearest to the place."""
    if not len(segments):
        return np.zeros(0, bool)
    first, second = segments.T
    lines = components(len(points), first, second)[first]
    is_on_line: Array = lines == lines[segment_distances(place, points[first], points[second]).argmin()]
    return is_on_line
