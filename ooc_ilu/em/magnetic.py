"""The MFIE's integrals over pairs of triangles, in the notation of `integrals`.

∇G is parallel to r − r′, so ∇G × (r′ − v′ⱼ) = ∇G × (r − v′ⱼ), and only W(r) = ⟨∇G⟩ is needed of the source triangle:

    Kᵢⱼ = −⟨(r − vᵢ) · n × (W × (r − v′ⱼ))⟩ / 4,   and on one triangle of area A,   Kᵢⱼ = π ⟨(r − vᵢ) · (r − vⱼ)⟩ / 2A
"""

import math

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.integrals import ADJACENT, ADJACENT_RULE, CLOSE, CLOSE_RULE, mean_potentials
from ooc_ilu.em.jit import compiled
from ooc_ilu.em.rwg import RwgBasis
from ooc_ilu.em.triples import (
    Triple,
    Vector,
    combination,
    corners_of,
    cross,
    dot,
    minus,
    norm,
    phasor,
    plus,
    row_of,
    times,
)


def add_magnetic_couplings(
    table: Array, weight: complex, basis: RwgBasis, normals: Reals, k: float, first: Offsets, second: Offsets
) -> None:
    """table[3 s + i, 3 t + j] += weight Kᵢⱼ, for the test triangles first[s] and the sources second[t]."""
    geometry = basis.centroids, basis.spokes, basis.radii, normals
    _add(table, complex(weight), first, second, *geometry, k, CLOSE_RULE, ADJACENT_RULE)


@compiled
def _add(
    table: Array,
    weight: complex,
    first: Offsets,
    second: Offsets,
    centroids: Reals,
    spokes: Reals,
    radii: Reals,
    normals: Reals,
    k: float,
    close_rule: Reals,
    adjacent_rule: Reals,
) -> None:
    K = np.empty((3, 3), np.complex128)
    for s, p in enumerate(first):
        P, n = corners_of(spokes, p), row_of(normals, p)
        for t, q in enumerate(second):
            K[:] = 0
            Q, gap = corners_of(spokes, q), minus(row_of(centroids, p), row_of(centroids, q))
            separation = norm(gap) / (radii[p] + radii[q])
            if p == q:
                _add_identity(K, P)
            else:
                for node in range(3):
                    ρ = times(0.5, P[node])
                    real, imag = _sampled_gradient(plus(gap, ρ), Q, k, separation < CLOSE)
                    _add_node(K, 1 / 3 + 0j, ρ, real, P, Q, gap, n)
                    _add_node(K, 1j / 3, ρ, imag, P, Q, gap, n)
                rule = adjacent_rule if separation < ADJACENT else close_rule
                for node in range(len(rule) if separation < CLOSE else 0):
                    ρ = combination(row_of(rule, node), P)
                    _add_node(K, rule[node, 3] + 0j, ρ, mean_potentials(plus(gap, ρ), Q)[2], P, Q, gap, n)
            for i in range(3):
                for j in range(3):
                    table[3 * s + i, 3 * t + j] += weight * K[i, j]


@compiled
def _add_identity(K: Array, P: Triple) -> None:
    spread = (dot(P[0], P[0]) + dot(P[1], P[1]) + dot(P[2], P[2])) / 12  # ⟨ρ·ρ⟩
    twice_area = 3 * norm(cross(P[0], P[1]))
    for i in range(3):
        for j in range(3):
            K[i, j] += math.pi * (spread + dot(P[i], P[j])) / twice_area


@compiled
def _add_node(K: Array, weight: complex, ρ: Vector, W: Vector, P: Triple, Q: Triple, gap: Vector, n: Vector) -> None:
    for j in range(3):
        field = cross(n, cross(W, minus(plus(gap, ρ), Q[j])))
        for i in range(3):
            K[i, j] -= weight * (dot(minus(ρ, P[i]), field) / 4)


@compiled
def _sampled_gradient(r: Vector, Q: Triple, k: float, regularised: bool) -> tuple[Vector, Vector]:
    """The parts of ⟨∇G⟩, or of ⟨∇(G − 1/R)⟩, by three points: ∇G = −(r − r′) (1 + jkR) exp(−jkR) / R³."""
    real = imag = (0.0, 0.0, 0.0)
    for node in range(3):
        d = minus(r, times(0.5, Q[node]))
        R = norm(d)
        cos, sin = phasor(R * (k / (2 * math.pi)))
        scale = -1 / (3 * R**3)
        real = plus(real, times(scale * (cos + k * R * sin - (1.0 if regularised else 0.0)), d))
        imag = plus(imag, times(scale * (k * R * cos - sin), d))
    return real, imag
