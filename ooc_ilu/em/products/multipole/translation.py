"""From the patterns that leave boxes to the waves that come into those which do not touch them, but whose parents do.

    G(k̂) = Σ w T F(k̂),     T = Σₗ (−j)ˡ (2l + 1) hₗ⁽²⁾(kX) Pₗ(k̂·X̂),     X = receiver − source

Only the 36 steps X with x ≥ y ≥ 0 and z ≥ 0 have a table. The others are their mirror images.
"""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import spherical_jn, spherical_yn

from ooc_ilu.arrays import Array, Indices
from ooc_ilu.em.fields.waves import IMPEDANCE
from ooc_ilu.em.kernels.sums import legendre_series
from ooc_ilu.em.products.boxed import Tier
from ooc_ilu.em.products.multipole.directions import Directions
from ooc_ilu.runtime.threads import threaded_map

TILE = 256  # directions at a time, so that all their tables stay in the cache
STEPS = [(x, y, z) for x, y, z in product(range(4), repeat=3) if x >= y and max(x, z) > 1]


class Translation(NamedTuple):
    tables: Array  # (STEPS, real or imaginary, K), with the weights and the equation's factor
    slots: Indices  # (4, 4, 4): the table of each step
    mirrors: Indices
    cells: Indices
    parents: Indices
    parents_neighbours: Indices
    first_children: Indices

    @classmethod
    def of(
        cls, boxes: Tier, parents: Tier, directions: Directions, k: float, real: np.dtype[Any], threads: int
    ) -> "Translation":
        radial = directions.frames()[0]
        orders = np.arange(directions.order + 1)
        weights = directions.weights() * (k**2 * IMPEDANCE / (16 * math.pi**2))
        tables = np.zeros((len(STEPS), 2, len(directions)), real)
        slots = np.zeros((4, 4, 4), np.int32)
        slots[*np.transpose(STEPS)] = range(len(STEPS))

        def fill(step: tuple[int, ...]) -> None:
            kX = k * boxes.side * math.hypot(*step)
            hankel = spherical_jn(orders, kX) - 1j * spherical_yn(orders, kX)
            cosines = np.einsum("kx,x->k", radial, np.divide(step, math.hypot(*step)))
            tables[slots[step]] = weights * legendre_series((-1j) ** (orders % 4) * (2 * orders + 1) * hankel, cosines)

        x, y, z = boxes.cells.max(axis=0)
        threaded_map(fill, [step for step in STEPS if np.less_equal(step, (max(x, y), min(x, y), z)).all()], threads)
        parent = np.repeat(np.arange(len(parents), dtype=np.int32), np.diff(parents.starts))
        return cls(tables, slots, directions.mirrors(), boxes.cells, parent, parents.neighbours, parents.starts)
