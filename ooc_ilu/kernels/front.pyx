"""The columns being worked on: a dense array over just those rows that have received something."""

import numpy as np

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from ooc_ilu.kernels.dense cimport (
    BATCH, DOUBLE, add_scalar, address, gemm, itemsize, kind_of, largest_row, norm, reals, transpose,
)
from ooc_ilu.kernels.lines cimport Entries, Lines, imaginary_part, real_part
from ooc_ilu.kernels.panel cimport Coupling, Panel, View

cdef extern from "scatter.h" nogil:
    void subtract_rows_single(int rows, char** targets, const char* update, int parts, int count, const int* runs)
    void subtract_rows_double(int rows, char** targets, const char* update, int parts, int count, const int* runs)

cdef extern from "tiles.h" nogil:
    ctypedef struct Product:
        int count
        char** rows
        char** targets
        int depth, columns, parts
        const char* b
        char op
        int run_count
        const int* runs
        bint subtracts
    bint has_tiles()
    void in_tiles(bint is_double, const Product* product)

cdef enum:
    TURNED_WORDS = 1024  # of a first factor that is transposed here. BLAS takes a larger one


class Overflow(Exception):
    """The front has more rows than its share of memory holds."""


def front_bytes(n, limit):
    """All that a front takes, whose block has that limit: with its scratch space, and its map of the n rows."""
    return limit + max(limit // 2, 2**21) + 4 * n


@cython.final
cdef class Front:
    """Takes the rows lo ≤ row < hi and the deferred ones, and ignores all others."""

    def __init__(self, int n, dtype, Py_ssize_t limit, deferred, bint tracks_growth=True):
        self.kind = kind_of(dtype)
        self.tracks_growth = tracks_growth
        self.size = itemsize(self.kind)
        self.storage = np.empty(limit // self.size, dtype)  # resident only as far as it is ever used
        self.slot_array = np.full(n, ABSENT, np.int32)
        self.row_array = np.empty(2 * n, np.int32)
        self.estimate = np.zeros(0, dtype)
        self.deferred_array = deferred
        self.room = len(self.storage)
        self.most_rows = 2 * <Py_ssize_t> n
        self.values = address(self.storage)
        self.deferred = <unsigned char*> address(deferred)
        self.slot = <int*> address(self.slot_array)
        self.row = <int*> address(self.row_array)

    def open(self, int width, int lo, int hi, const int[::1] pivots=None):
        """Start afresh. `pivots` become the first rows, so that the block starts with the pivot block."""
        self.reserve(width)
        self.begin(width, lo, hi, <int*> NULL if pivots is None else <int*> &pivots[0])
        self.check()

    cdef void begin(self, int width, int lo, int hi, const int* pivots) noexcept nogil:
        cdef int i
        for i in range(self.count):
            if self.row[i] != ABSENT:
                self.slot[self.row[i]] = ABSENT
        self.count = 0
        self.width = width
        self.lo = lo
        self.hi = hi
        self.overflowed = False
        self.stride = width * self.size
        self.capacity = min(self.room // width, self.most_rows)
        self.pivots = width if pivots else 0
        self.first_pivot = 2**31 - 1
        self.last_pivot = -1
        memset(self.z, 0, self.stride)
        for i in range(self.pivots):
            self.place(pivots[i])
            self.first_pivot, self.last_pivot = min(self.first_pivot, pivots[i]), max(self.last_pivot, pivots[i])
            if self.tracks_growth:
                add_scalar(self.kind, 1 if (<unsigned int> pivots[i] * 2654435761u) >> 13 & 1 else -1, 0,
                           self.z + i * self.size)

    @property
    def rows(self):
        return self.row_array[:self.count]

    @property
    def block(self):
        return self.storage[:<Py_ssize_t> self.count * self.width].reshape(self.count, self.width)

    @property
    def growth(self):
        """These unknowns' part of the solution of Uᵀ z = (±1, ±1, …), which estimates the columns of U⁻¹."""
        return self.estimate[:self.width]

    cdef reserve(self, int width):
        if width > self.scratch_width:
            self.scratch_width = width
            self.scratch = [np.empty((max(width, <int> BATCH), width), self.storage.dtype) for _ in range(7)]
            self.packed = address(self.scratch[0])
            self.result = address(self.scratch[1])
            self.t = address(self.scratch[2])
            self.u = address(self.scratch[3])
            self.g = address(self.scratch[4])
            self.core = address(self.scratch[5])
            self.thin = address(self.scratch[6])
            self.scratch.append(np.empty(5 * width, np.int32))
            self.places = <int*> address(self.scratch[7])
            self.estimate = np.append(self.estimate, np.zeros(width - len(self.estimate), self.storage.dtype))
            self.z = address(self.estimate)

    cdef check(self):
        if self.overflowed:
            raise Overflow

    cdef bint takes(self, int row) noexcept nogil:
        return self.lo <= row < self.hi or self.slot[row] != ABSENT or self.deferred[row]

    cdef char* at(self, int row) noexcept nogil:
        return self.values + self.slot[row] * self.stride

    cdef char* place(self, int row) noexcept nogil:
        """The row's values, made zero if it is new. After an overflow they are nonsense, but safe to write."""
        if self.slot[row] == ABSENT:
            if self.count == self.capacity:
                self.overflowed = True
                return self.values
            self.slot[row], self.row[self.count] = self.count, row
            self.count += 1
            memset(self.at(row), 0, self.stride)
        return self.at(row)

    cdef void remove(self, int row) noexcept nogil:
        if self.slot[row] != ABSENT:
            self.row[self.slot[row]] = ABSENT
            self.slot[row] = ABSENT

    cdef void multiply(self, char op_a, char op_b, int m, int n, int k, char* a, char* b, char* c) noexcept nogil:
        """c = op_a(a) op_b(b), of shape (m, k) times (k, n)."""
        cdef char* rows[BATCH]
        cdef char* targets[BATCH]
        cdef double[TURNED_WORDS] turned
        cdef int[2] whole = [0, n]
        cdef Product product = Product(0, &rows[0], &targets[0], k, n, reals(self.kind, 1), b, op_b, 1, &whole[0], False)
        cdef int i
        self.operations += <double> m * n * k
        if not has_tiles() or op_a != b"N" and m * self.size * k > 8 * TURNED_WORDS:
            gemm(self.kind, op_a, op_b, m, n, k, a, b, c)
            return
        if op_a != b"N":
            transpose(self.kind, k, m, a, <char*> turned, op_a == b"C")
            a = <char*> turned
        for i in range(m):
            rows[product.count] = a + i * self.size * k
            targets[product.count] = c + i * self.size * n
            product.count += 1
            if product.count == BATCH or i == m - 1:
                in_tiles(self.kind & DOUBLE, &product)
                product.count = 0

    cdef char* pack(self, Coupling* coupling, int width, int* picked, int count) noexcept nogil:
        """The picked rows of a coupling as one array, copied only if they are not adjacent."""
        cdef Py_ssize_t stride = width * self.size
        cdef int i
        if picked[count - 1] - picked[0] == count - 1:
            return coupling.values + picked[0] * stride
        for i in range(count):
            memcpy(self.packed + i * stride, coupling.values + picked[i] * stride, stride)
        return self.packed

    cdef void push_rows(self, Coupling* rows, int width, char* b, int columns, int runs, char* core=NULL,
                        int rank=0) noexcept nogil:
        """self[rows, the runs of columns in `places`] −= rows b, or (rows core) b. No runs means all columns."""
        cdef int picked[BATCH]
        cdef int i = 0, j, count
        cdef char* left
        cdef char* sources[BATCH]
        cdef char* targets[BATCH]
        cdef int[2] whole = [0, columns]
        cdef int depth = rank if core else width, run_count = runs or 1
        cdef int* places = self.places if runs else whole
        cdef Product product = Product(
            0, &sources[0], &targets[0], depth, columns, reals(self.kind, 1), b, b"N", run_count, places, True
        )
        while i < rows.count:
            count = 0
            while i < rows.count and count < BATCH:
                picked[count] = i
                count += self.takes(rows.rows[i])
                i += 1
            if count == 0:
                continue
            for j in range(count):
                targets[j] = self.place(rows.rows[picked[j]])
            if core:
                self.multiply(b"N", b"N", count, rank, width, self.pack(rows, width, picked, count), core, self.thin)
            if has_tiles():
                for j in range(count):
                    sources[j] = self.thin + j * self.size * rank if core else rows.values + picked[j] * self.size * width
                product.count = count
                in_tiles(self.kind & DOUBLE, &product)
                self.operations += <double> count * columns * product.depth
                continue
            left = self.thin if core else self.pack(rows, width, picked, count)
            self.multiply(b"N", b"N", count, columns, product.depth, left, b, self.result)
            (subtract_rows_double if self.kind & DOUBLE else subtract_rows_single)(
                count, targets, self.result, product.parts, product.run_count, product.runs
            )

    def load(self, Lines lines, const int[::1] numbers, const int[::1] positions, int first):
        """Add the matrix's lines `numbers`, which stand at `positions`, to the columns from `first` on."""
        cdef int c
        with nogil:
            for c in range(numbers.shape[0]):
                self.add_line(&lines.entries, numbers[c], positions[c], first + c)
        self.check()

    cdef void add_line(self, Entries* given, int number, int position, int column) noexcept nogil:
        cdef Entries entries = given[0]  # a copy, which the compiler knows that the loop leaves alone
        cdef Entries* e = &entries
        cdef int row
        cdef int64_t k
        cdef double scale
        for k in range(e.starts[number], e.starts[number + 1]):
            row = e.position[e.indices[k]]
            if self.takes(row) and (real_part(e, k) != 0 or imaginary_part(e, k) != 0):
                scale = e.scale[row] * e.line_scale[position]
                add_scalar(self.kind, scale * real_part(e, k), scale * imaginary_part(e, k),
                           self.place(row) + column * self.size)

    cdef void copy_rows(self, Coupling* rows) noexcept nogil:
        cdef int i
        for i in range(rows.count):
            memcpy(rows.values + i * self.stride, self.at(rows.rows[i]), self.stride)

    def largest_growth(self):
        return largest_row(self.kind, self.width, 1, self.z)

    def drop(self, double tau):
        """Remove the rows below the pivot block whose norm is under tau, and close the gaps."""
        cdef int i, row, kept = self.pivots
        with nogil:
            for i in range(self.pivots, self.count):
                row = self.row[i]
                if row == ABSENT or norm(self.kind, self.width, self.at(row)) < tau:
                    if row != ABSENT:
                        self.slot[row] = ABSENT
                    continue
                if kept != i:
                    memcpy(self.values + kept * self.stride, self.at(row), self.stride)
                self.slot[row], self.row[kept] = kept, row
                kept += 1
        self.count = kept

    def copy_into(self, Panel panel, int triangle):
        """Fill that triangle of a panel whose indices are set."""
        cdef View* p = &panel.view[triangle]
        with nogil:
            self.copy_rows(&p.lower)
        if p.pivot != NULL:
            memcpy(p.growth, self.z, self.stride)


def blocks_of(const int[::1] positions, const int[::1] block):
    """The distinct block[position], ascending. Negative positions are left out."""
    cdef Py_ssize_t i
    cdef int last = -1
    found = set()
    for i in range(positions.shape[0]):
        if positions[i] >= 0 and block[positions[i]] != last:
            last = block[positions[i]]
            found.add(last)
    return sorted(found)
