"""The unit of a factor: a few columns, and for each side a list of rows with one dense array.

    indices = columns | rows of side 0 | rows of side 1
    values  = D⁻¹ | coupling of side 0 | coupling of side 1 | growth of side 0 | growth of side 1

Side 0 lies in the panel's columns. Side 1 lies in its rows and is kept transposed; a symmetric or Hermitian
factor leaves it out. A strip of Γ′ and Θ′ has neither D⁻¹ nor growth.
"""

from ooc_ilu.kernels.dense cimport DOUBLE, address, itemsize, kind_of


def lengths(width, counts, is_strip):
    """How many values and indices a panel holds."""
    return width * (sum(counts) + (0 if is_strip else width + len(counts))), width + sum(counts)


cdef class Panel:
    def __init__(self, values, indices, int width, tuple counts, bint is_strip, bint hermitian):
        if (len(values), len(indices)) != lengths(width, counts, is_strip) or indices.itemsize != 4:
            raise ValueError("the arrays do not fit the panel's shape")
        self.values, self.indices, self.width, self.counts, self.is_strip = values, indices, width, counts, is_strip
        self.sides, self.nbytes = len(counts), values.nbytes + indices.nbytes

        cdef View* view = self.view
        view.kind, view.width = kind_of(values.dtype), width
        cdef Py_ssize_t stride = width * itemsize(view.kind)
        cdef char* start = address(values)
        view.columns = <int*> address(indices)
        view.pivot = NULL if is_strip else start
        view.lower = Coupling(counts[0], view.columns + width, start + (0 if is_strip else width * stride))
        view.upper = view.lower
        if self.sides == 2:
            view.upper = Coupling(
                counts[1], view.lower.rows + view.lower.count, view.lower.values + view.lower.count * stride
            )
        view.growth = view.upper.values + view.upper.count * stride
        view.op_pivot, view.op_upper = b"N", b"C" if hermitian else b"T"
        view[1] = view[0]
        if self.sides == 2:
            view[1].lower, view[1].upper = view.upper, view.lower
            view[1].op_pivot, view[1].growth = b"T", view.growth + stride

    @property
    def columns(self):
        return self.indices[:self.width]

    @property
    def pivot(self):
        return self.values[:self.width * self.width].reshape(self.width, self.width)

    def rows(self, side):
        start = self.width + sum(self.counts[:side])
        return self.indices[start:start + self.counts[side]]

    def coupling(self, side):
        start = self.width * (sum(self.counts[:side]) + (0 if self.is_strip else self.width))
        return self.values[start:start + self.width * self.counts[side]].reshape(-1, self.width)

    def is_finite(self):
        cdef View* view = self.view
        cdef Py_ssize_t i, count = len(self.values) << (view.kind >> 1)
        cdef char* values = address(self.values)
        cdef int infinite = 0  # an exponent of all ones; integers, unlike floats, let the compiler vectorise this
        if view.kind & DOUBLE:
            for i in range(count):
                infinite |= (<int*> values)[2 * i + 1] & 0x7FF00000 == 0x7FF00000
        else:
            for i in range(count):
                infinite |= (<int*> values)[i] & 0x7F800000 == 0x7F800000
        return not infinite

    def within(self, int n):
        """Whether every index names one of n unknowns. The kernels do not check again."""
        cdef int* index = self.view[0].columns
        cdef Py_ssize_t i, count = len(self.indices)
        cdef bint outside = False
        for i in range(count):
            outside |= <unsigned int> index[i] >= <unsigned int> n
        return not outside
