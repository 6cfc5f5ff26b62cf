"""A model of the time that a factor takes to make and to use.

Its unit is about a nanosecond on a laptop with two cores. Only its ratios matter, and it reads no clock, so the same
matrix under the same cap always gets the same settings.
"""

from dataclasses import dataclass

import numpy as np

_MULTIPLICATION = {"float32": 0.018, "float64": 0.036, "complex64": 0.063, "complex128": 0.126}
_BYTE_WRITTEN, _UNKNOWN_FACTORED = 1.5, 700
_BYTE_HELD, _BYTE_STREAMED = 0.07, 0.25  # swept once, in memory or beyond the cap
_UNKNOWN_SWEPT, _BYTE_OF_MATRIX, _BYTE_OF_BASIS = 70, 0.12, 0.1
NEGLIGIBLE = 2e7  # nobody waits for this


@dataclass(frozen=True)
class Effort:
    n: int
    matrix_entries: int
    cap: int
    solves: int

    def factoring(self, entries: float, multiplications: float, dtype: str) -> float:
        written = entries * np.dtype(dtype).itemsize
        return multiplications * _MULTIPLICATION[dtype] + written * _BYTE_WRITTEN + self.n * _UNKNOWN_FACTORED

    def steps(self, count: float, entries: float, dtype: str) -> float:
        """So many of GMRES."""
        nbytes, number = entries * np.dtype(dtype).itemsize, np.result_type(dtype, float).itemsize
        held = min(nbytes, self.cap / 2)
        apply = 2 * (held * _BYTE_HELD + (nbytes - held) * _BYTE_STREAMED) + self.n * _UNKNOWN_SWEPT
        product = self.matrix_entries * (4 + number) * _BYTE_OF_MATRIX
        return count * (apply + product + count * self.n * number * _BYTE_OF_BASIS)

    def solving(self, count: float, entries: float, dtype: str) -> float:
        """All the solves that are planned for, of so many steps each."""
        return self.solves * self.steps(count, entries, dtype)
