"""Rims that meet a curve or a curved face, which the chords and the facets of a drawing just miss."""

from typing import NamedTuple

import numpy as np

from ooc_ilu.arrays import Offsets, Reals
from ooc_ilu.em.geometry.proximity import SHARP, facet_sags, nearest_points, normals_of
from ooc_ilu.em.geometry.topology import pair_up, parts_of, rims, sides
from ooc_ilu.em.kernels.nearness import BoxTree

_GENTLE = np.radians(46)  # a rim that turns by less is a curve, whose chords sag
_OFF_ARC = 0.3  # of a chord's sag at that place: how well its arc is known


class Hovering(NamedTuple):
    points: Offsets
    gaps: Reals  # from the facet
    sunk: Reals  # places just through it


def rim_ends(triangles: Offsets) -> tuple[Offsets, Offsets]:
    """The ends (k, 2) of the edges on rims, and the triangle of each."""
    corners = np.flatnonzero(rims(triangles))
    faces = corners // 3
    return np.column_stack([triangles[faces, (corners + turn) % 3] for turn in (1, 2)]), faces


def seams(points: Reals, ends: Offsets, gap: float) -> Offsets:
    """Pairs of a rim's point, and another rim's edge on whose arc it lies. The same curve was drawn twice."""
    start, end = points[ends.T]
    step = end - start
    bulges = _bulges(points, ends)
    on_rim = np.unique(ends)
    reach = (1 + _OFF_ARC) * np.linalg.norm(bulges, axis=1).max(initial=0) + gap
    found = []
    for i, edge in BoxTree(points, ends).along(points[on_rim], points[on_rim], reach, np.c_[on_rim, on_rim]):
        ways = points[on_rim[i]] - start[edge]
        along = np.einsum("ex,ex->e", ways, step[edge]) / np.square(step[edge]).sum(axis=1)
        rises = (4 * along * (1 - along))[:, None] * bulges[edge]
        misses = np.linalg.norm(ways - along[:, None] * step[edge] - rises, axis=1)
        is_on = (along > 0) & (along < 1) & (misses <= gap + _OFF_ARC * np.linalg.norm(rises, axis=1))
        found.append(np.column_stack([on_rim[i], edge])[is_on])
    return np.vstack(found)


def _bulges(points: Reals, ends: Offsets) -> Reals:
    """From the middle of each chord to that of its arc, by the lesser curvature at its two ends."""
    step = points[ends[:, 1]] - points[ends[:, 0]]
    lengths = np.linalg.norm(step, axis=1)
    used, numbers = np.unique(ends, return_inverse=True)
    numbers = numbers.reshape(-1, 2)
    turns = np.zeros((len(used), 3))
    np.add.at(turns, numbers[:, 0], step / lengths[:, None])
    np.subtract.at(turns, numbers[:, 1], step / lengths[:, None])
    is_gentle = (np.bincount(numbers.ravel()) == 2) & (np.linalg.norm(turns, axis=1) < _GENTLE)
    curvatures = 2 * turns / np.bincount(numbers.ravel(), lengths.repeat(2))[:, None]
    sizes = np.where(is_gentle, np.linalg.norm(curvatures, axis=1), np.inf)
    lesser = numbers[np.arange(len(ends)), sizes[numbers].argmin(axis=1)]
    inward = curvatures[lesser] * is_gentle[lesser, None]
    inward -= step * (np.einsum("ex,ex->e", inward, step) / lengths**2)[:, None]
    return np.asarray(-inward * lengths[:, None] ** 2 / 8)


def hovering(points: Reals, triangles: Offsets) -> Hovering:
    """The points of rims that stand on another part's curved face, to within the sag of its facets."""
    ends, faces = rim_ends(triangles)
    parts = parts_of(triangles)
    gaps = np.full(len(points), np.inf)
    sunk = points.copy()
    if len(ends) and parts.any():
        sags = facet_sags(points, triangles, pair_up(sides(triangles)[2]))
        curved = np.flatnonzero(sags)
        places = points[ends.ravel()]
        for i, k in BoxTree(points, triangles[curved]).along(places, places, sags.max()):
            is_foreign = parts[faces[i // 2]] != parts[curved[k]]
            point = ends.ravel()[i[is_foreign]]
            face = curved[k[is_foreign]]
            standing = points[triangles[faces[i[is_foreign] // 2]]]
            normals = normals_of(points[triangles[face]])[0]
            feet = nearest_points(points[point], points[triangles[face]])
            apart = np.linalg.norm(feet - points[point], axis=1)
            is_steep = abs(np.einsum("tx,tx->t", normals_of(standing)[0], normals)) < np.cos(SHARP)
            is_near = is_steep & (apart < sags[face])
            np.minimum.at(gaps, point[is_near], apart[is_near])
            heights = np.einsum("tcx,tx->t", standing - feet[:, None], normals)
            is_best = is_near & (apart == gaps[point])
            sunk[point[is_best]] = (feet - (np.sign(heights) * sags[face])[:, None] * normals)[is_best]
    found = np.flatnonzero(gaps < np.inf)
    return Hovering(found, gaps[found], sunk[found])


def skirts(points: Reals, triangles: Offsets, gap: float) -> Reals:
    """The corners of triangles that carry each hovering rim on through the face. Nothing that was drawn moves."""
    found = hovering(points, triangles)
    ends = rim_ends(triangles)[0]
    ends = ends[np.isin(ends, found.points).all(axis=1)]
    a, b = points[ends.T]
    sunk_a, sunk_b = found.sunk[found.points.searchsorted(ends.T)]
    corners = np.concatenate([np.stack([a, b, sunk_b], axis=1), np.stack([a, sunk_b, sunk_a], axis=1)])
    twice_areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
    return np.asarray(corners[twice_areas > gap * np.tile(np.linalg.norm(b - a, axis=1), 2)])
