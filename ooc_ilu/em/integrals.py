"""The EFIE's integrals over pairs of triangles.

With G = exp(−jkR) / R, and ⟨·⟩ the mean over r in one triangle and r′ in the other, corners vᵢ and v′ⱼ couple by

    Bᵢⱼ = ⟨(r − vᵢ) · (r′ − v′ⱼ) G⟩ / 4 − ⟨G⟩ / k².

All nine follow from the moments ⟨G⟩, ⟨Gρ⟩, ⟨Gρ′⟩ and ⟨G ρ·ρ′⟩, where ρ and ρ′ start at the centroids. Distant pairs
take three points on each triangle. Close pairs do so for the bounded G − 1/R only: the rest is integrated over the
larger triangle in closed form, and that potential numerically over the smaller.
"""

import math
from typing import TypeAlias

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.jit import compiled
from ooc_ilu.em.quadrature import graded_rule, radon_rule
from ooc_ilu.em.rwg import RwgBasis
from ooc_ilu.em.triples import (
    Triple,
    Vector,
    combination,
    corners_of,
    cross,
    dot,
    half_angle,
    minus,
    norm,
    plus,
    row_of,
    scaled_sum,
    times,
    transposed,
)

Moments: TypeAlias = tuple[float, Vector, Vector, float]

# Distances between centroids, over the sum of the triangles' radii.
CLOSE = 1.2  # takes in every pair with a common point
ADJACENT = 0.7  # takes in well-shaped pairs with a common side
CLOSE_RULE, ADJACENT_RULE = radon_rule(), graded_rule(along=3, across=4)


def corner_couplings(basis: RwgBasis, k: float, first: Offsets, second: Offsets) -> Array:
    """Bᵢⱼ for triangles first[s] and second[t], at [3 s + i, 3 t + j]. Swapping the lists transposes it exactly."""
    table = np.empty((3 * len(first), 3 * len(second)), np.complex128)
    _fill_table(table, first, second, basis.centroids, basis.spokes, basis.radii, k, CLOSE_RULE, ADJACENT_RULE)
    return table


@compiled
def _fill_table(
    table: Array,
    first: Offsets,
    second: Offsets,
    centroids: Reals,
    spokes: Reals,
    radii: Reals,
    k: float,
    close_rule: Reals,
    adjacent_rule: Reals,
) -> None:
    for s in range(len(first)):
        for t in range(len(second)):
            # A pair is always taken smaller triangle first, so both of its orders do the same arithmetic.
            p, q = first[s], second[t]
            swapped = radii[p] > radii[q] or (radii[p] == radii[q] and p > q)
            if swapped:
                p, q = q, p
            P, Q = corners_of(spokes, p), corners_of(spokes, q)
            gap = minus(row_of(centroids, p), row_of(centroids, q))
            separation = norm(gap) / (radii[p] + radii[q])

            real_samples, imag_samples = _sample_green(P, Q, gap, k, separation < CLOSE)
            real = _couplings(_sampled_moments(real_samples, P, Q), P, Q, k)
            imag = _couplings(_sampled_moments(imag_samples, P, Q), P, Q, k)
            if separation < CLOSE:
                rule = adjacent_rule if separation < ADJACENT else close_rule
                real = scaled_sum(real, _couplings(_static_moments(P, Q, gap, rule), P, Q, k), 1.0)
            if p == q:
                real, imag = scaled_sum(real, transposed(real), 0.5), scaled_sum(imag, transposed(imag), 0.5)
            if swapped:
                real, imag = transposed(real), transposed(imag)
            for i in range(3):
                for j in range(3):
                    table[3 * s + i, 3 * t + j] = complex(real[i][j], imag[i][j])


@compiled
def _couplings(moments: Moments, P: Triple, Q: Triple, k: float) -> Triple:
    """Bᵢⱼ = (⟨G ρ·ρ′⟩ − vᵢ·⟨Gρ′⟩ + (⟨G⟩ vᵢ − ⟨Gρ⟩)·v′ⱼ) / 4 − ⟨G⟩ / k², for the real or the imaginary part of G."""
    g, gρ, gρ_source, gρρ = moments

    def row(v: Vector) -> Vector:
        common = (gρρ - dot(v, gρ_source)) / 4 - g / k**2
        w = times(0.25, minus(times(g, v), gρ))
        return common + dot(w, Q[0]), common + dot(w, Q[1]), common + dot(w, Q[2])

    return row(P[0]), row(P[1]), row(P[2])


