"""The assignment of least cost in a sparse bipartite graph, by shortest augmenting paths.

SciPy's routine returns no dual variables, which are the scaling, and refuses a graph with no perfect matching.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t


cdef class Heap:
    """Columns by distance, with decrease-key."""

    cdef int[::1] items, place
    cdef double[::1] distance
    cdef int size

    def __init__(self, n):
        self.items = np.empty(n, np.int32)
        self.place = np.full(n, -1, np.int32)
        self.distance = np.full(n, np.inf)

    cdef void lower(self, int item, double distance) noexcept:
        cdef int at = self.place[item]
        self.distance[item] = distance
        if at < 0:
            at = self.size
            self.size += 1
        while at and self.distance[self.items[(at - 1) // 2]] > distance:
            self.items[at] = self.items[(at - 1) // 2]
            self.place[self.items[at]] = at
            at = (at - 1) // 2
        self.items[at], self.place[item] = item, at

    cdef int pop(self) noexcept:
        self.size -= 1
        cdef int top = self.items[0], item = self.items[self.size]
        cdef Py_ssize_t at = 0, child
        while 2 * at + 1 < self.size:
            child = 2 * at + 1
            child += child + 1 < self.size and self.distance[self.items[child + 1]] < self.distance[self.items[child]]
            if self.distance[self.items[child]] >= self.distance[item]:
                break
            self.items[at] = self.items[child]
            self.place[self.items[at]] = at
            at = child
        self.items[at], self.place[item] = item, at
        self.place[top] = -1
        return top


def assign(const int64_t[::1] starts, const int[::1] columns, const double[::1] cost):
    """Each row's column, or −1, and duals with u[i] + v[j] ≤ cost[i, j], equal on the matching."""
    cdef int n = starts.shape[0] - 1, root, i, j, end, count, t
    cdef int64_t k
    cdef double base, length, shortest
    result = np.full(n, -1, np.int32), np.zeros(n), np.zeros(n)
    cdef int[::1] column_of = result[0], row_of = np.full(n, -1, np.int32)
    cdef double[::1] u = result[1], v = result[2]
    cdef int[::1] parent = np.empty(n, np.int32), touched = np.empty(n, np.int32)
    cdef unsigned char[::1] settled = np.zeros(n, np.uint8)
    cdef Heap heap = Heap(n)

    for i in range(n):  # most rows get their cheapest column at once, the diagonal for choice
        u[i] = INFINITY if starts[i + 1] > starts[i] else 0
        for k in range(starts[i], starts[i + 1]):
            u[i] = min(u[i], cost[k])
        for k in range(starts[i], starts[i + 1]):
            if columns[k] == i and cost[k] == u[i]:
                column_of[i] = row_of[i] = i

    for root in range(n):
        if column_of[root] >= 0:
            continue
        i = root
        base = 0
        end = -1
        shortest = INFINITY
        count = 0
        while True:  # Dijkstra on reduced costs, up to the nearest free column
            for k in range(starts[i], starts[i + 1]):
                j = columns[k]
                length = base + max(cost[k] - u[i] - v[j], 0)
                if settled[j] or length >= shortest or length >= heap.distance[j]:
                    continue
                if heap.distance[j] == INFINITY:
                    touched[count] = j
                    count += 1
                parent[j] = i
                if row_of[j] < 0:
                    end = j
                    shortest = length
                    heap.distance[j] = length
                else:
                    heap.lower(j, length)
            if heap.size == 0 or heap.distance[heap.items[0]] >= shortest:
                break
            j = heap.pop()
            settled[j] = True
            i = row_of[j]
            base = heap.distance[j]
        for t in range(count):
            j = touched[t]
            if end >= 0 and settled[j]:
                u[row_of[j]] += shortest - heap.distance[j]
                v[j] -= shortest - heap.distance[j]
                settled[j] = False  # after a failed search the columns stay settled: no later path leads through them
            heap.distance[j] = INFINITY
            heap.place[j] = -1
        heap.size = 0
        if end >= 0:
            u[root] += shortest
        while end >= 0:
            i = row_of[end] = parent[end]
            column_of[i], end = end, column_of[i]
    return result


def pair_up(const int[::1] column_of):
    """Each unknown's partner in a 2×2 pivot, or itself: the matching's cycles, cut into pairs."""
    cdef int n = column_of.shape[0], start, i, j
    result = np.arange(n, dtype=np.int32)
    cdef int[::1] partner = result
    cdef unsigned char[::1] seen = np.zeros(n, np.uint8)
    for start in range(n):
        i = start
        while i >= 0 and not seen[i]:
            seen[i] = True
            j = column_of[i]
            if j < 0 or seen[j]:
                break
            seen[j], partner[i], partner[j], i = True, j, i, column_of[j]
    return result


def pair_greedily(const int[::1] unknowns, const int[:, ::1] right, const float[:, ::1] right_weights,
                  const int[:, ::1] below, const float[:, ::1] below_weights, double least, int[::1] partner):
    """In turn, each of `unknowns` takes the free one that it is best coupled with. A free one is its own partner.

    The tables hold the strongest entries of their rows and columns. Both of a pair's must be at least `least`.
    """
    cdef int turn, i, j, a, b, other
    cdef double best
    for turn in range(unknowns.shape[0]):
        i = unknowns[turn]
        j = -1
        best = 0
        for a in range(right.shape[1] if partner[i] == i else 0):
            other = right[turn, a]
            if right_weights[turn, a] < least or other == i or partner[other] != other:
                continue
            for b in range(below.shape[1]):
                if below[turn, b] == other and least <= below_weights[turn, b] > best / right_weights[turn, a]:
                    j, best = other, right_weights[turn, a] * below_weights[turn, b]
        if j >= 0:
            partner[i], partner[j] = j, i
