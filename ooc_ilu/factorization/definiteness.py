"""Telling a positive definite matrix from an indefinite one with a positive diagonal.

Only the second can be proved cheaply, by a vector z with zᴴ S z < 0. Without such a proof the factor is made definite.
"""

from itertools import chain
from typing import Any

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Array
from ooc_ilu.factorization.probe import Prober
from ooc_ilu.kernels.packing import widened
from ooc_ilu.kernels.panel import Bundle
from ooc_ilu.kernels.pivot import first_indefinite
from ooc_ilu.krylov.scaling import inner, norm
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.runtime.threads import read_ahead
from ooc_ilu.store.level import Level

_ROUNDING = 1e-14


def is_plainly_indefinite(matrix: OrderedMatrix, dtype: np.dtype[Any]) -> bool:
    """A test that needs no factor: conjugate gradients from a constant meet the waves of a wave equation at once."""
    r = (1 / matrix.layout.column_scale).astype(np.result_type(dtype, float))
    p = r.copy()
    square = inner(r, r).real
    for _ in range(tuned.SMOOTHING_STEPS):
        q = matrix.multiply(p, range(len(p)))
        curvature = inner(p, q).real
        if not curvature > _ROUNDING * norm(p) ** 2:
            return bool(curvature < -_ROUNDING * norm(p) ** 2)
        r -= square / curvature * q
        before = square
        square = inner(r, r).real
        p = r + square / before * p
    return False


def negative_direction(levels: list[Level], n: int) -> Array | None:
    """A vector along which the first pivot block that is not positive definite is negative. None if all are."""
    runs = (level.read(first, last) for level in levels for first, last, _ in level.runs(2**21))
    for stored in chain.from_iterable(runs if levels[0].is_held else read_ahead(runs)):
        panel = widened(stored) if stored.is_packed else stored
        if (number := first_indefinite(panel)) >= 0:
            parts = list(panel.parts())[number] if isinstance(panel, Bundle) else (panel.columns, panel.pivot)
            vectors = np.linalg.eigh(parts[1].astype(np.result_type(parts[1], float)))[1]
            direction = np.zeros(n, vectors.dtype)
            direction[parts[0]] = vectors[:, 0]
            return direction
    return None


def is_indefinite(matrix: OrderedMatrix, prober: Prober, direction: Array) -> bool:
    """Whether the matrix is negative too, on the z that back substitution makes of a pivot's negative direction."""
    with np.errstate(all="ignore"):
        z = prober.apply(direction, threads=1, only=True)
        is_negative = inner(z, prober.multiply(z)).real < -_ROUNDING * norm(z) ** 2
    del z
    return bool(is_negative) or is_plainly_indefinite(matrix, prober.dtype)
