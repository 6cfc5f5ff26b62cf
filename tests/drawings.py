"""Shapes as a CAD program exports them: lists of flat, convex polygons that share no nodes."""

import numpy as np

from ooc_ilu import em


def drawn(*shapes):
    triangles = [
        (polygon[0], polygon[i], polygon[i + 1])
        for shape in shapes
        for polygon in shape
        for i in range(1, len(polygon) - 1)
    ]
    corners = np.array(triangles, float)
    return em.Mesh(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))


def rectangle(low, high):
    """Between two corners that agree in one coordinate."""
    first, _ = np.flatnonzero(np.subtract(high, low))
    corners = np.array([low, low, high, high], float)
    corners[1, first], corners[3, first] = high[first], low[first]
    return [corners]


def box(low, high):
    faces = []
    for axis in range(3):
        for level in low[axis], high[axis]:
            faces += rectangle(*(np.where(np.arange(3) == axis, level, corner) for corner in (low, high)))
    return faces


def tube(start, end, radius, sides=12, capped=True):
    axis = np.subtract(end, start)
    across = np.linalg.svd(axis[None])[2][1:]
    angles = 2 * np.pi * np.arange(sides) / sides
    ring = start + radius * np.column_stack([np.cos(angles), np.sin(angles)]) @ across
    walls = [np.array([a, b, b + axis, a + axis]) for a, b in zip(ring, np.roll(ring, -1, axis=0), strict=True)]
    return walls + ([ring, ring + axis] if capped else [])


def ring(radius, width, sides=48):
    """A flat loop around the z axis."""
    angles = 2 * np.pi * (np.arange(sides + 1) % sides) / sides
    rays = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    inner, outer = (radius - width / 2) * rays, (radius + width / 2) * rays
    return [np.array([inner[i], outer[i], outer[i + 1], inner[i + 1]]) for i in range(sides)]
