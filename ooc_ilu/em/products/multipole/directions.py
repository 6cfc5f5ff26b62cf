"""The directions in which a tier's patterns are sampled, and how many it takes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ooc_ilu.arrays import Indices, Reals
from ooc_ilu.em.fields.waves import frame


def truncation(kd: float, digits: float) -> int:
    """The excess-bandwidth formula, for sources within a sphere of diameter d."""
    return math.floor(kd + 1.8 * math.cbrt(digits**2 * kd))


@dataclass(frozen=True)
class Directions:
    """An even number of Gauss–Legendre rings in θ, each of twice as many points in φ, ring after ring.

    The rule is exact to degree 2 order + 1. Its second half is opposite to its first.
    """

    order: int

    @property
    def rings(self) -> int:
        return self.order + 2 - self.order % 2

    def __len__(self) -> int:
        return 2 * self.rings**2

    @cached_property
    def _rule(self) -> tuple[Reals, Reals]:
        return np.polynomial.legendre.leggauss(self.rings)

    @property
    def theta(self) -> Reals:
        return np.arccos(self._rule[0])

    @property
    def phi(self) -> Reals:
        return np.arange(2 * self.rings, dtype=np.float64) * (math.pi / self.rings)

    def weights(self) -> Reals:
        return np.repeat(self._rule[1] * (math.pi / self.rings), 2 * self.rings)

    def frames(self) -> tuple[Reals, Reals]:
        """k̂ (K, 3), and θ̂ and φ̂ (K, 2, 3)."""
        radial, transverse = frame(np.degrees(self.theta)[:, None], np.degrees(self.phi))
        return radial.reshape(-1, 3), transverse.reshape(-1, 2, 3)

    def mirrors(self) -> Indices:
        """(16, K): where each direction goes when x, y and z change sign as the bits 4, 2 and 1 of the row say.

        With the bit 8, x and y then change places.
        """
        i, j = np.indices((self.rings, 2 * self.rings))
        rows = np.empty((16, *i.shape), np.int32)
        for signs in range(16):
            φ = self.rings - j if signs & 4 else j
            φ = -φ if signs & 2 else φ
            φ = self.rings // 2 - φ if signs & 8 else φ
            rows[signs] = (self.rings - 1 - i if signs & 1 else i) * 2 * self.rings + φ % (2 * self.rings)
        return rows.reshape(16, -1)
