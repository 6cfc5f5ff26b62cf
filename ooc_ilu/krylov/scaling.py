"""Lengths of vectors whose squares would overflow or underflow."""

import math

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.threads import serial_blas


@serial_blas()
def norm(v: Array) -> float:
    """‖v‖₂ of a contiguous vector; not finite if an entry is not."""
    parts = v.view(np.float64)
    square = float(np.dot(parts, parts))
    if 1e-250 < square < math.inf:
        return math.sqrt(square)
    largest = max(float(parts.max()), -float(parts.min()))
    if not 0 < largest < math.inf:
        return abs(largest)
    scaled = parts / largest
    return largest * math.sqrt(np.dot(scaled, scaled))


def divide(v: Array, length: float) -> None:
    """v /= length, by parts: complex division is slower, and overflows for a subnormal length."""
    parts = v.view(np.float64)
    parts /= length
