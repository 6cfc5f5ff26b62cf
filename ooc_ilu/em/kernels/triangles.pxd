# Geometry in registers, and the potentials of a triangle. A triangle is its three corners, counted from its centroid.

from libc.math cimport M_PI, atan2, fabs, log, sqrt

cdef extern from "phases.h" nogil:
    void half_angle(double turns, double* sin, double* cos)


cdef struct Vector:
    double x, y, z


# With ⟨·⟩ the mean over both triangles, and ρ and ρ′ from their centroids: ⟨G⟩, ⟨Gρ⟩, ⟨Gρ′⟩ and ⟨G ρ·ρ′⟩.
cdef struct Moments:
    double plain
    Vector test, source
    double both


cdef struct Node:
    Vector weights  # of the corners
    double weight


cdef struct Rule:
    int count
    const Node* nodes


cdef struct Potentials:
    double scalar
    Vector vector, gradient


cdef inline Vector plus(Vector a, Vector b) noexcept nogil:
    return Vector(a.x + b.x, a.y + b.y, a.z + b.z)


cdef inline Vector minus(Vector a, Vector b) noexcept nogil:
    return Vector(a.x - b.x, a.y - b.y, a.z - b.z)


cdef inline Vector times(double factor, Vector a) noexcept nogil:
    return Vector(factor * a.x, factor * a.y, factor * a.z)


cdef inline double dot(Vector a, Vector b) noexcept nogil:
    return a.x * b.x + a.y * b.y + a.z * b.z


cdef inline double norm(Vector a) noexcept nogil:
    return sqrt(dot(a, a))


cdef inline Vector cross(Vector a, Vector b) noexcept nogil:
    return Vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


cdef inline Vector combination(Vector weights, const Vector* V) noexcept nogil:
    return plus(plus(times(weights.x, V[0]), times(weights.y, V[1])), times(weights.z, V[2]))


cdef inline Potentials mean_potentials(Vector r, const Vector* corners) noexcept nogil:
    """The means of 1/R, r′/R and ∇(1/R) over r′ in a triangle, for r anywhere.

    Gauss's theorem in the plane leaves integrals along the sides. With u a side's outward normal, d its distance
    along u, h the height of r along the normal n, and Ω the solid angle of the triangle as seen from r:

        ∫ 1/R = Σ d ∫ dl/R − |h Ω|        ∫ (r′ − r)/R = Σ u ∫ R dl − h n ∫ 1/R        ∇ ∫ 1/R = −Σ u ∫ dl/R − Ω n
    """
    cdef Vector[4] ray
    cdef double[4] R
    cdef int i
    for i in range(3):
        ray[i] = minus(corners[i], r)
        R[i] = norm(ray[i])
    ray[3], R[3] = ray[0], R[0]
    cdef Vector normal = cross(minus(corners[1], corners[0]), minus(corners[2], corners[0]))
    cdef double twice_area = norm(normal)
    cdef Vector n = times(1 / twice_area, normal)
    cdef double h = -dot(ray[0], n)
    cdef double solid_angle = 2 * atan2(
        h * twice_area,
        R[0] * R[1] * R[2] + dot(ray[0], ray[1]) * R[2] + dot(ray[1], ray[2]) * R[0] + dot(ray[2], ray[0]) * R[1],
    )

    cdef double scalar = -fabs(h * solid_angle), length, d, detour, of_inverse, of_R
    cdef Vector vector = Vector(0, 0, 0), gradient = times(-solid_angle, n), tangent, u
    for i in range(3):
        length = norm(minus(ray[i + 1], ray[i]))
        tangent = times(1 / length, minus(ray[i + 1], ray[i]))
        u = cross(tangent, n)
        d = dot(ray[i], u)
        # ∫ dl/R diverges when r lies on the side, but then its factors d and d² + h² vanish.
        detour = R[i] + R[i + 1] - length
        of_inverse = log(1 + 2 * length / detour) if detour > 0 else 0
        of_R = ((d * d + h * h) * of_inverse + dot(ray[i + 1], tangent) * R[i + 1] - dot(ray[i], tangent) * R[i]) / 2
        scalar += d * of_inverse
        vector = plus(vector, times(of_R, u))
        gradient = minus(gradient, times(of_inverse, u))
    vector = plus(vector, times(scalar, minus(r, times(h, n))))
    return Potentials(scalar * (2 / twice_area), times(2 / twice_area, vector), times(2 / twice_area, gradient))


cdef inline Moments static_moments(const Vector* P, const Vector* Q, Vector gap, Rule rule) noexcept nogil:
    """The moments of 1/R: in closed form over Q, and by the rule over P."""
    cdef Moments m = Moments(0, Vector(0, 0, 0), Vector(0, 0, 0), 0)
    cdef Potentials mean
    cdef Vector rho
    cdef double weight
    cdef int i
    for i in range(rule.count):
        rho, weight = combination(rule.nodes[i].weights, P), rule.nodes[i].weight
        mean = mean_potentials(plus(gap, rho), Q)
        m.plain += weight * mean.scalar
        m.test = plus(m.test, times(weight * mean.scalar, rho))
        m.source = plus(m.source, times(weight, mean.vector))
        m.both += weight * dot(rho, mean.vector)
    return m


cdef inline Moments sampled_moments(const Vector* samples, const Vector* P, const Vector* Q) noexcept nogil:
    """By the three-point rule on both triangles: weights 1/9, nodes ρ = v / 2. A row of samples is one node of P."""
    cdef Vector ones = Vector(1, 1, 1)
    cdef Vector sums = Vector(dot(samples[0], ones), dot(samples[1], ones), dot(samples[2], ones))
    cdef Vector a = combination(samples[0], Q), b = combination(samples[1], Q), c = combination(samples[2], Q)
    return Moments(
        dot(sums, ones) * (1.0 / 9),
        times(1.0 / 18, combination(sums, P)),
        times(1.0 / 18, plus(plus(a, b), c)),
        (dot(P[0], a) + dot(P[1], b) + dot(P[2], c)) * (1.0 / 36),
    )


cdef inline void add_couplings(Moments m, double charges, const Vector* P, const Vector* Q, double* B) noexcept nogil:
    """Bᵢⱼ += (⟨G ρ·ρ′⟩ − vᵢ·⟨Gρ′⟩ + (⟨G⟩ vᵢ − ⟨Gρ⟩)·v′ⱼ) / 4 − charges, at B[3 i + j]."""
    cdef int i, j
    cdef double common
    cdef Vector w
    for i in range(3):
        common = (m.both - dot(P[i], m.source)) / 4 - charges
        w = times(0.25, minus(times(m.plain, P[i]), m.test))
        for j in range(3):
            B[3 * i + j] += common + dot(w, Q[j])
