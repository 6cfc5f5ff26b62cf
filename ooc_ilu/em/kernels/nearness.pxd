cimport cython
from libc.stdint cimport int32_t, int64_t

from ooc_ilu.em.kernels.triangles cimport Vector


cdef struct Box:
    Vector centre, half
    Vector[3] axes
    int32_t second  # its first child follows it. In a leaf, this is −1
    int32_t member  # of a leaf. Else a point that all its members have, or −1


cdef struct Search:
    Vector place
    Vector tangent  # if it is not zero, only feet across it count
    double square  # of the least distance so far
    Vector foot
    int64_t member


@cython.final
cdef class BoxTree:
    cdef readonly object points, members
    cdef tuple arrays
    cdef const Vector* at
    cdef const int64_t* corners
    cdef Box* boxes
    cdef int32_t* roots

    cdef Search nearest_in(self, int64_t group, Vector place, double reach) noexcept nogil
    cdef Vector normal(self, int64_t member) noexcept nogil
    cdef int32_t build(self, int32_t box, int64_t* order, Py_ssize_t count) noexcept nogil
    cdef void fit(self, Box* box, const int64_t* order, Py_ssize_t count) noexcept nogil
    cdef Py_ssize_t halve(self, const Box* box, int64_t* order, Py_ssize_t count) noexcept nogil
    cdef double middle(self, int64_t member, Vector axis) noexcept nogil
    cdef bint has(self, int64_t member, int64_t point) noexcept nogil
    cdef void descend(self, int32_t box, Search* search) noexcept nogil
    cdef Py_ssize_t gather(self, int32_t box, const Vector* ends, const int64_t* own, double gap, int64_t* found) noexcept nogil
