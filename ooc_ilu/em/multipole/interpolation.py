"""Between the patterns of children and of their parents: interpolate, then shift to the new centre; and the adjoint.

The interpolation is trigonometric, and so exact for a pattern that its samples resolve. F(θ, φ) ± F(θ, φ + π) hold the
even and the odd orders in φ. A component along θ̂ or φ̂ changes sign over a pole, so the first is a sine series in θ and
the second a cosine series. Each then takes one matrix product along φ, and one along θ.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ooc_ilu.arrays import Array, Indices
from ooc_ilu.em.jit import compiled_with_reordering
from ooc_ilu.em.multipole.directions import Directions
from ooc_ilu.em.multipole.tree import Tier

_BATCH = 2**13  # directions, over all the patterns that go through the products together


class Interpolation(NamedTuple):
    along_theta: Array  # (even or odd, the parent's rings, the child's)
    along_phi: Array  # (even or odd, the child's rings, the parent's)
    shifts: Array  # (octant, real or imaginary, ring, half turn, point): exp(jk k̂·(child − parent))
    parents: Indices
    octants: Indices

    @classmethod
    def of(
        cls, children: Tier, parents: Tier, coarse: Directions, fine: Directions, k: float, real: np.dtype[Any]
    ) -> "Interpolation":
        j = np.arange(coarse.rings)
        along_theta = [
            np.linalg.solve(wave(np.outer(orders, coarse.theta)), wave(np.outer(orders, fine.theta))).T
            for wave, orders in ((np.sin, j + 1), (np.cos, j))
        ]
        along_phi = []
        for parity in (0, 1):
            m = np.arange(1 - coarse.rings, coarse.rings)
            old, new = (np.exp(1j * np.outer(d.phi[: d.rings], m[m % 2 == parity])) for d in (coarse, fine))
            along_phi.append((old.conj() @ new.T).real / (2 * coarse.rings))
        radial, shifts = fine.frames()[0], np.empty((8, 2, len(fine)), real)
        for octant, corner in enumerate(product((-0.5, 0.5), repeat=3)):
            angles = radial @ corner * (k * children.side)
            shifts[octant] = np.cos(angles), np.sin(angles)
        return cls(
            np.array(along_theta, real, order="C"),
            np.array(along_phi, real, order="C"),
            shifts.reshape(8, 2, fine.rings, 2, fine.rings),
            np.repeat(np.arange(len(parents), dtype=np.int32), np.diff(parents.starts)),
            ((children.cells & 1) @ [4, 2, 1]).astype(np.int32),
        )


def scratch_bytes(fine: Directions, itemsize: int) -> int:
    """For one thread."""
    return 16 * max(_BATCH, len(fine)) * itemsize


@compiled_with_reordering
def aggregate(first: int, last: int, step: Interpolation, children: Array, parents: Array) -> None:
    """Give the parents of these children, which are all that they have, the sum of their patterns."""
    vectors, (_, fine, coarse), shifts = children.shape[1], step.along_theta.shape, step.shifts
    F, total = children.reshape(-1, coarse, 2, coarse), parents.reshape(-1, fine, 2, fine)
    flat = parents.reshape(-1)
    batch = max(_BATCH // (2 * fine * fine), 1)
    for start in range(first * vectors, last * vectors, batch):
        rows = 4 * min(batch, last * vectors - start)
        folded = np.empty((2, coarse, rows, coarse), F.dtype)
        for row in range(rows):
            for i in range(coarse):
                for j in range(coarse):
                    here, there = F[4 * start + row, i, 0, j], F[4 * start + row, i, 1, j]
                    folded[0, i, row, j], folded[1, i, row, j] = here + there, here - there
        even = _resampled(step.along_theta[0], folded[0], step.along_phi[0])
        odd = _resampled(step.along_theta[1], folded[1], step.along_phi[1])
        for row in range(0, rows, 2):
            child, v = divmod(start + row // 4, vectors)
            o, to = step.octants[child], 4 * (step.parents[child] * vectors + v) + row % 4
            if child == first or step.parents[child] != step.parents[child - 1]:
                flat[to * 2 * fine * fine : (to + 2) * 2 * fine * fine] = 0
            for i in range(fine):
                for j in range(fine):
                    a, b = even[i, row, j] + odd[i, row, j], even[i, row + 1, j] + odd[i, row + 1, j]
                    total[to, i, 0, j] += a * shifts[o, 0, i, 0, j] - b * shifts[o, 1, i, 0, j]
                    total[to + 1, i, 0, j] += a * shifts[o, 1, i, 0, j] + b * shifts[o, 0, i, 0, j]
                for j in range(fine):
                    a, b = even[i, row, j] - odd[i, row, j], even[i, row + 1, j] - odd[i, row + 1, j]
                    total[to, i, 1, j] += a * shifts[o, 0, i, 1, j] - b * shifts[o, 1, i, 1, j]
                    total[to + 1, i, 1, j] += a * shifts[o, 1, i, 1, j] + b * shifts[o, 0, i, 1, j]


@compiled_with_reordering
def disaggregate(first: int, last: int, step: Interpolation, children: Array, parents: Array) -> None:
    """Give these children the waves that come into their parents."""
    vectors, (_, fine, coarse), shifts = children.shape[1], step.along_theta.shape, step.shifts
    G, given = children.reshape(-1, coarse, 2, coarse), parents.reshape(-1, fine, 2, fine)
    along_theta, along_phi = step.along_theta.transpose(0, 2, 1).copy(), step.along_phi.transpose(0, 2, 1).copy()
    batch = max(_BATCH // (2 * fine * fine), 1)
    for start in range(first * vectors, last * vectors, batch):
        rows = 4 * min(batch, last * vectors - start)
        folded = np.empty((2, fine, rows, fine), G.dtype)
        for row in range(0, rows, 2):
            child, v = divmod(start + row // 4, vectors)
            o, at = step.octants[child], 4 * (step.parents[child] * vectors + v) + row % 4
            for i in range(fine):
                for j in range(fine):
                    a = given[at, i, 0, j] * shifts[o, 0, i, 0, j] + given[at + 1, i, 0, j] * shifts[o, 1, i, 0, j]
                    b = given[at, i, 1, j] * shifts[o, 0, i, 1, j] + given[at + 1, i, 1, j] * shifts[o, 1, i, 1, j]
                    folded[0, i, row, j], folded[1, i, row, j] = a + b, a - b
                for j in range(fine):
                    a = given[at + 1, i, 0, j] * shifts[o, 0, i, 0, j] - given[at, i, 0, j] * shifts[o, 1, i, 0, j]
                    b = given[at + 1, i, 1, j] * shifts[o, 0, i, 1, j] - given[at, i, 1, j] * shifts[o, 1, i, 1, j]
                    folded[0, i, row + 1, j], folded[1, i, row + 1, j] = a + b, a - b
        even, odd = (
            _resampled(along_theta[0], folded[0], along_phi[0]),
            _resampled(along_theta[1], folded[1], along_phi[1]),
        )
        for row in range(rows):
            for i in range(coarse):
                for j in range(coarse):
                    G[4 * start + row, i, 0, j] = even[i, row, j] + odd[i, row, j]
                    G[4 * start + row, i, 1, j] = even[i, row, j] - odd[i, row, j]


@compiled_with_reordering
def _resampled(along_theta: Array, values: Array, along_phi: Array) -> Array:
    """The values are (θ, pattern, φ), so that each direction takes a single product."""
    old, new = along_phi.shape
    turned = np.dot(values.reshape(-1, old), along_phi)
    resampled: Array = np.dot(along_theta, turned.reshape(old, -1)).reshape(new, -1, new)
    return resampled
