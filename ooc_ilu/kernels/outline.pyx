"""Distances in a graph that is known only by a few neighbours of each vertex, picked at random.

A table has a row of neighbours for each vertex, padded with −1. Its edges go one way, so a search misses a few
vertices. Those take after a neighbour that it has reached.
"""

import numpy as np

from libc.stdint cimport int64_t, uint32_t, uint64_t

ctypedef fused Value:
    float
    double
    float complex
    double complex

cdef enum:
    UNSEEN = -1
    WIDEST = 8


cdef inline uint64_t lot(int vertex, int neighbour) noexcept nogil:
    """A hash of the edge in the upper half, and the neighbour in the lower. The padding draws the greatest."""
    cdef uint64_t h = (<uint64_t> vertex << 32 | <uint32_t> neighbour) * 0x9E3779B97F4A7C15ULL
    h = (h ^ h >> 32) * 0xBF58476D1CE4E5B9ULL
    return (h >> 32 << 32) | <uint64_t> <int64_t> neighbour


cdef inline void draw(int width, Py_ssize_t count, const int* rows, const int* columns, const Value* values,
                      int* table) noexcept nogil:
    """Keep each row's neighbours with the least lots. A run of entries in one row is sorted in without a branch."""
    cdef uint64_t[WIDEST] least
    cdef uint64_t drawn, kept
    cdef Py_ssize_t k = 0
    cdef int vertex, slot
    while k < count:
        vertex = rows[k]
        if vertex < 0:
            k += 1
            continue
        for slot in range(width):
            least[slot] = lot(vertex, table[<Py_ssize_t> vertex * width + slot])
        while k < count and rows[k] == vertex:
            drawn = lot(vertex, columns[k] | -<int> ((columns[k] == vertex) | (values[k] == 0)))
            for slot in range(width):
                kept = least[slot]
                least[slot] = min(kept, drawn)
                drawn = max(kept, drawn) | -<uint64_t> (kept == drawn)
            k += 1
        for slot in range(width):
            table[<Py_ssize_t> vertex * width + slot] = <int> least[slot]


def draw_neighbours(const int[::1] rows, const int[::1] columns, const Value[::1] values, int[:, ::1] table):
    """Offer each non-zero to its row of a table of 4 or 8 columns, which ends the same in any order. −1 is left out."""
    if table.shape[1] not in (4, WIDEST):
        raise ValueError("the table has the wrong width")
    with nogil:
        if table.shape[1] == 4:  # constants for the compiler
            draw(4, rows.shape[0], &rows[0], &columns[0], &values[0], &table[0, 0])
        else:
            draw(WIDEST, rows.shape[0], &rows[0], &columns[0], &values[0], &table[0, 0])


cdef Py_ssize_t spread(const int[:, ::1] table, int* marks, int* queue, Py_ssize_t tail, int step) noexcept nogil:
    """Breadth first from those in the queue. Each new vertex gets its finder's mark plus `step`. Returns the tail."""
    cdef Py_ssize_t head = 0, slot
    cdef int u, v
    while head < tail:
        u = queue[head]
        head += 1
        for slot in range(table.shape[1]):
            v = table[u, slot]
            if v >= 0 and marks[v] == UNSEEN:
                marks[v] = marks[u] + step
                queue[tail] = v
                tail += 1
    return tail


cdef inline int mark_nearby(const int[:, ::1] table, const int* marks, int u) noexcept nogil:
    cdef Py_ssize_t slot
    for slot in range(table.shape[1]):
        if table[u, slot] >= 0 and marks[table[u, slot]] != UNSEEN:
            return marks[table[u, slot]]
    return UNSEEN


def distances_from_end(const int[:, ::1] table):
    """Each vertex's distance from one end of its component, plus the lengths of those before. −1 if it is alone."""
    result = np.full(table.shape[0], UNSEEN, np.int32)
    cdef int[::1] distance = result, queue = np.empty(table.shape[0], np.int32)
    cdef Py_ssize_t count, i
    cdef int root, nearby, beyond = 0
    with nogil:
        for root in range(table.shape[0]):
            if distance[root] != UNSEEN or table[root, 0] < 0:
                continue
            if mark_nearby(table, &distance[0], root) == UNSEEN:  # a new component: go to its far end, and back
                queue[0] = root
                distance[root] = 0
                count = spread(table, &distance[0], &queue[0], 1, 1)
                for i in range(count):
                    distance[queue[i]] = UNSEEN
                queue[0] = queue[count - 1]
                distance[queue[0]] = beyond
                count = spread(table, &distance[0], &queue[0], 1, 1)
                beyond = distance[queue[count - 1]] + 1
            if distance[root] == UNSEEN:
                nearby = mark_nearby(table, &distance[0], root)
                distance[root] = beyond - 1 if nearby == UNSEEN else nearby
    return result


def nearest_seeds(const int[:, ::1] table, const int[::1] seeds):
    """For each vertex, the place in `seeds` of the nearest one; or their number, if it has none in reach."""
    result = np.full(table.shape[0], UNSEEN, np.int32)
    cdef int[::1] nearest = result, queue = np.empty(table.shape[0], np.int32)
    cdef int i, u, count = seeds.shape[0]
    with nogil:
        for i in range(count):
            queue[i] = seeds[i]
            nearest[seeds[i]] = i
        spread(table, &nearest[0], &queue[0], count, 0)
        for u in range(table.shape[0]):
            if nearest[u] == UNSEEN:
                nearest[u] = mark_nearby(table, &nearest[0], u)
        for u in range(table.shape[0]):
            if nearest[u] == UNSEEN:
                nearest[u] = count
    return result
