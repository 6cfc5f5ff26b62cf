from ooc_ilu.kernels.dense cimport itemsize

cdef enum:
    TIERS = 4
    MOST_BLOCKS = 6 + 2 * TIERS


cdef struct Coupling:
    int count
    int* rows     # ascending
    char* values  # (count, width)
    Far* far      # further rows, of low rank; or NULL
    float* scales  # of each row, if they are narrow; or NULL


cdef struct Tier:
    int rank
    Coupling rows  # whose width is the rank


cdef struct Far:
    int rank
    char* basis  # (rank, width)
    Tier[TIERS] tiers


# A panel as the factor of M (triangle 0) or of Mᵀ (triangle 1) sees it.
cdef struct View:
    int kind, width
    int* columns
    char* pivot    # D⁻¹; NULL in a strip
    float* pivot_scales
    char* growth
    Coupling lower, upper
    char op_pivot  # op_pivot(pivot) is this triangle's D⁻¹
    char op_upper  # op_upper(upper) is this triangle's block to the right of the diagonal


cdef enum Role:
    PIVOT
    COUPLING
    FAR
    WHOLE  # never narrow


# One of the dense arrays that a panel's values consist of.
cdef struct Block:
    Role role
    int count, width
    char* values
    float* scales


# A way through the narrow panels of a bundle, or through a single panel.
cdef struct Walk:
    View view
    int count, done, triangle, triangles
    int* shapes  # NULL for a single panel
    int* columns
    int* rows
    char* values


cdef class Panel:
    cdef readonly object values, indices
    cdef readonly int width, widest, triangles
    cdef readonly bint is_strip, is_packed
    cdef readonly tuple counts
    cdef readonly str layout
    cdef readonly Py_ssize_t nbytes
    cdef Py_ssize_t table_length
    cdef View view[2]
    cdef Py_ssize_t taken, size  # bytes of the values
    cdef char* start
    cdef lay_out(self, values, indices, int width, tuple counts, bint is_strip, bint hermitian, dtype)
    cdef Coupling take(self, int count, int* rows, int width, bint may_be_packed) except *
    cdef int blocks(self, Block* found) noexcept
    cdef mirror(self)
    cdef Walk walk(self, int triangle)


cdef class Graded(Panel):
    cdef Far far[2]


cdef class Bundle(Panel):
    pass


cdef inline void look(Walk* w, int* shape) noexcept nogil:
    """Point the view at the narrow panel where the walk stands."""
    cdef Py_ssize_t stride = shape[0] * itemsize(w.view.kind)
    cdef Coupling first = Coupling(shape[1], w.rows, w.values + shape[0] * stride, NULL, NULL), second = first
    if w.triangles == 2:
        second = Coupling(shape[2], w.rows + shape[1], first.values + shape[1] * stride, NULL, NULL)
    w.view.width, w.view.columns, w.view.pivot = shape[0], w.columns, w.values
    w.view.lower = second if w.triangle else first
    w.view.upper = first if w.triangle else second


cdef inline void move(Walk* w, int* shape, int way) noexcept nogil:
    cdef Py_ssize_t rows = shape[1] + (shape[2] if w.triangles == 2 else 0)
    w.columns += way * shape[0]
    w.rows += way * rows
    w.values += way * (shape[0] + rows) * shape[0] * itemsize(w.view.kind)


cdef inline bint step_forward(Walk* w) noexcept nogil:
    """View the next panel, or return False at the end."""
    if w.done == w.count:
        return False
    if w.shapes:
        look(w, w.shapes + w.done * (1 + w.triangles))
        move(w, w.shapes + w.done * (1 + w.triangles), +1)
    w.done += 1
    return True


cdef inline void go_to_end(Walk* w) noexcept nogil:
    while w.done < w.count:
        if w.shapes:
            move(w, w.shapes + w.done * (1 + w.triangles), +1)
        w.done += 1


cdef inline bint step_back(Walk* w) noexcept nogil:
    if w.done == 0:
        return False
    w.done -= 1
    if w.shapes:
        move(w, w.shapes + w.done * (1 + w.triangles), -1)
        look(w, w.shapes + w.done * (1 + w.triangles))
    return True
