"""The unit of a factor: a few columns, and for each side a list of rows with one dense array.

    indices = columns | rows of side 0 | rows of side 1
    values  = D⁻¹ | coupling of side 0 | coupling of side 1 | growth of side 0 | growth of side 1

Side 0 lies in the panel's columns. Side 1 lies in its rows and is kept transposed; a symmetric or Hermitian
factor leaves it out. A strip of Γ′ and Θ′ has neither D⁻¹ nor growth.

A graded panel also has far rows, of low rank. A bundle is many narrow panels that are read and written as one. Both end
their indices with a table of their shape; stores/README.md has the details.
"""

from ooc_ilu.kernels.dense cimport DOUBLE, address, itemsize, kind_of

FAR_TIERS = TIERS
_MISFIT = "the arrays do not fit the panel's shape"


def lengths(width, counts, is_strip):
    """How many values and indices a panel holds."""
    return width * (sum(counts) + (0 if is_strip else width + len(counts))), width + sum(counts)


cdef class Panel:
    def __init__(self, values, indices, int width, tuple counts, bint is_strip, bint hermitian):
        if (len(values), len(indices)) != lengths(width, counts, is_strip):
            raise ValueError(_MISFIT)
        self.lay_out(values, indices, width, counts, is_strip, hermitian)

    cdef lay_out(self, values, indices, int width, tuple counts, bint is_strip, bint hermitian):
        if indices.itemsize != 4:
            raise ValueError(_MISFIT)
        self.values, self.indices, self.width, self.counts, self.is_strip = values, indices, width, counts, is_strip
        self.sides, self.nbytes, self.widest = len(counts), values.nbytes + indices.nbytes, width
        self.layout = "plain"

        cdef View* view = self.view
        view.kind, view.width = kind_of(values.dtype), width
        cdef Py_ssize_t stride = width * itemsize(view.kind)
        cdef char* start = address(values)
        view.columns = <int*> address(indices)
        view.pivot = NULL if is_strip else start
        view.lower = Coupling(counts[0], view.columns + width, start + (0 if is_strip else width * stride), NULL)
        view.upper = view.lower
        if self.sides == 2:
            view.upper = Coupling(
                counts[1], view.lower.rows + view.lower.count, view.lower.values + view.lower.count * stride, NULL
            )
        view.growth = view.upper.values + view.upper.count * stride
        view.op_pivot, view.op_upper = b"N", b"C" if hermitian else b"T"
        self.mirror()

    cdef mirror(self):
        cdef View* view = self.view
        view[1] = view[0]
        if self.sides == 2:
            view[1].lower, view[1].upper = view.upper, view.lower
            view[1].op_pivot, view[1].growth = b"T", view.growth + self.width * itemsize(view.kind)

    cdef Walk walk(self, int side):
        cdef Walk walk
        walk.view, walk.shapes, walk.count, walk.done = self.view[side], NULL, 1, 0
        return walk

    @property
    def positions(self):
        """The columns, and then all rows."""
        return self.indices[:len(self.indices) - self.table_length]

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
        with nogil:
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
        cdef Py_ssize_t i, count = len(self.indices) - self.table_length
        cdef bint outside = False
        for i in range(count):
            outside |= <unsigned int> index[i] >= <unsigned int> n
        return not outside


cdef class Graded(Panel):
    """A far row is Σ u[k] Z[k] over the first few rows of its side's basis Z: as many as the rank of its tier."""

    def __init__(self, values, indices, int width, tuple counts, bint hermitian):
        cdef Py_ssize_t values_at, indices_at
        values_at, indices_at = lengths(width, counts, False)
        self.table_length = 2 * TIERS * len(counts)
        if len(values) < values_at or len(indices) < indices_at + self.table_length:
            raise ValueError(_MISFIT)
        self.lay_out(values, indices, width, counts, False, hermitian)
        self.layout = "graded"
        cdef int* table = self.view.columns + <Py_ssize_t> len(indices) - self.table_length
        cdef Py_ssize_t size = itemsize(self.view.kind)
        cdef int side, t, rank, count
        for side in range(self.sides):
            self.far[side].basis, self.far[side].rank = self.view.pivot + values_at * size, table[2 * TIERS - 2]
            values_at += <Py_ssize_t> self.far[side].rank * width
            for t in range(TIERS):
                rank, count = table[2 * t], table[2 * t + 1]
                if not (count >= 0 and 0 < rank <= self.far[side].rank < width):
                    raise ValueError(_MISFIT)
                self.far[side].tiers[t].rank = rank
                self.far[side].tiers[t].rows = Coupling(
                    count, self.view.columns + indices_at, self.view.pivot + values_at * size, NULL
                )
                values_at, indices_at = values_at + <Py_ssize_t> rank * count, indices_at + count
            table += 2 * TIERS
        if (values_at, indices_at + self.table_length) != (len(values), len(indices)):
            raise ValueError(_MISFIT)
        self.view.lower.far, self.view.upper.far = self.far, self.far + self.sides - 1
        self.mirror()


cdef class Bundle(Panel):
    """Its `width` and `counts` are the sums over its panels. They have no growth."""

    def __init__(self, values, indices, int width, tuple counts, bint hermitian):
        cdef Py_ssize_t i, total = 0, columns = 0
        cdef Py_ssize_t[2] rows = [0, 0]
        cdef int side, sides = len(counts), widest = 0
        self.table_length = len(indices) - width - sum(counts)
        if self.table_length <= 0 or self.table_length % (1 + sides):
            raise ValueError(_MISFIT)
        self.lay_out(values, indices, width, counts, False, hermitian)
        cdef int* shape = self.view.columns + <Py_ssize_t> len(indices) - self.table_length
        cdef bint sane = True
        for i in range(self.table_length // (1 + sides)):
            sane &= shape[0] > 0 and shape[1] >= 0 and shape[sides] >= 0
            total, columns, widest = total + <Py_ssize_t> shape[0] * shape[0], columns + shape[0], max(widest, shape[0])
            for side in range(sides):
                total += <Py_ssize_t> shape[0] * shape[1 + side]
                rows[side] += shape[1 + side]
            shape += 1 + sides
        if not sane or (total, columns, rows[0], rows[sides - 1]) != (len(values), width, counts[0], counts[sides - 1]):
            raise ValueError(_MISFIT)
        self.layout, self.widest = "bundle", widest

    cdef Walk walk(self, int side):
        cdef Walk walk
        walk.view, walk.side, walk.sides = self.view[side], side if self.sides == 2 else 0, self.sides
        walk.view.growth, walk.count, walk.done = NULL, self.table_length // (1 + self.sides), 0
        walk.columns, walk.rows, walk.values = self.view.columns, self.view.columns + self.width, self.view.pivot
        walk.shapes = self.view.columns + <Py_ssize_t> len(self.indices) - self.table_length
        return walk

    def parts(self):
        """Each narrow panel's columns, D⁻¹, and rows and coupling of each side."""
        columns, rows, values = self.columns, self.indices[self.width:], self.values
        for width, *counts in self.indices[len(self.indices) - self.table_length:].reshape(-1, 1 + self.sides).tolist():
            own, columns = columns[:width], columns[width:]
            pivot, values, couplings = values[:width * width].reshape(width, width), values[width * width:], []
            for count in counts:
                couplings.append((rows[:count], values[:count * width].reshape(count, width)))
                rows, values = rows[count:], values[count * width:]
            yield own, pivot, couplings