@compiled
def _sample_green(P: Triple, Q: Triple, gap: Vector, k: float, regularised: bool) -> tuple[Triple, Triple]:
    """The real and imaginary parts of G, or of G − 1/R, between the three-point rules' nodes ρ = v / 2."""

    def row(v: Vector) -> tuple[Vector, Vector]:
        a = _green(norm(plus(gap, times(0.5, minus(v, Q[0])))), k, regularised)
        b = _green(norm(plus(gap, times(0.5, minus(v, Q[1])))), k, regularised)
        c = _green(norm(plus(gap, times(0.5, minus(v, Q[2])))), k, regularised)
        return (a[0], b[0], c[0]), (a[1], b[1], c[1])

    a, b, c = row(P[0]), row(P[1]), row(P[2])
    return (a[0], b[0], c[0]), (a[1], b[1], c[1])


@compiled
def _green(R: float, k: float, regularised: bool) -> tuple[float, float]:
    """exp(−jkR) = 1 − 2 sin²x − 2j sin x cos x, with x = kR/2 modulo π."""
    if R == 0:
        return 0.0, -k
    sin, cos = half_angle(R * (k / (2 * math.pi)))
    inverse = 1 / R
    return ((0.0 if regularised else 1.0) - 2 * sin * sin) * inverse, -2 * sin * cos * inverse


@compiled
def _sampled_moments(samples: Triple, P: Triple, Q: Triple) -> Moments:
    """The moments by the three-point rule on both triangles: weights 1/9, nodes ρ = v / 2."""
    ones = (1.0, 1.0, 1.0)
    sums = dot(samples[0], ones), dot(samples[1], ones), dot(samples[2], ones)
    a, b, c = combination(samples[0], Q), combination(samples[1], Q), combination(samples[2], Q)
    return (
        dot(sums, ones) * (1 / 9),
        times(1 / 18, combination(sums, P)),
        times(1 / 18, plus(plus(a, b), c)),
        (dot(P[0], a) + dot(P[1], b) + dot(P[2], c)) * (1 / 36),
    )


@compiled
def _static_moments(P: Triple, Q: Triple, gap: Vector, rule: Reals) -> Moments:
    """The moments of 1/R: in closed form over Q, and by `rule` over P."""
    g = gρρ = 0.0
    gρ = gρ_source = (0.0, 0.0, 0.0)
    for node in range(len(rule)):
        ρ, weight = combination(row_of(rule, node), P), rule[node, 3]
        scalar, vector, _ = mean_potentials(plus(gap, ρ), Q)
        g += weight * scalar
        gρ = plus(gρ, times(weight * scalar, ρ))
        gρ_source = plus(gρ_source, times(weight, vector))
        gρρ += weight * dot(ρ, vector)
    return g, gρ, gρ_source, gρρ


@compiled
def mean_potentials(r: Vector, corners: Triple) -> tuple[float, Vector, Vector]:
    """The means of 1/R, r′/R and ∇(1/R) over r′ in a triangle, for r anywhere.

    Gauss's theorem in the plane leaves integrals along the sides. With u a side's outward normal, d its distance
    along u, h the height of r along the normal n, and Ω the solid angle of the triangle as seen from r:

        ∫ 1/R = Σ d ∫ dl/R − |h Ω|        ∫ (r′ − r)/R = Σ u ∫ R dl − h n ∫ 1/R        ∇ ∫ 1/R = −Σ u ∫ dl/R − Ω n
    """
    a, b, c = minus(corners[0], r), minus(corners[1], r), minus(corners[2], r)
    Ra, Rb, Rc = norm(a), norm(b), norm(c)
    normal = cross(minus(corners[1], corners[0]), minus(corners[2], corners[0]))
    twice_area = norm(normal)
    n = times(1 / twice_area, normal)
    h = -dot(a, n)
    Ω = 2 * math.atan2(h * twice_area, Ra * Rb * Rc + dot(a, b) * Rc + dot(b, c) * Ra + dot(c, a) * Rb)

    scalar, vector, gradient = -abs(h * Ω), (0.0, 0.0, 0.0), times(-Ω, n)
    for start, end, R_start, R_end in ((a, b, Ra, Rb), (b, c, Rb, Rc), (c, a, Rc, Ra)):
        length = norm(minus(end, start))
        tangent = times(1 / length, minus(end, start))
        u = cross(tangent, n)
        d = dot(start, u)
        # ∫ dl/R diverges when r lies on the side, but then its factors d and d² + h² vanish.
        detour = R_start + R_end - length
        of_inverse = math.log(1 + 2 * length / detour) if detour > 0 else 0.0
        of_R = ((d * d + h * h) * of_inverse + dot(end, tangent) * R_end - dot(start, tangent) * R_start) / 2
        scalar += d * of_inverse
        vector = plus(vector, times(of_R, u))
        gradient = minus(gradient, times(of_inverse, u))
    vector = plus(vector, times(scalar, minus(r, times(h, n))))
    return scalar * (2 / twice_area), times(2 / twice_area, vector), times(2 / twice_area, gradient)
