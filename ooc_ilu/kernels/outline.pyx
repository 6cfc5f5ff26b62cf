"""Distances in a graph that is known only by a few neighbours of each vertex, picked at random.

A table has a row of neighbours for each vertex, padded with −1. Its edges go one way, so a search misses a few
vertices. Those take after a neighbour that it has reached.
"""

import numpy as np

from libc.stdint cimport uint64_t

ctypedef fused Value:
    float
    double
    float complex
    double complex

cdef enum:
    UNSEEN = -1


cdef inline uint64_t lot(int vertex, int neighbour) noexcept nogil:
    cdef uint64_t h = (<uint64_t> vertex << 32 | <uint64_t> neighbour) * 0x9E3779B97F4A7C15ULL
    return (h ^ h >> 32) * 0xBF58476D1CE4E5B9ULL


cdef inline void offer(int* known, int width, int vertex, int neighbour) noexcept nogil:
    """Keep the neighbours with the least lots, in that order. The padding draws the greatest."""
    cdef uint64_t drawn = lot(vertex, neighbour)
    cdef int slot = width, later
    while slot and (known[slot - 1] < 0 or drawn <= lot(vertex, known[slot - 1])):
        slot -= 1
    if slot < width and known[slot] != neighbour:
        for later in range(width - 1, slot, -1):
            known[later] = known[later - 1]
        known[slot] = neighbour


def draw_neighbours(const int[::1] rows, const int[::1] columns, const Value[::1] values, int[:, ::1] table,
                    bint both_ways):
    """Offer each non-zero to the table, which ends the same in any order of the entries. −1 is left out."""
    cdef Py_ssize_t k
    cdef int width = table.shape[1]
    with nogil:
        for k in range(rows.shape[0]):
            if rows[k] != columns[k] and rows[k] >= 0 and columns[k] >= 0 and values[k] != 0:
                offer(&table[rows[k], 0], width, rows[k], columns[k])
                if both_ways:
                    offer(&table[columns[k], 0], width, columns[k], rows[k])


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
