"""Integrals over pairs of triangles. Every entry has the same bits, whatever is asked for with it.

With G = exp(−jkR) / R, and ⟨·⟩ the mean over r in one triangle and r′ in the other, corners vᵢ and v′ⱼ couple by

    EFIE:  Bᵢⱼ = ⟨(r − vᵢ) · (r′ − v′ⱼ) G⟩ / 4 − ⟨G⟩ / k²
    MFIE:  Kᵢⱼ = −⟨(r − vᵢ) · n × (∇G × (r − v′ⱼ))⟩ / 4,   and on one triangle of area A,   π ⟨(r − vᵢ) · (r − vⱼ)⟩ / 2A

Distant pairs take three points on each triangle. Close pairs do so for the bounded G − 1/R only: the rest is integrated
over one triangle in closed form, and that potential numerically over the other.
"""

import numpy as np

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from ooc_ilu.em.kernels.triangles cimport (
    RUN, Moments, Node, Potentials, Rule, Vector, Vectors, add_couplings, dot, lane, mean_potentials, minus, norm, plus,
    sampled_moments, set_lane, static_moments, times,
)
from ooc_ilu.kernels.dense cimport address

cdef extern from "pairs.h" nogil:
    ctypedef struct Pair:
        const Vector* P
        const Vector* Q
        Vector gap
        Rule rule
        bint swapped

    ctypedef struct Couplings:
        double[18][RUN] parts

    double square_between(Vector gap, Vector corner_i, Vector corner_j)
    void electric_run(int count, const Pair* pairs, double k, Couplings* B)
    void magnetic_run(int count, const Pair* pairs, Vector n, double k, Couplings* K)

# Distances between centroids, over the sum of the triangles' radii.
cdef double CLOSE = 1.2     # takes in every pair with a common point
cdef double ADJACENT = 0.7  # takes in well-shaped pairs with a common side


@cython.final
cdef class Triangles:
    """A mesh as the integrals see it, with the rules for its close and its adjacent pairs."""

    cdef tuple arrays
    cdef const Vector* centroids
    cdef const Vector* spokes
    cdef const double* radii
    cdef Rule close, adjacent

    def __init__(self, centroids, spokes, radii, close, adjacent):
        if max(len(close), len(adjacent)) > RUN:
            raise ValueError(f"a rule has at most {RUN} nodes")
        self.arrays = centroids, spokes, radii, close, adjacent
        self.centroids, self.spokes = <Vector*> address(centroids), <Vector*> address(spokes)
        self.radii = <double*> address(radii)
        self.close = Rule(len(close), <Node*> address(close))
        self.adjacent = Rule(len(adjacent), <Node*> address(adjacent))

    cdef inline Pair pair(self, int64_t p, int64_t q, bint swapped) noexcept nogil:
        if swapped:
            p, q = q, p
        cdef Vector gap = minus(self.centroids[p], self.centroids[q])
        cdef double separation = norm(gap) / (self.radii[p] + self.radii[q])
        cdef Rule rule = self.adjacent if separation < ADJACENT else self.close if separation < CLOSE else Rule(0, NULL)
        return Pair(self.spokes + 3 * p, self.spokes + 3 * q, gap, rule, swapped)

    cdef inline Pair ordered(self, int64_t p, int64_t q) noexcept nogil:
        """The smaller triangle first, so that both orders of a pair do the same arithmetic."""
        return self.pair(p, q, self.radii[p] > self.radii[q] or (self.radii[p] == self.radii[q] and p > q))

    cdef inline Pair ordered_in_plane(self, int64_t p, int64_t q) noexcept nogil:
        """The same, but a tie goes by their places and not their numbers, so that equal elements of an array agree."""
        cdef double larger = self.radii[p] - self.radii[q], tie = 1e-7 * (self.radii[p] + self.radii[q])
        cdef Vector gap = minus(self.centroids[p], self.centroids[q])
        return self.pair(p, q, (larger if fabs(larger) > tie else gap.x if fabs(gap.x) > tie else gap.y) > 0)


