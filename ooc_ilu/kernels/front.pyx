"""The columns being worked on: a dense array over just those rows that have received something."""

import numpy as np

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from ooc_ilu.kernels.dense cimport (
    BATCH, DOUBLE, add_scalar, address, axpy, conjugate, first_from, gemm, itemsize, kind_of, larger, norm, reals, sort,
    subtract,
)
from ooc_ilu.kernels.lines cimport Entries, Lines, imaginary_part, real_part
from ooc_ilu.kernels.panel cimport TIERS, Coupling, Panel, Tier, View, Walk, step_forward

cdef extern from "scatter.h" nogil:
    void subtract_rows_single(int rows, char** targets, const char* update, int parts, int count, const int* runs)
    void subtract_rows_double(int rows, char** targets, const char* update, int parts, int count, const int* runs)


class Overflow(Exception):
    """The front has more rows than its share of memory holds."""


@cython.final
cdef class Front:
    """Takes the rows lo ≤ row < hi and the deferred ones, and ignores all others."""

    def __init__(self, int n, dtype, Py_ssize_t limit, deferred, bint tracks_growth=True):
        self.kind, self.tracks_growth = kind_of(dtype), tracks_growth
        self.size = itemsize(self.kind)
        self.storage = np.empty(limit // self.size, dtype)  # resident only as far as it is ever used
        self.slot_array, self.row_array = np.full(n, ABSENT, np.int32), np.empty(2 * n, np.int32)
        self.estimate = np.zeros(0, dtype)
        self.deferred_array, self.room, self.most_rows = deferred, len(self.storage), 2 * <Py_ssize_t> n
        self.values, self.deferred = address(self.storage), <unsigned char*> address(deferred)
        self.slot, self.row = <int*> address(self.slot_array), <int*> address(self.row_array)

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
        self.count, self.width, self.lo, self.hi, self.overflowed = 0, width, lo, hi, False
        self.stride, self.capacity = width * self.size, min(self.room // width, self.most_rows)
        self.pivots, self.first_pivot, self.last_pivot = width if pivots else 0, 2**31 - 1, -1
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
            self.packed, self.result, self.t = address(self.scratch[0]), address(self.scratch[1]), address(self.scratch[2])
            self.u, self.g, self.core = address(self.scratch[3]), address(self.scratch[4]), address(self.scratch[5])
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

    cdef void push_rows(self, Coupling* rows, int width, char* b, int columns, int runs, char* core=NULL,
                        int rank=0) noexcept nogil:
        """self[rows, the runs of columns in `places`] −= rows b, or (rows core) b. No runs means all columns."""
        cdef int picked[BATCH]
        cdef int i = 0, j, count
        cdef char* left
        cdef char* targets[BATCH]
        cdef int[2] whole = [0, columns]
        while i < rows.count:
            count = 0
            while i < rows.count and count < BATCH:
                picked[count] = i
                count += self.takes(rows.rows[i])
                i += 1
            if count == 0:
                continue
            left = self.pack(rows, width, picked, count)
            if core:
                self.multiply(b"N", b"N", count, rank, width, left, core, self.thin)
            self.multiply(b"N", b"N", count, columns, rank if core else width, self.thin if core else left, b, self.result)
            for j in range(count):
                targets[j] = self.place(rows.rows[picked[j]])
            (subtract_rows_double if self.kind & DOUBLE else subtract_rows_single)(
                count, targets, self.result, reals(self.kind, 1), runs or 1, self.places if runs else whole
            )

    # The panel-wise LDU, left-looking.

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
                scale = e.scale[row] * e.own_scale[position]
                add_scalar(self.kind, scale * real_part(e, k), scale * imaginary_part(e, k),
                           self.place(row) + column * self.size)

    def update(self, list panels, int side):
        """self −= W D⁻¹ V[own columns]ᵀ for each earlier panel, in turn."""
        cdef Py_ssize_t i, count = len(panels)
        cdef Panel panel
        table = np.empty(count * sizeof(Walk), np.uint8)
        cdef Walk* walks = <Walk*> address(table)
        for i, panel in enumerate(panels):
            walks[i] = panel.walk(side)
            self.reserve(panel.widest)
        with nogil:
            for i in range(count):
                while step_forward(walks + i):
                    self.update_from(&walks[i].view)
        self.check()

    cdef void update_from(self, View* p) noexcept nogil:
        if p.lower.far or p.upper.far:
            self.update_from_graded(p)
            return
        cdef Py_ssize_t stride = p.width * self.size
        cdef int i = first_from(p.upper.rows, p.upper.count, self.first_pivot), slot, runs, count = 0
        while i < p.upper.count and p.upper.rows[i] <= self.last_pivot:
            slot = self.slot[p.upper.rows[i]]
            if 0 <= slot < self.pivots and count < self.pivots:
                memcpy(self.t + count * stride, p.upper.values + i * stride, stride)
                self.places[count] = slot
                count += 1
            i += 1
        if count:
            self.multiply(p.op_pivot, p.op_upper, p.width, count, p.width, p.pivot, self.t, self.u)  # U[panel, own]
            runs = find_runs(count, self.places)
            if self.tracks_growth and p.growth:
                gemm(self.kind, b"N", b"N", 1, count, p.width, p.growth, self.u, self.t)
                subtract_runs(self.kind, runs, self.places, self.t, self.z)
            self.push_rows(&p.lower, p.width, self.u, count, runs)

    cdef void update_from_graded(self, View* p) noexcept nogil:
        """U[panel, own] = G Y is kept in two factors, so that each product runs over the lesser of two ranks."""
        cdef int count, rank = self.gather_graded(p, &count), t, runs
        if count == 0:
            return
        runs = find_runs(count, self.places)
        cdef char* Y = self.u
        cdef char* G = self.g
        cdef char* basis = p.lower.far.basis if p.lower.far else NULL
        cdef int top = p.lower.far.rank if p.lower.far else 0
        cdef Tier* tier
        if rank == p.width:
            self.multiply(p.op_pivot, p.op_upper, p.width, count, p.width, p.pivot, self.t, Y)
            self.push_rows(&p.lower, p.width, Y, count, runs)
        else:
            self.multiply(p.op_pivot, p.op_upper, p.width, rank, p.width, p.pivot, p.upper.far.basis, G)
            transpose(self.kind, count, rank, self.t, Y, p.op_upper == b"C")
            self.push_rows(&p.lower, p.width, Y, count, runs, G, rank)
        if top == 0:
            return
        if rank == p.width:  # Z U[panel, own], in t
            self.multiply(b"N", b"N", top, count, p.width, basis, Y, self.t)
        else:
            self.multiply(b"N", b"N", top, rank, p.width, basis, G, self.core)
            self.multiply(b"N", b"N", top, count, rank, self.core, Y, self.t)
        for t in range(TIERS):
            tier = p.lower.far.tiers + t
            if rank < p.width and rank * (tier.rank + count) < tier.rank * count:
                self.push_rows(&tier.rows, tier.rank, Y, count, runs, self.core, rank)
            else:
                self.push_rows(&tier.rows, tier.rank, self.t, count, runs)

    cdef int gather_graded(self, View* p, int* count) noexcept nogil:
        """The rows of V at the own columns go to t, and their slots to `places`. Returns how wide they are.

        That is their largest rank, with zeros behind the shorter ones; or the panel's width, if any is kept in full.
        """
        cdef int* tier_of = self.places + 3 * self.pivots
        cdef int* index_of = tier_of + self.pivots
        cdef int t, i, slot, length, rank = 0, far_rank = 0
        cdef Coupling* rows
        memset(tier_of, -1, self.pivots * sizeof(int))
        for t in range(TIERS + 1):
            if t < TIERS and p.upper.far == NULL:
                continue
            rows = &p.upper if t == TIERS else &p.upper.far.tiers[t].rows
            i = first_from(rows.rows, rows.count, self.first_pivot)
            while i < rows.count and rows.rows[i] <= self.last_pivot:
                if 0 <= (slot := self.slot[rows.rows[i]]) < self.pivots:
                    tier_of[slot], index_of[slot] = t, i
                    rank = max(rank, p.width if t == TIERS else p.upper.far.tiers[t].rank)
                    far_rank = far_rank if t == TIERS else rank
                i += 1
        count[0] = 0
        cdef char* padded = self.t if rank < p.width else self.g
        for slot in range(self.pivots):
            if (t := tier_of[slot]) >= 0:
                length = 0 if t == TIERS else p.upper.far.tiers[t].rank
                memset(padded + count[0] * far_rank * self.size, 0, far_rank * self.size)
                if length:
                    memcpy(padded + count[0] * far_rank * self.size,
                           p.upper.far.tiers[t].rows.values + index_of[slot] * self.size * length, length * self.size)
                self.places[count[0]] = slot
                count[0] += 1
        if rank == p.width:
            if far_rank:
                self.multiply(b"N", b"N", count[0], p.width, far_rank, padded, p.upper.far.basis, self.t)
            for i in range(count[0]):
                if tier_of[self.places[i]] == TIERS:
                    memcpy(self.t + i * self.size * p.width,
                           p.upper.values + index_of[self.places[i]] * self.size * p.width, p.width * self.size)
        return rank

    def select(self, inverse, int side, double tau1, double tau2, int level_end):
        """The rows worth keeping, ascending, and the largest norm of a row of multipliers W D⁻¹.

        A row is kept if that norm exceeds tau1, or from `level_end` on, tau2.
        """
        kept = np.empty(self.count - self.pivots, np.int32)
        cdef int* out = <int*> address(kept)
        cdef char* pivot = address(inverse)
        cdef int found
        cdef double largest
        with nogil:
            found = self.select_rows(pivot, side, tau1, tau2, level_end, out, &largest)
        return kept[:found], largest

    cdef int select_rows(self, char* pivot, int side, double tau1, double tau2, int level_end, int* out,
                         double* largest) noexcept nogil:
        cdef int rows[BATCH]
        cdef int i, count, found = 0, slot = self.pivots
        cdef double size
        cdef char* values
        # Many rows are so small that no product is needed: ‖w D⁻¹‖ ≤ ‖w‖ ‖D⁻¹‖ in Frobenius's norm.
        cdef double hopeless = min(tau1, tau2) / norm(self.kind, self.width * self.width, pivot)
        largest[0] = 0
        while slot < self.count:
            count = 0
            while slot < self.count and count < BATCH:
                values = self.values + slot * self.stride
                if hopeless == 0 or not norm(self.kind, self.width, values) < hopeless:
                    memcpy(self.packed + count * self.stride, values, self.stride)
                    rows[count] = self.row[slot]
                    count += 1
                slot += 1
            if count:
                self.multiply(b"N", b"T" if side else b"N", count, self.width, self.width, self.packed, pivot, self.result)
            for i in range(count):
                size = norm(self.kind, self.width, self.result + i * self.stride)
                largest[0], out[found] = larger(largest[0], size), rows[i]
                found += size > (tau1 if rows[i] < level_end else tau2)
        sort(out, found)
        return found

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

    def copy_into(self, Panel panel, int side):
        """Fill that side of a panel whose indices are set."""
        cdef View* p = &panel.view[side]
        with nogil:
            self.copy_rows(&p.lower)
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
                    self.push_rows(&p.lower, p.width, self.u, self.width, 0)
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
                    self.push_rows(&p.lower, p.width, self.u, self.width, 0)
            else:
                found = self.pull_rows(p, self)
                if found:
                    self.multiply(p.op_pivot, b"N", p.width, self.width, p.width, p.pivot, self.t, self.u)
                    found = self.keep(p, self.u, tau)
        self.check()
        return found

    def subtract_product(self, Lines lines, const int[::1] numbers, const int[::1] positions, bint conjugated,
                         Panel strip, int side, Front index, const int[::1] taken, const int[::1] places):
        """self[positions, places] −= Q Γ′[:, taken], where the lines are rows of Q. `index` is scratch."""
        cdef Entries* e = &lines.entries
        cdef View* p = &strip.view[side]
        cdef int i, c, row, count = taken.shape[0]
        cdef int64_t k
        cdef double scale, sign = -1 if conjugated else 1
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


cdef void transpose(int kind, int rows, int columns, char* x, char* y, bint conjugated) noexcept nogil:
    cdef int i, j, words = itemsize(kind) // 4, word
    for j in range(columns):
        for word in range(words):
            for i in range(rows):
                (<int*> y)[(j * rows + i) * words + word] = (<int*> x)[(i * columns + j) * words + word]
    if conjugated:
        conjugate(kind, rows * columns, y)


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
