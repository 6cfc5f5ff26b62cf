"""The columns being worked on: a dense array over just those rows that have received something."""

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from ooc_ilu.kernels.dense cimport BATCH, add_scalar, address, axpy, gemm, itemsize, kind_of, larger, norm, subtract
from ooc_ilu.kernels.lines cimport Entries, Lines, imaginary_part, real_part
from ooc_ilu.kernels.panel cimport Coupling, Panel, View

cdef enum:
    ABSENT = -1


class Overflow(Exception):
    """The front has more rows than its share of memory holds."""


cdef class Front:
    """Takes the rows lo ≤ row < hi and the deferred ones, and ignores all others."""

    cdef readonly int width, count
    cdef public double operations  # multiplications so far: a measure of cost that no clock disturbs
    cdef int kind, lo, hi, capacity, pivots, scratch_width
    cdef Py_ssize_t size, stride
    cdef bint overflowed
    cdef object storage, slot_array, row_array, deferred_array, scratch, estimate
    cdef int* slot  # of each row of the matrix, or ABSENT
    cdef int* row   # of each slot, or ABSENT once dropped
    cdef const unsigned char* deferred
    cdef char* values
    cdef char* z
    cdef char* packed
    cdef char* result
    cdef char* t
    cdef char* u
    cdef int* places

    def __init__(self, int n, dtype, Py_ssize_t limit, deferred):
        self.kind = kind_of(dtype)
        self.size = itemsize(self.kind)
        self.storage = np.empty(limit // self.size, dtype)  # resident only as far as it is ever used
        self.slot_array, self.row_array = np.full(n, ABSENT, np.int32), np.empty(2 * n, np.int32)
        self.deferred_array = deferred
        self.values, self.deferred = address(self.storage), <unsigned char*> address(deferred)
        self.slot, self.row = <int*> address(self.slot_array), <int*> address(self.row_array)

    def open(self, int width, int lo, int hi, const int[::1] pivots=None):
        """Start afresh. `pivots` become the first rows, so that the block starts with the pivot block."""
        cdef int i
        for i in range(self.count):
            if self.row[i] != ABSENT:
                self.slot[self.row[i]] = ABSENT
        self.count, self.width, self.lo, self.hi, self.overflowed = 0, width, lo, hi, False
        self.stride, self.capacity = width * self.size, min(len(self.storage) // width, len(self.row_array))
        self.pivots = 0 if pivots is None else width
        self.estimate = np.zeros(width, self.storage.dtype)
        self.z = address(self.estimate)
        self.reserve(width)
        for i in range(self.pivots):
            self.place(pivots[i])
            add_scalar(self.kind, 1 if (<unsigned int> pivots[i] * 2654435761u) >> 13 & 1 else -1, 0, self.z + i * self.size)
        self.check()

    @property
    def rows(self):
        return self.row_array[:self.count]

    @property
    def block(self):
        return self.storage[:<Py_ssize_t> self.count * self.width].reshape(self.count, self.width)

    @property
    def growth(self):
        """These unknowns' part of the solution of Uᵀ z = (±1, ±1, …), which estimates the columns of U⁻¹."""
        return self.estimate

    cdef reserve(self, int width):
        if width > self.scratch_width:
            self.scratch_width = width
            self.scratch = [np.empty((max(width, <int> BATCH), width), self.storage.dtype) for _ in range(4)]
            self.scratch.append(np.empty(3 * width, np.int32))
            self.packed, self.result = address(self.scratch[0]), address(self.scratch[1])
            self.t, self.u, self.places = address(self.scratch[2]), address(self.scratch[3]), <int*> address(self.scratch[4])

    cdef check(self):
        if self.overflowed:
            raise Overflow

    cdef inline bint takes(self, int row) noexcept nogil:
        return self.lo <= row < self.hi or self.slot[row] != ABSENT or self.deferred[row]

    cdef inline char* at(self, int row) noexcept nogil:
        return self.values + self.slot[row] * self.stride

    cdef inline char* place(self, int row) noexcept nogil:
        """The row's values, made zero if it is new. After an overflow they are nonsense, but safe to write."""
        if self.slot[row] == ABSENT:
            if self.count == self.capacity:
                self.overflowed = True
                return self.values
            self.slot[row], self.row[self.count] = self.count, row
            self.count += 1
            memset(self.at(row), 0, self.stride)
        return self.at(row)

    cdef inline void remove(self, int row) noexcept nogil:
        if self.slot[row] != ABSENT:
            self.row[self.slot[row]] = ABSENT
            self.slot[row] = ABSENT

    cdef inline void multiply(self, char op_a, char op_b, int m, int n, int k, char* a, char* b, char* c) noexcept nogil:
        gemm(self.kind, op_a, op_b, m, n, k, a, b, c)
        self.operations += <double> m * n * k

    cdef char* pack(self, Coupling* coupling, int width, int* picked, int count) noexcept nogil:
        """The picked rows of a coupling as one array, copied only if they are not adjacent."""
        cdef Py_ssize_t stride = width * self.size
        cdef int i
        if picked[count - 1] - picked[0] == count - 1:
            return coupling.values + picked[0] * stride
        for i in range(count):
            memcpy(self.packed + i * stride, coupling.values + picked[i] * stride, stride)
        return self.packed

    cdef void push_rows(self, View* p, char* b, int columns, int runs) noexcept nogil:
        """self[rows, the runs of columns in `places`] −= lower b. No runs means all columns."""
        cdef int picked[BATCH]
        cdef int i = 0, j, count
        cdef char* target
        cdef char* update
        while i < p.lower.count:
            count = 0
            while i < p.lower.count and count < BATCH:
                picked[count] = i
                count += self.takes(p.lower.rows[i])
                i += 1
            if count:
                self.multiply(b"N", b"N", count, columns, p.width, self.pack(&p.lower, p.width, picked, count), b, self.result)
            for j in range(count):
                target, update = self.place(p.lower.rows[picked[j]]), self.result + j * columns * self.size
                if runs:
                    subtract_runs(self.kind, runs, self.places, update, target)
                else:
                    subtract(self.kind, columns, update, target)

    # The panel-wise LDU, left-looking.

    def load(self, Lines lines, const int[::1] numbers, const int[::1] positions, int first):
        """Add the matrix's lines `numbers`, which stand at `positions`, to the columns from `first` on."""
        cdef Entries entries = lines.entries  # a copy, which the compiler knows that the loop leaves alone
        cdef Entries* e = &entries
        cdef int c, row
        cdef int64_t k
        cdef double scale
        with nogil:
            for c in range(numbers.shape[0]):
                for k in range(e.starts[numbers[c]], e.starts[numbers[c] + 1]):
                    row = e.position[e.indices[k]]
                    if self.takes(row) and (real_part(e, k) != 0 or imaginary_part(e, k) != 0):
                        scale = e.scale[row] * e.own_scale[positions[c]]
                        add_scalar(self.kind, scale * real_part(e, k), scale * imaginary_part(e, k),
                                   self.place(row) + (first + c) * self.size)
        self.check()

    def update(self, list panels, int side):
        """self −= W D⁻¹ V[own columns]ᵀ for each earlier panel, in turn."""
        cdef Py_ssize_t i, count = len(panels)
        cdef Panel panel
        table = np.empty(count * sizeof(View), np.uint8)
        cdef View* views = <View*> address(table)
        for i, panel in enumerate(panels):
            views[i] = panel.view[side]
            self.reserve(panel.width)
        with nogil:
            for i in range(count):
                self.update_from(views + i)
        self.check()

    cdef void update_from(self, View* p) noexcept nogil:
        cdef Py_ssize_t stride = p.width * self.size
        cdef int i, slot, runs, count = 0
        for i in range(p.upper.count):
            slot = self.slot[p.upper.rows[i]]
            if 0 <= slot < self.pivots and count < self.pivots:
                memcpy(self.t + count * stride, p.upper.values + i * stride, stride)
                self.places[count] = slot
                count += 1
        if count:
            self.multiply(p.op_pivot, p.op_upper, p.width, count, p.width, p.pivot, self.t, self.u)  # U[panel, own]
            gemm(self.kind, b"N", b"N", 1, count, p.width, p.growth, self.u, self.t)
            runs = find_runs(count, self.places)
            subtract_runs(self.kind, runs, self.places, self.t, self.z)
            self.push_rows(p, self.u, count, runs)

    def select(self, inverse, int side, double tau1, double tau2, int level_end):
        """The rows worth keeping, ascending, and the largest norm of a row of multipliers W D⁻¹.

        A row is kept if that norm exceeds tau1, or from `level_end` on, tau2.
        """
        kept = np.empty(self.count - self.pivots, np.int32)
        cdef int* out = <int*> address(kept)
        cdef char* pivot = address(inverse)
        cdef int rows[BATCH]
        cdef int i, count, found = 0, slot = self.pivots
        cdef double size, hopeless, largest = 0
        cdef char* values
        with nogil:
            # Many rows are so small that no product is needed: ‖w D⁻¹‖ ≤ ‖w‖ ‖D⁻¹‖ in Frobenius's norm.
            hopeless = min(tau1, tau2) / norm(self.kind, self.width * self.width, pivot)
            while slot < self.count:
                count = 0
                while slot < self.count and count < BATCH:
                    values = self.values + slot * self.stride
                    if not norm(self.kind, self.width, values) < hopeless:
                        memcpy(self.packed + count * self.stride, values, self.stride)
                        rows[count] = self.row[slot]
                        count += 1
                    slot += 1
                if count:
                    self.multiply(b"N", b"T" if side else b"N", count, self.width, self.width, self.packed, pivot,
                                  self.result)
                for i in range(count):
                    size = norm(self.kind, self.width, self.result + i * self.stride)
                    largest, out[found] = larger(largest, size), rows[i]
                    found += size > (tau1 if rows[i] < level_end else tau2)
        kept = kept[:found]
        kept.sort()
        return kept, largest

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

    def copy_into(self, Panel panel, int side):
        """Fill that side of a panel whose indices are set."""
        cdef View* p = &panel.view[side]
        cdef int i
        for i in range(p.lower.count):
            memcpy(p.lower.values + i * self.stride, self.at(p.lower.rows[i]), self.stride)
        if p.pivot != NULL:
            memcpy(p.growth, self.z, self.stride)

    # The steps of an apply on sparse right-hand sides, for Σ R.

    def assign(self, Front source):
        """self = source, into a front just opened."""
        cdef int i
        with nogil:
            for i in range(source.count):
                if source.row[i] != ABSENT:
                    memcpy(self.place(source.row[i]), source.values + i * self.stride, self.stride)
        self.check()

    cdef bint gather(self, View* p, char* out) noexcept nogil:
        """out = self[columns]. Returns whether any of them is there."""
        cdef int i
        cdef bint found = False
        for i in range(p.width):
            if self.slot[p.columns[i]] == ABSENT:
                memset(out + i * self.stride, 0, self.stride)
            else:
                memcpy(out + i * self.stride, self.at(p.columns[i]), self.stride)
                found = True
        return found

    cdef bint pull_rows(self, View* p, Front source) noexcept nogil:
        """t = self[columns] − upperᵀ source[rows]. Returns False if that is zero for want of any row."""
        cdef int picked[BATCH]
        cdef int i = 0, count
        cdef bint found = self.gather(p, self.t)
        while i < p.upper.count:
            count = 0
            while i < p.upper.count and count < BATCH:
                if source.slot[p.upper.rows[i]] != ABSENT:
                    memcpy(self.result + count * self.stride, source.at(p.upper.rows[i]), self.stride)
                    picked[count] = i
                    count += 1
                i += 1
            if count:
                self.multiply(p.op_upper, b"N", p.width, self.width, count,
                              self.pack(&p.upper, p.width, picked, count), self.result, self.u)
                subtract(self.kind, p.width * self.width, self.u, self.t)
                found = True
        return found

    cdef bint keep(self, View* p, char* values, double tau) noexcept nogil:
        """self[columns] = drop(values, tau). Returns whether anything is left."""
        cdef int i
        cdef bint found = False
        for i in range(p.width):
            if norm(self.kind, self.width, values + i * self.stride) <= tau:
                self.remove(p.columns[i])
            else:
                memcpy(self.place(p.columns[i]), values + i * self.stride, self.stride)
                found = True
        return found

    def forward(self, Panel panel, int side, Front source, double tau):
        """A strip: self[columns] −= Θ′ source. A pivot panel: self[later] −= W D⁻¹ self[columns].

        Returns whether anything above tau came of it.
        """
        cdef View* p = &panel.view[side]
        cdef bint found
        self.reserve(p.width)
        with nogil:
            if p.pivot == NULL:
                found = self.pull_rows(p, source) and self.keep(p, self.t, tau)
            else:
                found = self.gather(p, self.t)
                if found:
                    self.multiply(p.op_pivot, b"N", p.width, self.width, p.width, p.pivot, self.t, self.u)
                    found = not largest_row(self.kind, p.width, self.width, self.u) <= tau
                if found:
                    self.push_rows(p, self.u, self.width, 0)
        self.check()
        return found

    def backward(self, Panel panel, int side, Front source, double tau):
        """A strip: self[earlier] −= Γ′ source. A pivot panel: self[columns] = D⁻¹ (self[columns] − Vᵀ self[later]).

        Returns whether anything above tau came of it.
        """
        cdef View* p = &panel.view[side]
        cdef bint found
        self.reserve(p.width)
        with nogil:
            if p.pivot == NULL:
                found = source.gather(p, self.u)
                if found:
                    self.push_rows(p, self.u, self.width, 0)
            else:
                found = self.pull_rows(p, self)
                if found:
                    self.multiply(p.op_pivot, b"N", p.width, self.width, p.width, p.pivot, self.t, self.u)
                    found = self.keep(p, self.u, tau)
        self.check()
        return found

    def subtract_product(self, Lines lines, const int[::1] numbers, const int[::1] positions, bint conjugate,
                         Panel strip, int side, Front index, const int[::1] taken, const int[::1] places):
        """self[positions, places] −= Q Γ′[:, taken], where the lines are rows of Q. `index` is scratch."""
        cdef Entries* e = &lines.entries
        cdef View* p = &strip.view[side]
        cdef int i, c, row, count = taken.shape[0]
        cdef int64_t k
        cdef double scale, sign = -1 if conjugate else 1
        cdef bint found
        self.reserve(p.width)
        index.open(1, 0, 0)
        with nogil:
            for i in range(p.lower.count):
                index.slot[p.lower.rows[i]] = i
            for c in range(numbers.shape[0]):
                if not self.takes(positions[c]):
                    continue
                found = False
                memset(self.t, 0, p.width * self.size)
                for k in range(e.starts[numbers[c]], e.starts[numbers[c] + 1]):
                    row = e.position[e.indices[k]]
                    if index.slot[row] != ABSENT:
                        scale, found = e.scale[row] * e.own_scale[positions[c]], True
                        axpy(self.kind, p.width, scale * real_part(e, k), sign * scale * imaginary_part(e, k),
                             p.lower.values + index.slot[row] * self.size * p.width, self.t)
                        self.operations += p.width
                for i in range(count if found else 0):
                    subtract(self.kind, 1, self.t + taken[i] * self.size, self.place(positions[c]) + places[i] * self.size)
            for i in range(p.lower.count):
                index.slot[p.lower.rows[i]] = ABSENT
        self.check()


cdef inline int find_runs(int count, int* places) noexcept nogil:
    """Turn a list of places into pairs of the first place and the length of each run. Returns how many."""
    cdef int i, runs = 0
    cdef int* given = places + 2 * count
    memcpy(given, places, count * sizeof(int))
    for i in range(count):
        if i and given[i] == given[i - 1] + 1:
            places[2 * runs - 1] += 1
        else:
            places[2 * runs], places[2 * runs + 1] = given[i], 1
            runs += 1
    return runs


cdef inline void subtract_runs(int kind, int count, int* runs, char* x, char* y) noexcept nogil:
    """y[runs] −= x"""
    cdef int i
    for i in range(count):
        subtract(kind, runs[2 * i + 1], x, y + runs[2 * i] * itemsize(kind))
        x += runs[2 * i + 1] * itemsize(kind)


cdef inline double largest_row(int kind, int rows, int width, char* x) noexcept nogil:
    cdef double largest = 0
    cdef int i
    for i in range(rows):
        largest = larger(largest, norm(kind, width, x + i * itemsize(kind) * width))
    return largest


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
