"""The work of patterns.h on runs of boxes, with its scratch space. All arrays are contiguous.

An array of patterns may hold only some boxes of its tier, from the one that an argument `…_from` names.
"""

import math

import numpy as np

from libc.stdint cimport int64_t

from ooc_ilu.kernels.dense cimport address, gemm

cdef extern from "patterns.h" nogil:
    ctypedef void (*Gemm)(int, char, char, int, int, int, char*, char*, char*) noexcept nogil

    ctypedef struct Leaves:
        Gemm gemm
        int vectors, half
        void *strip_starts
        void *strip_leaf
        void *triangle_starts
        void *triangles
        void *opposite
        void *halves
        void *centres
        void *lengths
        void *centroids
        void *spokes
        void *normals
        void *turns
        void *frames
        double alpha
        void *table
        void *at_nodes
        void *sums
        void *parts
        void *places
        void *by_corner

    ctypedef struct Resampling:
        Gemm gemm
        int vectors, coarse, fine, batch
        void *along_theta
        void *along_phi
        void *shifts
        void *parents
        void *octants
        void *given
        void *turned
        void *resampled

    ctypedef struct Crossing:
        int vectors, directions
        void *tables
        void *slots
        void *mirrors
        void *cells
        void *parents
        void *parents_neighbours
        void *first_children
        void *places
        void *mirrored

    void radiate_float(const Leaves* leaves, int64_t first, int64_t last, const void* X, void* F)
    void radiate_double(const Leaves* leaves, int64_t first, int64_t last, const void* X, void* F)
    void receive_float(const Leaves* leaves, int64_t first, int64_t last, const void* G, void* Y)
    void receive_double(const Leaves* leaves, int64_t first, int64_t last, const void* G, void* Y)
    void aggregate_float(const Resampling* step, int64_t first, int64_t last, void* children, void* parents)
    void aggregate_double(const Resampling* step, int64_t first, int64_t last, void* children, void* parents)
    void disaggregate_float(const Resampling* step, int64_t first, int64_t last, void* children, void* parents)
    void disaggregate_double(const Resampling* step, int64_t first, int64_t last, void* children, void* parents)
    void translate_float(const Crossing* step, int first, int last, int start, int stop, const void* F, void* G)
    void translate_double(const Crossing* step, int first, int last, int start, int stop, const void* F, void* G)

BATCH = 2**13  # directions, over all the patterns that are resampled together


cdef inline void* at(array) except? NULL:
    return address(array)


cdef void* from_box_zero(patterns, Py_ssize_t first) except? NULL:
    return address(patterns) - first * <Py_ssize_t> patterns[0].nbytes


def aligned(shape, dtype):
    """An empty array that starts a line of the cache, so that no vector straddles two."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + 64, np.uint8)
    return memory[-<size_t> address(memory) % 64:][:size].view(dtype).reshape(shape)


def radiate(int64_t first, int64_t last, supports, waves, X, F, F_from):
    """F = the patterns of X, for the leaves that these strips make up."""
    _through_leaves(first, last, supports, waves, 1, np.empty(1), X, F, F_from, True)


def receive(int64_t first, int64_t last, supports, waves, double alpha, normals, G, Y, G_from):
    """Y += ∫ f · (alpha E + (1 − alpha) n × ηH) on these strips, for the waves G that come into their leaves."""
    _through_leaves(first, last, supports, waves, alpha, normals, Y, G, G_from, False)


cdef _through_leaves(int64_t first, int64_t last, supports, waves, double alpha, normals, X, F, F_from, bint radiating):
    cdef int vectors = X.shape[1], K = F.shape[4], nodes = 3 * supports.most_triangles
    scratch = [aligned((size,), F.dtype) for size in (nodes * K, 12 * vectors * nodes, 12 * vectors * K, 4 * K, 3 * nodes)]
    by_corner = np.empty(2 * vectors * nodes)
    cdef Leaves l = Leaves(
        gemm, vectors, K // 2, at(supports.strip_starts), at(supports.strip_leaf), at(supports.triangle_starts),
        at(supports.triangles), at(waves.opposite), at(supports.halves), at(supports.centres), at(supports.lengths),
        at(supports.centroids), at(supports.spokes), at(normals), at(waves.turns),
        at(waves.frames), alpha, at(scratch[0]), at(scratch[1]), at(scratch[2]), at(scratch[3]), at(scratch[4]),
        at(by_corner),
    )
    cdef void* x = at(X)
    cdef void* f = from_box_zero(F, F_from)
    cdef bint single = F.itemsize == 4
    with nogil:
        if radiating:
            (radiate_float if single else radiate_double)(&l, first, last, x, f)
        else:
            (receive_float if single else receive_double)(&l, first, last, f, x)


def resample(int64_t first, int64_t last, step, children, parents, children_from, parents_from, bint upward):
    """Give the parents of these children the sum of their patterns; or downward, the children their parents' waves."""
    cdef int fine = step.along_theta.shape[1], batch = max(BATCH // (2 * fine * fine), 1)
    scratch = aligned((3, 8 * batch * fine * fine), children.dtype)
    cdef Resampling r = Resampling(
        gemm, children.shape[1], step.along_theta.shape[2], fine, batch, at(step.along_theta), at(step.along_phi),
        at(step.shifts), at(step.parents), at(step.octants), at(scratch[0]), at(scratch[1]), at(scratch[2]),
    )
    cdef void* below = from_box_zero(children, children_from)
    cdef void* above = from_box_zero(parents, parents_from)
    cdef bint single = children.itemsize == 4
    with nogil:
        if upward:
            (aggregate_float if single else aggregate_double)(&r, first, last, below, above)
        else:
            (disaggregate_float if single else disaggregate_double)(&r, first, last, below, above)


def translate(int first, int last, int start, int stop, step, F, places, G, G_from):
    """G[first:last] += the translated F, in the directions from `start` to `stop`. A box is at its place in F."""
    scratch = aligned((1 + 343, 2, stop - start), F.dtype)
    cdef Crossing c = Crossing(
        F.shape[1], F.shape[4], at(step.tables), at(step.slots), at(step.mirrors), at(step.cells),
        at(step.parents), at(step.parents_neighbours), at(step.first_children), at(places), at(scratch),
    )
    cdef void* f = at(F)
    cdef void* g = from_box_zero(G, G_from)
    cdef bint single = F.itemsize == 4
    with nogil:
        (translate_float if single else translate_double)(&c, first, last, start, stop, f, g)
