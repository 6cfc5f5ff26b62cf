"""Arguments in the form that the computations need, or an InputError that names the argument."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.errors import InputError


def positive_number(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive finite number, not {value!r}.")
    return float(value)


def positive_integer(name: str, value: object) -> int:
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {value!r}.")
    return int(value)


def array_of(name: str, values: ArrayLike, kinds: str, description: str) -> Array:
    """`values` as an array whose dtype is of one of NumPy's `kinds`."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be an array of {description}, but its rows differ in length.") from error
    if array.size and array.dtype.kind not in kinds:
        raise InputError(f"{name} must hold {description}, not {array.dtype}.")
    return array


def vector(name: str, values: ArrayLike, kinds: str = "iuf") -> Array:
    array = array_of(name, values, kinds, "numbers" if "c" in kinds else "real numbers")
    if array.shape != (3,) or not np.isfinite(array).all():
        raise InputError(f"{name} must be three finite numbers, not {values!r}.")
    return array.astype(np.result_type(array, np.float64))


def places(name: str, values: ArrayLike | None) -> Reals:
    points = np.empty((0, 3)) if values is None else array_of(name, values, "iuf", "real coordinates")
    if points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
        raise InputError(f"{name} must be rows of three finite coordinates, but its shape is {points.shape}.")
    return np.ascontiguousarray(points, np.float64)


def solution(x: ArrayLike, n: int) -> Array:
    x = array_of("x", x, "iufc", "numbers")
    if x.shape != (n,):
        raise InputError(f"x must be one solution, of shape ({n},), not {x.shape}.")
    return x


def unknown_numbers(name: str, values: ArrayLike, n: int) -> Offsets:
    indices = array_of(name, values, "iu", "integers")
    if indices.ndim != 1:
        raise InputError(f"{name} must be a flat list of unknowns, but its shape is {indices.shape}.")
    outside = indices[(indices < 0) | (indices >= n)]
    if outside.size:
        raise InputError(f"{name} names unknown {outside[0]}, but the unknowns are numbered 0 to {n - 1}.")
    return indices.astype(np.int64)


def angles_in_radians(theta: ArrayLike, phi: ArrayLike) -> tuple[Reals, Reals]:
    """Spherical angles given in degrees, broadcast against each other."""
    θ = np.radians(array_of("theta", theta, "iuf", "angles in degrees"), dtype=np.float64)
    φ = np.radians(array_of("phi", phi, "iuf", "angles in degrees"), dtype=np.float64)
    if not (np.isfinite(θ).all() and np.isfinite(φ).all()):
        raise InputError("theta and phi must be finite angles in degrees, but one is NaN or infinite.")
    try:
        θ, φ = np.broadcast_arrays(θ, φ)
    except ValueError as error:
        raise InputError(
            f"theta of shape {θ.shape} and phi of shape {φ.shape} do not broadcast. For a grid, pass theta[:, None]."
        ) from error
    return θ, φ
