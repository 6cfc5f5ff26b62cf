cimport cython

from ooc_ilu.kernels.lines cimport Entries
from ooc_ilu.kernels.panel cimport Coupling

cdef enum:
    ABSENT = -1


@cython.final
cdef class Front:
    cdef readonly int width, count
    cdef public double operations  # multiplications so far: a measure of cost that no clock disturbs
    cdef int kind, lo, hi, capacity, pivots, first_pivot, last_pivot, scratch_width
    cdef Py_ssize_t size, stride, room, most_rows
    cdef bint overflowed, tracks_growth
    cdef object storage, slot_array, row_array, deferred_array, scratch, estimate
    cdef int* slot  # of each row of the matrix, or ABSENT
    cdef int* row   # of each slot, or ABSENT once dropped
    cdef unsigned char* deferred
    cdef char* values
    cdef char* z
    cdef char* packed
    cdef char* result
    cdef char* t
    cdef char* u
    cdef char* g     # these three are touched for graded panels only
    cdef char* core
    cdef char* thin
    cdef int* places

    cdef void begin(self, int width, int lo, int hi, const int* pivots) noexcept nogil
    cdef reserve(self, int width)
    cdef check(self)
    cdef bint takes(self, int row) noexcept nogil
    cdef char* at(self, int row) noexcept nogil
    cdef char* place(self, int row) noexcept nogil
    cdef void remove(self, int row) noexcept nogil
    cdef void multiply(self, char op_a, char op_b, int m, int n, int k, char* a, char* b, char* c) noexcept nogil
    cdef char* pack(self, Coupling* coupling, int width, int* picked, int count) noexcept nogil
    cdef void push_rows(self, Coupling* rows, int width, char* b, int columns, int runs, char* core=*,
                        int rank=*) noexcept nogil
    cdef void add_line(self, Entries* given, int number, int position, int column) noexcept nogil
    cdef void copy_rows(self, Coupling* rows) noexcept nogil
