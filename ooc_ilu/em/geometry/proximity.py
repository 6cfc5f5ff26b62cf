"""Distances and crossings between points, rays and triangles. Corners are (…, 3, 3), and all else broadcasts."""

import numpy as np

from ooc_ilu.arrays import Array, Reals


def side_distances(points: Reals, corners: Reals) -> Reals:
    """To the side that faces each corner."""
    start = np.roll(corners, 1, axis=-2)
    side, offset = np.roll(corners, 2, axis=-2) - start, points[..., None, :] - start
    along = np.clip(_dot(offset, side) / _dot(side, side), 0, 1)
    distances: Reals = np.linalg.norm(offset - along[..., None] * side, axis=-1)
    return distances


def distances(points: Reals, corners: Reals) -> Reals:
    normals = np.cross(corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :])
    heights = abs(crossings(points, normals / np.linalg.norm(normals, axis=-1, keepdims=True), corners))
    nearest: Reals = np.fmin(heights, side_distances(points, corners).min(axis=-1))
    return nearest


def crossings(starts: Reals, directions: Reals, corners: Reals) -> Reals:
    """The t at which the line start + t direction passes through the triangle, or NaN. By Möller and Trumbore."""
    first = corners[..., 0, :]
    a, b, offset = corners[..., 1, :] - first, corners[..., 2, :] - first, starts - first
    p, q = np.cross(directions, b), np.cross(offset, a)
    volume = _dot(a, p)
    volume = np.where(volume**2 > 1e-20 * _dot(a, a) * _dot(p, p), volume, np.nan)  # or it runs along the plane
    u, v = _dot(offset, p) / volume, _dot(directions, q) / volume
    return np.where((u >= 0) & (v >= 0) & (u + v <= 1), _dot(b, q) / volume, np.nan)


def _dot(a: Reals, b: Reals) -> Array:
    products: Array = np.einsum("...x,...x->...", a, b)
    return products
