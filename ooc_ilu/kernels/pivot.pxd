cdef struct Screen:
    double threshold  # a pivot must exceed this share of its coupling
    double floor      # and this size
    bint by_growth    # a coupling under one counts squared, as it does in the Schur complement
    bint definite     # only positive 1×1 pivots pass


cdef Py_ssize_t scratch_length(int n) noexcept nogil
cdef double invert_into(int kind, int sign, int n, char* block, char* inverse, double* scratch) noexcept nogil
cdef int first_nonpositive(int kind, int n, char* block, double* scratch) noexcept nogil
cdef int pick_stable(int kind, int n, char* block, double* outside, Screen screen, unsigned char* accepted,
                     double* scratch) noexcept nogil
