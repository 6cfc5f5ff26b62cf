"""From the patterns that leave boxes to the waves that come into those which do not touch them, but whose parents do.

    G(k̂) = Σ w T F(k̂),     T = Σₗ (−j)ˡ (2l + 1) hₗ⁽²⁾(kX) Pₗ(k̂·X̂),     X = receiver − source

Only the 56 steps X with no negative part have a table. The others are their mirror images.
"""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import spherical_jn, spherical_yn

from ooc_ilu.arrays import Array, Indices, Reals
from ooc_ilu.em.jit import compiled_with_reordering, threaded_map
from ooc_ilu.em.multipole.directions import Directions
from ooc_ilu.em.multipole.tree import Tier
from ooc_ilu.em.waves import IMPEDANCE

TILE = 256  # directions at a time, so that all their tables stay in the cache


class Translation(NamedTuple):
    tables: Array  # (4, 4, 4, real or imaginary, K), with the weights and the equation's factor
    mirrors: Indices
    cells: Indices
    parents: Indices
    parents_neighbours: Indices
    first_children: Indices

    @classmethod
    def of(
        cls, boxes: Tier, parents: Tier, directions: Directions, k: float, real: np.dtype[Any], threads: int
    ) -> "Translation":
        radial, orders = directions.frames()[0], np.arange(directions.order + 1)
        weights = directions.weights() * (k**2 * IMPEDANCE / (16 * math.pi**2))
        tables = np.zeros((4, 4, 4, 2, len(directions)), real)

        def fill(step: tuple[int, ...]) -> None:
            kX = k * boxes.side * math.hypot(*step)
            hankel = spherical_jn(orders, kX) - 1j * spherical_yn(orders, kX)
            cosines = np.einsum("kx,x->k", radial, np.divide(step, math.hypot(*step)))
            tables[step] = weights * _legendre_series((-1j) ** (orders % 4) * (2 * orders + 1) * hankel, cosines)

        reach = np.minimum(boxes.cells.max(axis=0), 3)
        threaded_map(fill, [step for step in product(*map(range, reach + 1)) if max(step) > 1], threads)
        parent = np.repeat(np.arange(len(parents), dtype=np.int32), np.diff(parents.starts))
        return cls(tables, directions.mirrors(), boxes.cells, parent, parents.neighbours, parents.starts)


@compiled_with_reordering
def translate(first: int, last: int, start: int, stop: int, step: Translation, F: Array, G: Array) -> None:
    """G[first:last] += the translated F, in the directions from `start` to `stop`."""
    K, lanes, cells = F.shape[-1], 2 * F.shape[1], step.cells
    # Flat arrays and unsigned indices, with which the inner loop vectorises.
    outgoing, incoming, count, imaginary = F.reshape(-1), G.reshape(-1), np.uint64(stop - start), np.uint64(K)
    T, ready = np.empty((343, 2, stop - start), F.dtype), np.zeros(343, np.bool_)
    for box in range(first, last):
        for uncle in step.parents_neighbours[step.parents[box]]:
            if uncle < 0:
                continue
            for source in range(step.first_children[uncle], step.first_children[uncle + 1]):
                x, y = cells[box, 0] - cells[source, 0], cells[box, 1] - cells[source, 1]
                z = cells[box, 2] - cells[source, 2]
                if max(abs(x), abs(y), abs(z)) <= 1:
                    continue
                t = np.uint64(49 * (x + 3) + 7 * (y + 3) + z + 3)
                if not ready[t]:
                    ready[t], signs = True, 4 * (x < 0) + 2 * (y < 0) + (z < 0)
                    for part in range(2):
                        for d in range(start, stop):
                            T[t, part, d - start] = step.tables[abs(x), abs(y), abs(z), part, step.mirrors[signs, d]]
                for lane in range(lanes):
                    f = np.uint64((source * lanes + lane) * 2 * K + start)
                    g = np.uint64((box * lanes + lane) * 2 * K + start)
                    for j in range(count):  # one loop for each part, or the compiler fears that they overlap
                        incoming[g + j] += outgoing[f + j] * T[t, 0, j] - outgoing[f + imaginary + j] * T[t, 1, j]
                    g += imaginary
                    for j in range(count):
                        incoming[g + j] += outgoing[f + j] * T[t, 1, j] + outgoing[f + imaginary + j] * T[t, 0, j]


@compiled_with_reordering
def _legendre_series(coefficients: Array, x: Reals) -> Reals:
    """The real and imaginary parts of Σ cₗ Pₗ(x)."""
    total, before, P = np.zeros((2, len(x))), np.zeros(len(x)), np.ones(len(x))
    for l, c in enumerate(coefficients):
        a, b = (2 * l + 1) / (l + 1), l / (l + 1)
        for i in range(len(x)):
            total[0, i] += c.real * P[i]
            total[1, i] += c.imag * P[i]
            before[i], P[i] = P[i], a * x[i] * P[i] - b * before[i]
    return total
