"""Distances and crossings between points, rays and triangles. Corners are (…, 3, 3), and all else broadcasts."""

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.kernels.nearness import BoxTree

SHARP = np.radians(31)  # between two faces, or at a corner of a feature. A prism of twelve sides is round.


def areas_of(corners: Reals) -> Reals:
    areas: Reals = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2
    return areas


def normals_of(corners: Reals) -> tuple[Reals, Reals]:
    """Unit normals, and the quality of each triangle: 1 if it is equilateral, and 0 if it has no area."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    sizes = np.linalg.norm(normals, axis=1)
    squares = np.square(corners - np.roll(corners, 1, axis=1)).sum(axis=(1, 2))
    return normals / np.maximum(sizes, 1e-300)[:, None], 2 * np.sqrt(3) * sizes / squares


def segment_points(points: Reals, start: Reals, end: Reals) -> Reals:
    """The nearest on the segments."""
    along = np.clip(_dot(points - start, end - start) / np.maximum(_dot(end - start, end - start), 1e-300), 0, 1)
    nearest: Reals = start + along[..., None] * (end - start)
    return nearest


def segment_distances(points: Reals, start: Reals, end: Reals) -> Reals:
    distances: Reals = np.linalg.norm(points - segment_points(points, start, end), axis=-1)
    return distances


def side_distances(points: Reals, corners: Reals) -> Reals:
    """The distances to the side that faces each corner."""
    return segment_distances(points[..., None, :], np.roll(corners, 1, axis=-2), np.roll(corners, 2, axis=-2))


def nearest_points(points: Reals, corners: Reals) -> Reals:
    normals = np.cross(corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :])
    feet = points + crossings(points, normals, corners)[..., None] * normals
    on_sides = segment_points(points[..., None, :], corners, np.roll(corners, 1, axis=-2))
    best = np.linalg.norm(on_sides - points[..., None, :], axis=-1).argmin(axis=-1)
    return np.where(np.isnan(feet), np.take_along_axis(on_sides, best[..., None, None], axis=-2)[..., 0, :], feet)


def closest_approach(start: Reals, step: Reals, other_start: Reals, other_step: Reals) -> tuple[Reals, Reals, Reals]:
    """Where two lines start + t step are closest: the t of each, and the distance. NaN if they are parallel."""
    normal = np.cross(step, other_step)
    offset = other_start - start
    square = _dot(normal, normal)
    square = np.where(square > 1e-14 * _dot(step, step) * _dot(other_step, other_step), square, np.nan)
    along, other_along = (_dot(np.cross(offset, line), normal) / square for line in (other_step, step))
    return along, other_along, abs(_dot(offset, normal)) / np.sqrt(square)


def distances(points: Reals, corners: Reals) -> Reals:
    normals = np.cross(corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :])
    heights = abs(crossings(points, normals / np.linalg.norm(normals, axis=-1, keepdims=True), corners))
    nearest: Reals = np.fmin(heights, side_distances(points, corners).min(axis=-1))
    return nearest


def crossings(starts: Reals, directions: Reals, corners: Reals) -> Reals:
    """The t at which the line start + t direction passes through the triangle, or NaN. By Möller and Trumbore."""
    first = corners[..., 0, :]
    a = corners[..., 1, :] - first
    b = corners[..., 2, :] - first
    offset = starts - first
    p, q = np.cross(directions, b), np.cross(offset, a)
    volume = _dot(a, p)
    is_across = volume**2 > 1e-20 * _dot(a, a) * _dot(b, b) * _dot(directions, directions)  # or along the plane
    volume = np.where(is_across, volume, np.nan)
    u, v = _dot(offset, p) / volume, _dot(directions, q) / volume
    return np.where((u >= 0) & (v >= 0) & (u + v <= 1), _dot(b, q) / volume, np.nan)


def first_hits(tree: BoxTree, starts: Reals, rays: Reals, gap: float) -> tuple[Reals, Offsets]:
    """How far each ray goes before it meets a triangle, and which; or inf and −1. Where it starts does not count.

    A ray in a triangle's plane meets its side.
    """
    ranges = np.full(len(starts), np.inf)
    faces = np.full(len(starts), -1)
    for i, face in tree.along(starts, starts + rays, gap):
        corners = tree.points[tree.members[face]]
        steps = np.roll(corners, 1, axis=1) - corners
        along, on_side, apart = closest_approach(starts[i, None], rays[i, None], corners, steps)
        beyond = (abs(on_side - 0.5) - 0.5) * np.linalg.norm(steps, axis=2)
        shares = np.column_stack(
            [np.where(np.maximum(apart, beyond) <= gap, along, np.nan), crossings(starts[i], rays[i], corners)]
        )
        lengths = shares * np.linalg.norm(rays[i], axis=1, keepdims=True)
        lengths = lengths.min(axis=1, where=(lengths > 2 * gap) & (shares <= 1), initial=np.inf)
        np.minimum.at(ranges, i, lengths)
        is_first = (lengths == ranges[i]) & (lengths < np.inf)
        faces[i[is_first]] = face[is_first]
    return ranges, faces


def facet_sags(points: Reals, triangles: Offsets, pairs: Offsets) -> Reals:
    """How far the surface that each triangle stands for may lie from it. `pairs` of corners, 3 t + c, face one edge."""
    sags = np.zeros(len(triangles))
    for batch in np.array_split(pairs, len(pairs) // 2**14 + 1):
        t, c = np.divmod(batch, 3)
        apex, a, b = (points[triangles[t, (c + turn) % 3]] for turn in range(3))
        rises = np.cross(np.cross(b - a, apex - a), b - a) / _dot(b - a, b - a)[..., None]
        heights = np.linalg.norm(rises, axis=2)
        bends = np.arccos(np.clip(-_dot(rises[:, 0], rises[:, 1]) / heights.prod(axis=1), -1, 1))
        # A long flat side beside a short facet is no part of a curve.
        widths = np.minimum(heights, 2 * heights[:, ::-1])
        np.add.at(sags, t, np.where((bends > 1e-6) & (bends < SHARP), bends, 0)[:, None] * widths / 6)
    return sags


def _dot(a: Reals, b: Reals) -> Array:
    products: Array = np.einsum("...x,...x->...", a, b)
    return products
