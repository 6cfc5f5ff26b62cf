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
_MISLEADING, _LOOSE = 1e3, 1e-4  # times the tolerance; and a residual that is no longer small
_SAMPLE = 2**14


def warn_of_penalties(problem: Problem, x: Array, diagonal: Callable[[], Array]) -> None:
    """For a solve that has converged."""
    if not abs(problem.b).max() > _HUGE * _median(problem.b):
        return
    sizes = abs(diagonal()).astype(float, copy=False)
    typical = _median(sizes[sizes > 0]) if sizes.any() else np.inf
    if not (huge := sizes > _HUGE * typical).any():
        return
    weights, r = typical / sizes[huge], x.copy()
    del sizes
    problem.A.overwrite(r)
    r -= problem.b
    r[huge] *= weights
    length, r[:] = norm(r), problem.b
    r[huge] *= weights
    if (residual := length / norm(r)) > max(_MISLEADING * problem.tolerance, _LOOSE):
        warnings.warn(
            "the residual is small only because of rows, such as penalties, that are far larger than the others "
            f"({huge.sum():,} in all): with those scaled down it is {residual:.1g}, so x may be wrong. "
            "Divide those rows of A and b by their diagonal, or remove their unknowns",
            RuntimeWarning,
            stacklevel=2,
        )


def _median(values: Array) -> float:
    return float(np.median(abs(values[:: len(values) // _SAMPLE | 1])))
