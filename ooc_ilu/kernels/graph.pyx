"""An undirected graph with weighted vertices: each edge is listed at both ends, and there are no loops."""

import numpy as np

from ooc_ilu.kernels.dense cimport address, sort


cdef class Graph:
    def __init__(self, starts, neighbours, weights):
        if [array.dtype for array in (starts, neighbours, weights)] != ["i8", "i4", "i4"]:
            raise TypeError("an array has the wrong type")
        self.starts, self.neighbours, self.weights = starts, neighbours, weights
        self.view = Adjacency(len(weights), <int64_t*> address(starts), <int*> address(neighbours), NULL,
                              <int*> address(weights))

    def __len__(self):
        return self.view.n

    def induced(self, const int[::1] members):
        """The subgraph on these vertices, which are numbered by their place in the list."""
        cdef Adjacency* g = &self.view
        cdef int[::1] number = np.full(g.n, -1, np.int32)
        cdef int64_t k, count = 0
        cdef int i, v
        with nogil:
            for i in range(members.shape[0]):
                number[members[i]] = i
                count += g.starts[members[i] + 1] - g.starts[members[i]]
        starts = np.zeros(members.shape[0] + 1, np.int64)
        neighbours = np.empty(count + 1, np.int32)
        weights = np.empty(members.shape[0], np.int32)
        cdef int64_t[::1] start = starts
        cdef int[::1] neighbour = neighbours, weight = weights
        count = 0
        with nogil:
            for i in range(members.shape[0]):
                v = members[i]
                for k in range(g.starts[v], g.starts[v + 1]):
                    neighbour[count] = number[g.neighbours[k]]
                    count += neighbour[count] >= 0
                start[i + 1] = count
                weight[i] = g.weights[v]
        return Graph(starts, neighbours[:count], weights)


def close_up(int64_t[::1] starts, const int64_t[::1] ends, int[::1] neighbours):
    """Sort each list, drop its repeats and close the gaps, in place."""
    cdef int64_t k, first, count = 0
    cdef Py_ssize_t v
    with nogil:
        for v in range(ends.shape[0]):
            first = starts[v]
            starts[v] = count
            for k in range(first + 1, ends[v]):
                if neighbours[k] < neighbours[k - 1]:
                    sort(&neighbours[first], <int> (ends[v] - first))
                    break
            for k in range(first, ends[v]):
                if count == starts[v] or neighbours[count - 1] != neighbours[k]:
                    neighbours[count] = neighbours[k]
                    count += 1
        starts[ends.shape[0]] = count
