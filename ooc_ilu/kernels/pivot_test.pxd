cimport cython

from ooc_ilu.kernels.front cimport Front

cpdef enum PivotAction:
    ACCEPT = 0
    SPLIT = 1
    DEFER = 2
    OVERFLOWS = 3


@cython.final
cdef class PivotTest:
    cdef Front first, second  # the same one, if the matrix has a symmetry
    cdef int kind, triangles, sign, level_end, widest
    cdef double tau1, tau2, noise, floor, nudge, pin, worst_condition
    cdef double growth  # of the updates from the last panel that was tested
    cdef public double kappa
    cdef public int room  # for further unknowns that are deferred
    cdef public int negligible, pinned, raised, forced  # counts of pivots: lost in rounding, and as of `OddPivots`
    cdef bint definite, pins, positive
    cdef object arrays, row_arrays
    cdef char* inverse
    cdef unsigned char* stable
    cdef double* outside
    cdef double* scratch
    cdef int* rows[2]
    cdef int counts[2]

    cdef reserve(self, int width)
    cdef PivotAction decide(self) noexcept nogil
    cdef PivotAction judge(self, double scale, double coupling, double kappa, double threshold) noexcept nogil
    cdef bint select(self, double size, double coupling, double kappa) noexcept nogil
    cdef void measure_outside(self) noexcept nogil
    cdef int screen(self, double threshold, double floor) noexcept nogil
    cdef void make_dominant(self, double share, double coupling) noexcept nogil
