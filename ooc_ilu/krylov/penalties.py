"""A warning where a few huge rows make the relative residual meaningless.

A value that is fixed by a penalty, with 1e30 on the diagonal and 1e30 times the value in b, makes up all of ‖b‖. Then
the residual is small as soon as those rows hold, whatever the others do.
"""

import warnings
from collections.abc import Callable

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.krylov.problem import Problem
from ooc_ilu.krylov.scaling import norm

_HUGE = 1e4  # times the median
_MISLEADING = 1e3  # times the tolerance
_LOOSE = 1e-4  # a residual that is no longer small
_SAMPLE = 2**14  # values, from which a median is taken


def warn_of_penalties(problem: Problem, x: Array, diagonal: Callable[[], Array]) -> None:
    """Warn if a converged x has a large residual once the rows with a huge diagonal are scaled down."""
    if not abs(problem.b).max() > _HUGE * _median(problem.b):
        return
    sizes = abs(diagonal()).astype(float, copy=False)
    typical = _median(sizes[sizes > 0]) if sizes.any() else np.inf
    if sizes.max() > _HUGE * typical:
        typical = max(typical, _typical_row(problem, x))
    huge = sizes > _HUGE * typical
    if not huge.any():
        return
    weights = typical / sizes[huge]
    r = x.copy()
    del sizes
    problem.A.overwrite(r)
    r -= problem.b
    r[huge] *= weights
    length = norm(r)
    r[:] = problem.b
    r[huge] *= weights
    residual = length / norm(r)
    if residual > max(_MISLEADING * problem.tolerance, _LOOSE):
        warnings.warn(
            "the residual is small only because of rows, such as penalties, that are far larger than the others "
            f"({huge.sum():,} in all): with those scaled down it is {residual:.1g}, so x may be wrong. "
            "Divide those rows of A and b by their diagonal, or remove their unknowns",
            RuntimeWarning,
            stacklevel=2,
        )


def _typical_row(problem: Problem, x: Array) -> float:
    """About the median length of A's rows, which may be far more than their diagonal."""
    v = np.random.default_rng(0).standard_normal(len(x)).astype(x.dtype, copy=False)
    problem.A.overwrite(v)
    return _median(v)


def _median(values: Array) -> float:
    return float(np.median(abs(values[:: len(values) // _SAMPLE | 1])))
