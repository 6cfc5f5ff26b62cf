"""Keeping vectors of any size within the range of single precision."""

import numpy as np

from ooc_ilu.arrays import Reals


def power_of_two_near(peaks: Reals) -> Reals:
    """For each peak, a scale to divide by. It rounds nothing, and its inverse is exact too."""
    scales: Reals = np.ldexp(1.0, np.frexp(peaks)[1].clip(-1000, 1000))
    return scales
