"""The loops of a coarse level. Each takes a run of compressed rows, the first of which is row `first` of the matrix."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int8_t, uint16_t

cdef extern from "relaxation.h" nogil:
    enum: LANES
    void relax_lanes(int count, const int* starts, const int* columns, const double* values, int first, int backward,
                     uint16_t* x)
    void distances_of_lanes(int count, const int* starts, const int* columns, int first, const int8_t* directions,
                            float* squares)

cdef enum:
    NONE = -1

TEST_VECTORS = LANES


def relax_test_vectors(const int[::1] starts, const int[::1] columns, const double[::1] values, int first,
                       uint16_t[:, ::1] x, bint backward):
    """A pass of Gauss-Seidel on S x = 0, for TEST_VECTORS columns of bfloat16."""
    with nogil:
        relax_lanes(starts.shape[0] - 1, &starts[0], &columns[0], &values[0], first, backward, &x[0, 0])


def relax(const int[::1] starts, const int[::1] columns, const double[::1] values, int first, double[:, ::1] x,
          bint backward):
    """The same for any columns of doubles."""
    cdef int step, i, k, mode, count = starts.shape[0] - 1
    cdef double total, diagonal
    with nogil:
        for step in range(count):
            i = count - 1 - step if backward else step
            for mode in range(x.shape[1]):
                total = 0
                diagonal = 1
                for k in range(starts[i], starts[i + 1]):
                    if columns[k] == first + i:
                        diagonal = values[k]
                    else:
                        total += values[k] * x[columns[k], mode]
                x[first + i, mode] = -total / diagonal


def affinities(const int[::1] starts, const int[::1] columns, int first, const int8_t[:, ::1] directions,
               float unrelated, float near_enough):
    """For each entry, the squared distance to its row's nearest direction over that to its column's; and for each
    row, the first of those.

    A ratio is 0 beyond the squared distance `unrelated`, unless it is at least `near_enough`.
    """
    results = np.empty(columns.shape[0], np.float32), np.empty(starts.shape[0] - 1, np.float32)
    cdef float[::1] squares = results[0], by_row = results[1]
    cdef float nearest, strength
    cdef int i, k
    with nogil:
        distances_of_lanes(starts.shape[0] - 1, &starts[0], &columns[0], first, &directions[0, 0], &squares[0])
        for i in range(starts.shape[0] - 1):
            nearest = 1e30
            for k in range(starts[i], starts[i + 1]):
                squares[k] = INFINITY if columns[k] == first + i else squares[k] + 1  # for what rounding hides
                nearest = min(nearest, squares[k])
            for k in range(starts[i], starts[i + 1]):
                strength = nearest / squares[k]
                squares[k] = strength * ((squares[k] <= unrelated) | (strength >= near_enough))
            by_row[i] = nearest
    return results


def found_aggregates(const int[::1] starts, const int[::1] columns, const float[::1] strengths, int first,
                     const float[::1] nearest, float strong, float mutual, int[::1] aggregate_of, int count):
    """Each row whose partners are all free founds an aggregate with them. Returns the new count.

    A partner's link is `strong`, and seen from its end at least `mutual`. So a soft unknown never ties two stiff ones.
    """
    cdef int i, k, free, taken
    cdef float least
    with nogil:
        for i in range(starts.shape[0] - 1):
            if aggregate_of[first + i] != NONE:
                continue
            least = mutual * nearest[first + i]
            free = taken = 0
            for k in range(starts[i], starts[i + 1]):
                if strengths[k] >= strong and strengths[k] * nearest[columns[k]] >= least:
                    free += aggregate_of[columns[k]] == NONE
                    taken += aggregate_of[columns[k]] != NONE
            if free == 0 or taken:
                continue
            aggregate_of[first + i] = count
            for k in range(starts[i], starts[i + 1]):
                if strengths[k] >= strong and strengths[k] * nearest[columns[k]] >= least:
                    aggregate_of[columns[k]] = count
            count += 1
    return count


def choose_leaders(const int[::1] starts, const int[::1] columns, const float[::1] strengths, int first,
                   float enough, const int[::1] aggregate_of, int[::1] leader):
    """Each row that was left over picks its strongest neighbour: of those in aggregates, if one is strong `enough`."""
    cdef int i, k
    cdef float best, score
    with nogil:
        for i in range(starts.shape[0] - 1):
            best = 0
            for k in range(starts[i], starts[i + 1] if aggregate_of[first + i] == NONE else 0):
                score = strengths[k] + (strengths[k] >= enough and aggregate_of[columns[k]] != NONE)
                if score > best:
                    best = score
                    leader[first + i] = columns[k]


def follow_leaders(const int[::1] leader, int[::1] aggregate_of, int count):
    """Each row joins the aggregate of its leader. A leader that has none by then founds one."""
    cdef int i, turn
    for turn in range(2):
        for i in range(leader.shape[0]):
            if leader[i] == NONE or aggregate_of[i] != NONE:
                continue
            if turn and aggregate_of[leader[i]] == NONE:
                aggregate_of[leader[i]] = count
                count += 1
            aggregate_of[i] = aggregate_of[leader[i]]
