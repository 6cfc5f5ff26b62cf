cdef struct Coupling:
    int count
    int* rows
    char* values  # (count, width)


# A panel as the factor of M (side 0) or of Mᵀ (side 1) sees it.
cdef struct View:
    int kind, width
    int* columns
    char* pivot    # D⁻¹; NULL in a strip
    char* growth
    Coupling lower, upper
    char op_pivot  # op_pivot(pivot) is this side's D⁻¹
    char op_upper  # op_upper(upper) is this side's block to the right of the diagonal


cdef class Panel:
    cdef readonly object values, indices
    cdef readonly int width, sides
    cdef readonly bint is_strip
    cdef readonly tuple counts
    cdef readonly Py_ssize_t nbytes
    cdef View view[2]
