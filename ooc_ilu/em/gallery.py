"""Standard surfaces, for tests, examples and benchmarks."""

from itertools import product

import numpy as np

from ooc_ilu.arrays import Offsets
from ooc_ilu.em.checks import positive_integer, positive_number
from ooc_ilu.em.mesh import Mesh


def sphere(diameter: float, divisions: int) -> Mesh:
    """A sphere about the origin: an octahedron whose edges are cut into m = `divisions` parts.

    It has 8 m² triangles and 12 m² unknowns. The mean edge is about 0.96 diameter / m.
    """
    radius, m = positive_number("diameter", diameter) / 2, positive_integer("divisions", divisions)
    lattice, triangles = _subdivided(np.array([np.diag(signs) for signs in product((1, -1), repeat=3)]), m)
    # The sine spaces the points evenly along the three great circles, and nearly so between them.
    directions = np.sin(lattice * (np.pi / (2 * m)))
    return Mesh(radius * directions / np.linalg.norm(directions, axis=1, keepdims=True), triangles)


def paraboloid(diameter: float, divisions: int, f_over_d: float = 1.54 / 3) -> Mesh:
    """A dish with its vertex at the origin and its focus at z = f_over_d × diameter, in m = `divisions` rings.

    It has 6 m² triangles and 9 m² − 3 m unknowns.
    """
    diameter, m = positive_number("diameter", diameter), positive_integer("divisions", divisions)
    focal_length = positive_number("f_over_d", f_over_d) * diameter
    # A hexagon, in integer coordinates along two axes 60° apart.
    rim = np.array([(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)])
    lattice, triangles = _subdivided(np.stack([np.zeros_like(rim), rim, np.roll(rim, -1, axis=0)], axis=1), m)
    i, j = lattice.T
    # Each hexagonal ring of points moves outwards onto a circle.
    ρ = np.abs([i, j, i + j]).max(axis=0) * (diameter / (2 * m))
    φ = np.arctan2(np.sqrt(3) * j, 2 * i + j)
    return Mesh(np.column_stack([ρ * np.cos(φ), ρ * np.sin(φ), ρ**2 / (4 * focal_length)]), triangles)


def _subdivided(faces: Offsets, m: int) -> tuple[Offsets, Offsets]:
    """Cut each face into m² triangles. The points come back multiplied by m: as integers they merge exactly."""
    i, j = np.indices((m + 1, m + 1))
    inside = i + j <= m
    number = np.cumsum(inside).reshape(inside.shape) - 1
    here, right, above, opposite = number[:-1, :-1], number[1:, :-1], number[:-1, 1:], number[1:, 1:]
    upright = np.stack([here, right, above], axis=-1)[inside[1:, :-1]]
    inverted = np.stack([right, opposite, above], axis=-1)[inside[1:, 1:]]

    barycentric = np.stack([m - i - j, i, j], axis=-1)[inside]
    points = np.concatenate(barycentric @ faces)
    keys = np.ravel_multi_index(tuple(points.T + m), (2 * m + 1,) * points.shape[1])
    _, kept, merged = np.unique(keys, return_index=True, return_inverse=True)
    triangles = merged.reshape(len(faces), -1)[:, np.concatenate([upright, inverted])]
    return points[kept], triangles.reshape(-1, 3)
