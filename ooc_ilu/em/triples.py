"""Arithmetic for compiled loops. Vectors are tuples, which live in registers.

Numba renews a cached function only when its own file changes. After a change here, delete the __pycache__ folders.
"""

import math
from typing import TypeAlias

import numpy as np

from ooc_ilu.arrays import Reals
from ooc_ilu.em.jit import compiled

Vector: TypeAlias = tuple[float, float, float]
Triple: TypeAlias = tuple[Vector, Vector, Vector]  # the corners of a triangle, or the rows of a 3 × 3 matrix

# Taylor coefficients in x², highest first, good to 1e-11 for |x| ≤ π/2.
_SINC = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(8)))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in reversed(range(9)))


@compiled
def half_angle(turns: float) -> tuple[float, float]:
    """sin x and cos x, for x = π turns modulo π. Unlike calls to libm, the series vectorise."""
    x = math.pi * (turns - np.rint(turns))
    sinc, cos = _SINC[0], _COSINE[0]
    for n in range(1, len(_SINC)):
        sinc = sinc * (x * x) + _SINC[n]
    for n in range(1, len(_COSINE)):
        cos = cos * (x * x) + _COSINE[n]
    return sinc * x, cos


@compiled
def phasor(turns: float) -> tuple[float, float]:
    """The real and imaginary parts of exp(2πj turns)."""
    sin, cos = half_angle(turns)
    return 1 - 2 * sin * sin, 2 * sin * cos


@compiled
def row_of(array: Reals, i: int) -> Vector:
    return array[i, 0], array[i, 1], array[i, 2]


@compiled
def corners_of(spokes: Reals, t: int) -> Triple:
    return (
        (spokes[t, 0, 0], spokes[t, 0, 1], spokes[t, 0, 2]),
        (spokes[t, 1, 0], spokes[t, 1, 1], spokes[t, 1, 2]),
        (spokes[t, 2, 0], spokes[t, 2, 1], spokes[t, 2, 2]),
    )


@compiled
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@compiled
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@compiled
def times(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@compiled
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@compiled
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def combination(weights: Vector, V: Triple) -> Vector:
    return plus(plus(times(weights[0], V[0]), times(weights[1], V[1])), times(weights[2], V[2]))


@compiled
def scaled_sum(A: Triple, B: Triple, factor: float) -> Triple:
    """(A + B) × factor."""
    return times(factor, plus(A[0], B[0])), times(factor, plus(A[1], B[1])), times(factor, plus(A[2], B[2]))


@compiled
def transposed(A: Triple) -> Triple:
    return (A[0][0], A[1][0], A[2][0]), (A[0][1], A[1][1], A[2][1]), (A[0][2], A[1][2], A[2][2])
