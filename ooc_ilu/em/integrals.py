"""The integrals over pairs of triangles in free space. `kernels/integrals.pyx` has their formulas."""

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.kernels.integrals import Triangles, add_magnetic, electric
from ooc_ilu.em.quadrature import graded_rule, radon_rule
from ooc_ilu.em.rwg import RwgBasis

CLOSE_RULE, ADJACENT_RULE = radon_rule(), graded_rule(along=3, across=4)


def corner_couplings(basis: RwgBasis, normals: Reals, k: float, alpha: float, first: Offsets, second: Offsets) -> Array:
    """alpha B + (1 − alpha) K / jk between the corners of two lists of triangles, to go with the EFIE's factor."""
    mesh = Triangles(basis.centroids, basis.spokes, basis.radii, CLOSE_RULE, ADJACENT_RULE)
    first, second = (np.ascontiguousarray(triangles, np.int64) for triangles in (first, second))
    if alpha == 1:
        return electric(mesh, k, first, second)
    table = alpha * electric(mesh, k, first, second) if alpha else np.zeros((3 * len(first), 3 * len(second)), complex)
    add_magnetic(table, (1 - alpha) / (1j * k), mesh, np.ascontiguousarray(normals), k, first, second)
    return table
