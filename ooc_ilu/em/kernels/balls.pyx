"""Neighbourhoods on a surface. A ball holds what its centre reaches along the graph without leaving a sphere."""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from ooc_ilu.em.kernels.triangles cimport Vector, minus, norm


@cython.final
cdef class Balls:
    """Of the nodes at these places, whose neighbours are a symmetric CSR matrix's. It serves one thread."""

    cdef const double[:, ::1] places
    cdef const int32_t[::1] starts, neighbours
    cdef int32_t[::1] members
    cdef double[::1] distances
    cdef unsigned char[::1] is_member

    def __init__(self, places, graph):
        self.places = places
        self.starts = graph.indptr.astype(np.int32, copy=False)
        self.neighbours = graph.indices.astype(np.int32, copy=False)
        self.members = np.empty(len(places), np.int32)
        self.distances = np.empty(len(places))
        self.is_member = np.zeros(len(places), np.uint8)

    def around(self, int32_t centre, double radius):
        """The nodes of one ball, and their distances from its centre."""
        count = self.fill(centre, radius)
        return np.array(self.members[:count]), np.array(self.distances[:count])

    def cover(self, double radius):
        """Centres at least so far apart whose balls hold every node, and the number of each node's nearest."""
        centres = []
        cdef int32_t[::1] owners = np.full(len(self.places), -1, np.int32)
        cdef double[::1] nearest = np.full(len(self.places), INFINITY)
        cdef int32_t node, i, count = 0
        for node in range(len(owners)):
            if owners[node] >= 0:
                continue
            for i in range(self.fill(node, radius)):
                if self.distances[i] < nearest[self.members[i]]:
                    nearest[self.members[i]] = self.distances[i]
                    owners[self.members[i]] = count
            centres.append(node)
            count += 1
        return np.array(centres), np.asarray(owners)

    cdef int32_t fill(self, int32_t centre, double radius) noexcept:
        cdef const Vector* place = <const Vector*> &self.places[0, 0]
        cdef int32_t count = 1, done = 0, e, node
        cdef double distance
        self.members[0] = centre
        self.distances[0] = 0
        self.is_member[centre] = True
        while done < count:
            for e in range(self.starts[self.members[done]], self.starts[self.members[done] + 1]):
                node = self.neighbours[e]
                if not self.is_member[node] and (distance := norm(minus(place[node], place[centre]))) < radius:
                    self.members[count] = node
                    self.distances[count] = distance
                    self.is_member[node] = True
                    count += 1
            done += 1
        for done in range(count):
            self.is_member[self.members[done]] = False
        return count
