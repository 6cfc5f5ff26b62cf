"""The EFIE's integrals over pairs of triangles.

With G = exp(−jkR) / R, and ⟨·⟩ the mean over r in one triangle and r′ in the other, corners vᵢ and v′ⱼ couple by

    Bᵢⱼ = ⟨(r − vᵢ) · (r′ − v′ⱼ) G⟩ / 4 − ⟨G⟩ / k².

All nine follow from the moments ⟨G⟩, ⟨Gρ⟩, ⟨Gρ′⟩ and ⟨G ρ·ρ′⟩, where ρ and ρ′ start at the centroids. Distant pairs
take three points on each triangle. Close pairs do so for the bounded G − 1/R only: the rest is integrated over the
larger triangle in closed form, and that potential numerically over the smaller.

Vectors are tuples, which live in registers.
"""

import math
from typing import TypeAlias

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.jit import compiled
from ooc_ilu.em.quadrature import graded_rule, radon_rule
from ooc_ilu.em.rwg import RwgBasis

Vector: TypeAlias = tuple[float, float, float]
Triple: TypeAlias = tuple[Vector, Vector, Vector]  # the corners of a triangle, or the rows of a 3 × 3 matrix
Moments: TypeAlias = tuple[float, Vector, Vector, float]

# Distances between centroids, over the sum of the triangles' radii.
CLOSE = 1.2  # takes in every pair with a common point
ADJACENT = 0.7  # takes in well-shaped pairs with a common side
CLOSE_RULE, ADJACENT_RULE = radon_rule(), graded_rule(along=3, across=4)

# Taylor coefficients in x², highest first, good to 1e-11 for |x| ≤ π/2.
SINC = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(8)))
COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in reversed(range(9)))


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
            P, Q = _corners(spokes, p), _corners(spokes, q)
            gap = _minus(_row(centroids, p), _row(centroids, q))
            separation = _norm(gap) / (radii[p] + radii[q])

            real_samples, imag_samples = _sample_green(P, Q, gap, k, separation < CLOSE)
            real = _couplings(_sampled_moments(real_samples, P, Q), P, Q, k)
            imag = _couplings(_sampled_moments(imag_samples, P, Q), P, Q, k)
            if separation < CLOSE:
                rule = adjacent_rule if separation < ADJACENT else close_rule
                real = _sum(real, _couplings(_static_moments(P, Q, gap, rule), P, Q, k), 1.0)
            if p == q:
                real, imag = _sum(real, _transposed(real), 0.5), _sum(imag, _transposed(imag), 0.5)
            if swapped:
                real, imag = _transposed(real), _transposed(imag)
            for i in range(3):
                for j in range(3):
                    table[3 * s + i, 3 * t + j] = complex(real[i][j], imag[i][j])


@compiled
def _couplings(moments: Moments, P: Triple, Q: Triple, k: float) -> Triple:
    """Bᵢⱼ = (⟨G ρ·ρ′⟩ − vᵢ·⟨Gρ′⟩ + (⟨G⟩ vᵢ − ⟨Gρ⟩)·v′ⱼ) / 4 − ⟨G⟩ / k², for the real or the imaginary part of G."""
    g, gρ, gρ_source, gρρ = moments

    def row(v: Vector) -> Vector:
        common = (gρρ - _dot(v, gρ_source)) / 4 - g / k**2
        w = _times(0.25, _minus(_times(g, v), gρ))
        return common + _dot(w, Q[0]), common + _dot(w, Q[1]), common + _dot(w, Q[2])

    return row(P[0]), row(P[1]), row(P[2])


@compiled
def _sample_green(P: Triple, Q: Triple, gap: Vector, k: float, regularised: bool) -> tuple[Triple, Triple]:
    """The real and imaginary parts of G, or of G − 1/R, between the three-point rules' nodes ρ = v / 2."""

    def row(v: Vector) -> tuple[Vector, Vector]:
        a = _green(_norm(_plus(gap, _times(0.5, _minus(v, Q[0])))), k, regularised)
        b = _green(_norm(_plus(gap, _times(0.5, _minus(v, Q[1])))), k, regularised)
        c = _green(_norm(_plus(gap, _times(0.5, _minus(v, Q[2])))), k, regularised)
        return (a[0], b[0], c[0]), (a[1], b[1], c[1])

    a, b, c = row(P[0]), row(P[1]), row(P[2])
    return (a[0], b[0], c[0]), (a[1], b[1], c[1])


@compiled
def _green(R: float, k: float, regularised: bool) -> tuple[float, float]:
    """exp(−jkR) = 1 − 2 sin²x − 2j sin x cos x, with x = kR/2 modulo π. The series spare two calls to libm."""
    if R == 0:
        return 0.0, -k
    turns = R * (k / (2 * math.pi))
    x = math.pi * (turns - np.rint(turns))
    sinc, cos = SINC[0], COSINE[0]
    for n in range(1, len(SINC)):
        sinc = sinc * (x * x) + SINC[n]
    for n in range(1, len(COSINE)):
        cos = cos * (x * x) + COSINE[n]
    sin, inverse = sinc * x, 1 / R
    return ((0.0 if regularised else 1.0) - 2 * sin * sin) * inverse, -2 * sin * cos * inverse