def electric(Triangles mesh, double k, first, second):
    """Bᵢⱼ for triangles first[s] and second[t], at [3 s + i, 3 t + j]. Swapping the lists transposes it exactly."""
    cdef Py_ssize_t rows = len(first), columns = len(second), s, run, start
    table = np.empty((3 * rows, 3 * columns), np.complex128)
    cdef double* out = <double*> address(table)
    cdef const int64_t* tests = <int64_t*> address(first)
    cdef const int64_t* sources = <int64_t*> address(second)
    cdef Pair[RUN] pairs
    cdef Couplings B
    cdef int t, count
    with nogil:
        for s in range(rows):
            for run in range((columns + RUN - 1) // RUN):
                start = run * RUN
                count = min(columns - start, <Py_ssize_t> RUN)
                for t in range(count):
                    pairs[t] = mesh.ordered(tests[s], sources[start + t])
                electric_run(count, pairs, k, &B)
                for t in range(count):
                    put(pairs + t, &B.parts[0][t], RUN, out + 6 * (3 * s * columns + start + t), 6 * columns)
    return table


cdef inline void put(Pair* pair, const double* B, int step, double* out, Py_ssize_t stride) noexcept nogil:
    """From nine real parts and nine imaginary ones, each a step after the last, into the table."""
    cdef int down = step if pair.swapped else 3 * step
    cdef int across = 3 * step if pair.swapped else step
    cdef int i, j, part
    for i in range(3):
        for j in range(3):
            for part in range(2):
                out[i * stride + 2 * j + part] = B[9 * step * part + i * down + j * across]
    if pair.P == pair.Q:
        for i in range(3):
            for j in range(3):
                for part in range(2):
                    out[i * stride + 2 * j + part] += B[9 * step * part + j * down + i * across]
                    out[i * stride + 2 * j + part] *= 0.5


def add_magnetic(table, weight, Triangles mesh, normals, double k, first, second):
    """table[3 s + i, 3 t + j] += weight Kᵢⱼ, for the test triangles first[s] that have a normal, and the sources second[t]."""
    cdef Py_ssize_t rows = len(first), columns = len(second), s, run, start
    cdef double* entries = <double*> address(table)
    cdef double* out
    cdef const Vector* n = <Vector*> address(normals)
    cdef const int64_t* tests = <int64_t*> address(first)
    cdef const int64_t* sources = <int64_t*> address(second)
    cdef double a = weight.real, b = weight.imag
    cdef Pair[RUN] pairs
    cdef Couplings K
    cdef int t, i, count
    with nogil:
        for s in range(rows):
            if not dot(n[tests[s]], n[tests[s]]):
                continue
            for run in range((columns + RUN - 1) // RUN):
                start = run * RUN
                count = min(columns - start, <Py_ssize_t> RUN)
                for t in range(count):
                    pairs[t] = mesh.pair(tests[s], sources[start + t], False)
                magnetic_run(count, pairs, n[tests[s]], k, &K)
                for i in range(9):
                    out = entries + 2 * ((3 * s + i // 3) * 3 * columns + 3 * start + i % 3)
                    for t in range(count):
                        out[6 * t] += a * K.parts[i][t] - b * K.parts[9 + i][t]
                        out[6 * t + 1] += a * K.parts[9 + i][t] + b * K.parts[i][t]


def potentials(r, corners):
    """The means of 1/R, r′/R and ∇(1/R) over each triangle (t, 3, 3), as seen from its own point r (t, 3): (t, 7)."""
    means = np.empty((len(r), 7))
    cdef Py_ssize_t t, count = len(r)
    cdef const Vector* points = <Vector*> address(r)
    cdef const Vector* triangles = <Vector*> address(corners)
    cdef double* out = <double*> address(means)
    cdef Vectors place
    cdef Potentials mean
    with nogil:
        for t in range(count):
            set_lane(&place, 0, points[t])
            mean_potentials(1, &place, triangles + 3 * t, &mean)
            out[7 * t] = mean.scalar[0]
            (<Vector*> (out + 7 * t + 1))[0] = lane(&mean.vector, 0)
            (<Vector*> (out + 7 * t + 4))[0] = lane(&mean.gradient, 0)
    return means


def layered(Triangles mesh, double k, depths, strengths, double step, whole, rest, first, second):
    """As `electric`, on a substrate. The arrays are those of media/substrate.py, for G_A and G_q."""
    cdef Py_ssize_t rows = len(first), columns = len(second), s, t
    table = np.empty((3 * rows, 3 * columns), np.complex128)
    cdef double* out = <double*> address(table)
    cdef const int64_t* tests = <int64_t*> address(first)
    cdef const int64_t* sources = <int64_t*> address(second)
    cdef const double* depth = <double*> address(depths)
    cdef const double* strength = <double*> address(strengths)
    cdef const double* cubics[2]
    cubics[0], cubics[1] = <double*> address(whole), <double*> address(rest)
    cdef Py_ssize_t[2] cells = [len(whole), len(rest)]
    cdef int images = len(depths), i, part, close
    cdef double[36] G  # the parts of G_A and of G_q, each between the nodes
    cdef double[18] B
    cdef double root, u, scale
    cdef const double* c
    cdef Pair pair
    cdef Moments m
    cdef Rule rule
    with nogil:
        for s in range(rows):
            for t in range(columns):
                pair = mesh.ordered_in_plane(tests[s], sources[t])
                close = pair.rule.count > 0
                for i in range(9):
                    root = sqrt(square_between(pair.gap, pair.P[i // 3], pair.Q[i % 3]))
                    u = sqrt(root) / step
                    scale = 1 if close else 1 / root
                    c = cubics[close] + 16 * min(<Py_ssize_t> u, cells[close] - 1)
                    u -= (c - cubics[close]) // 16
                    for part in range(4):
                        G[9 * part + i] = scale * (((c[part] * u + c[4 + part]) * u + c[8 + part]) * u + c[12 + part])
                memset(B, 0, sizeof(B))
                for part in range(2):
                    u = sampled_moments(<Vector*> (G + 18 + 9 * part), pair.P, pair.Q).plain / (k * k)
                    add_couplings(sampled_moments(<Vector*> (G + 9 * part), pair.P, pair.Q), u, pair.P, pair.Q, B + 9 * part)
                for i in range(images if close else 0):
                    rule = pair.rule if depth[i] < norm(pair.P[0]) + norm(pair.P[1]) else mesh.close
                    m = static_moments(pair.P, pair.Q, plus(pair.gap, Vector(0, 0, depth[i])), rule)
                    u = m.plain / (k * k)
                    c = strength + 4 * i
                    m = Moments(c[0] * m.plain, times(c[0], m.test), times(c[0], m.source), c[0] * m.both)
                    add_couplings(m, c[2] * u, pair.P, pair.Q, B)
                    for part in range(9, 18):
                        B[part] -= c[3] * u
                put(&pair, B, 1, out + 6 * (3 * s * columns + t), 6 * columns)
    return table