@compiled
def _sampled_moments(samples: Triple, P: Triple, Q: Triple) -> Moments:
    """The moments by the three-point rule on both triangles: weights 1/9, nodes ρ = v / 2."""
    ones = (1.0, 1.0, 1.0)
    sums = _dot(samples[0], ones), _dot(samples[1], ones), _dot(samples[2], ones)
    a, b, c = _combination(samples[0], Q), _combination(samples[1], Q), _combination(samples[2], Q)
    return (
        _dot(sums, ones) * (1 / 9),
        _times(1 / 18, _combination(sums, P)),
        _times(1 / 18, _plus(_plus(a, b), c)),
        (_dot(P[0], a) + _dot(P[1], b) + _dot(P[2], c)) * (1 / 36),
    )


@compiled
def _static_moments(P: Triple, Q: Triple, gap: Vector, rule: Reals) -> Moments:
    """The moments of 1/R: in closed form over Q, and by `rule` over P."""
    g = gρρ = 0.0
    gρ = gρ_source = (0.0, 0.0, 0.0)
    for node in range(len(rule)):
        ρ, weight = _combination(_row(rule, node), P), rule[node, 3]
        scalar, vector = mean_potentials(_plus(gap, ρ), Q)
        g += weight * scalar
        gρ = _plus(gρ, _times(weight * scalar, ρ))
        gρ_source = _plus(gρ_source, _times(weight, vector))
        gρρ += weight * _dot(ρ, vector)
    return g, gρ, gρ_source, gρρ


@compiled
def mean_potentials(r: Vector, corners: Triple) -> tuple[float, Vector]:
    """The means of 1/R and r′/R over r′ in a triangle, for r anywhere.

    Gauss's theorem in the plane leaves integrals along the sides. With u a side's outward normal, d its distance
    along u, h the height of r along the normal n, and Ω the solid angle of the triangle as seen from r:

        ∫ 1/R = Σ d ∫ dl/R − |h Ω|        ∫ (r′ − r)/R = Σ u ∫ R dl − h n ∫ 1/R
    """
    a, b, c = _minus(corners[0], r), _minus(corners[1], r), _minus(corners[2], r)
    Ra, Rb, Rc = _norm(a), _norm(b), _norm(c)
    normal = _cross(_minus(corners[1], corners[0]), _minus(corners[2], corners[0]))
    twice_area = _norm(normal)
    n = _times(1 / twice_area, normal)
    h = -_dot(a, n)
    Ω = 2 * math.atan2(h * twice_area, Ra * Rb * Rc + _dot(a, b) * Rc + _dot(b, c) * Ra + _dot(c, a) * Rb)

    scalar, vector = -abs(h * Ω), (0.0, 0.0, 0.0)
    for start, end, R_start, R_end in ((a, b, Ra, Rb), (b, c, Rb, Rc), (c, a, Rc, Ra)):
        length = _norm(_minus(end, start))
        tangent = _times(1 / length, _minus(end, start))
        u = _cross(tangent, n)
        d = _dot(start, u)
        # ∫ dl/R diverges when r lies on the side, but then its factors d and d² + h² vanish.
        detour = R_start + R_end - length
        of_inverse = math.log(1 + 2 * length / detour) if detour > 0 else 0.0
        of_R = ((d * d + h * h) * of_inverse + _dot(end, tangent) * R_end - _dot(start, tangent) * R_start) / 2
        scalar += d * of_inverse
        vector = _plus(vector, _times(of_R, u))
    vector = _plus(vector, _times(scalar, _minus(r, _times(h, n))))
    return scalar * (2 / twice_area), _times(2 / twice_area, vector)


@compiled
def _row(array: Reals, i: int) -> Vector:
    return array[i, 0], array[i, 1], array[i, 2]


@compiled
def _corners(spokes: Reals, t: int) -> Triple:
    return (
        (spokes[t, 0, 0], spokes[t, 0, 1], spokes[t, 0, 2]),
        (spokes[t, 1, 0], spokes[t, 1, 1], spokes[t, 1, 2]),
        (spokes[t, 2, 0], spokes[t, 2, 1], spokes[t, 2, 2]),
    )


@compiled
def _plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@compiled
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@compiled
def _times(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@compiled
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def _norm(a: Vector) -> float:
    return math.sqrt(_dot(a, a))


@compiled
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def _combination(weights: Vector, V: Triple) -> Vector:
    return _plus(_plus(_times(weights[0], V[0]), _times(weights[1], V[1])), _times(weights[2], V[2]))


@compiled
def _sum(A: Triple, B: Triple, factor: float) -> Triple:
    """(A + B) × factor."""
    return _times(factor, _plus(A[0], B[0])), _times(factor, _plus(A[1], B[1])), _times(factor, _plus(A[2], B[2]))


@compiled
def _transposed(A: Triple) -> Triple:
    return (A[0][0], A[1][0], A[2][0]), (A[0][1], A[1][1], A[2][1]), (A[0][2], A[1][2], A[2][2])
