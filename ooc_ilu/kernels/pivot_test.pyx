"""The pivot test of threshold pivoting, by which an assembled panel is accepted, split in two, or deferred.

A panel holds the inverse of its pivot block, whose rounding errors grow with the block's condition. So where a few
pivots are far smaller than the others, they are split off into a panel of their own, which is well conditioned again.
If that panel is all rounding error, the matrix is singular, and its unknowns are *pinned*: they get a unit pivot.

Where there is no room to defer an unknown, its pivot is *forced*: taken as it stands, or nudged away from zero, after
Li and Demmel (1998). That costs digits, which the iteration wins back, and no fill.
"""

import numpy as np

cimport cython
from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from ooc_ilu.kernels.dense cimport DOUBLE, add_scalar, address, larger, norm, part, reals, sort
from ooc_ilu.kernels.pivot cimport Screen, first_nonpositive, invert_into, pick_stable, scratch_length
from ooc_ilu.kernels.update cimport select_rows

from ooc_ilu.kernels.pivot import SIGNS


@cython.final
cdef class PivotTest:
    def __init__(self, list fronts, symmetry, double tau1, double tau2, double kappa, bint definite, bint pins,
                 bint positive):
        """`definite` allows positive pivots only. A `positive` matrix may well be positive semidefinite."""
        self.first = fronts[0]
        self.second = fronts[len(fronts) - 1]
        self.triangles = len(fronts)
        self.kind = self.first.kind
        self.sign = SIGNS[symmetry]
        self.tau1 = tau1
        self.tau2 = tau2
        self.kappa = kappa
        self.definite = definite
        self.pins = pins
        self.positive = positive
        self.noise, self.worst_condition = (1e-12, 1e6) if self.kind & DOUBLE else (1e-6, 2e3)
        self.pin = 1 if self.kind & DOUBLE else self.noise  # in single precision, a true pivot may hide in the noise
        self.floor = self.noise if pins else self.noise / 1000  # of a pivot
        self.nudge = 1e-8 if self.kind & DOUBLE else 3e-4  # the root of the precision: it errs as much as its growth
        self.row_arrays = np.empty((self.triangles, len(self.first.slot_array)), np.int32)
        self.rows[0] = <int*> address(self.row_arrays[0])
        self.rows[1] = <int*> address(self.row_arrays[self.triangles - 1])

    cdef reserve(self, int width):
        self.first.reserve(width)
        self.second.reserve(width)
        if width > self.widest:
            self.widest = width
            self.arrays = (np.empty(width * width, self.first.storage.dtype), np.empty(width, bool), np.empty(width),
                           np.empty(scratch_length(width)))
            self.inverse = address(self.arrays[0])
            self.stable = <unsigned char*> address(self.arrays[1])
            self.outside = <double*> address(self.arrays[2])
            self.scratch = <double*> address(self.arrays[3])

    def run(self, int level_end):
        """Test the panel in the fronts. Then `accepted` or `stable_part` says more, until the next test."""
        cdef PivotAction action
        self.reserve(self.first.width)
        self.level_end = level_end
        with nogil:
            action = self.decide()
        return action

    def accepted(self):
        """D⁻¹, and the rows that each triangle keeps."""
        width = self.first.width
        rows = [self.row_arrays[triangle, :self.counts[triangle]] for triangle in range(self.triangles)]
        return self.arrays[0][:width * width].reshape(width, width), rows

    def stable_part(self):
        return self.arrays[1][:self.first.width].copy()

    cdef PivotAction decide(self) noexcept nogil:
        cdef int width = self.first.width, i
        cdef double scale = largest_norm(self.first, 0, width)
        cdef double coupling = largest_norm(self.first, width, self.first.count)
        if self.triangles == 2:
            coupling = larger(coupling, largest_norm(self.second, width, self.second.count))
        if not isfinite(scale + coupling):
            return OVERFLOWS
        cdef bint is_noise = max(scale, coupling) <= self.noise
        if self.pins and is_noise:
            memset(self.inverse, 0, width * self.first.stride)
            for i in range(width):
                add_scalar(self.kind, 1 / self.pin, 0, self.inverse + i * (width + 1) * self.first.size)
            self.counts[0] = self.counts[1] = 0
            self.negligible += width
            self.pinned += width
            return ACCEPT

        cdef PivotAction action = self.judge(scale, coupling, self.kappa, 1 / sqrt(self.kappa))
        if action != DEFER or is_noise:
            return action
        if width <= self.room:
            self.room -= width
            return DEFER
        action = self.judge(scale, coupling, 1 / self.noise, self.noise)
        if action == SPLIT:
            return SPLIT
        if action == DEFER:
            self.make_dominant(self.nudge, coupling)
        self.forced += width
        self.negligible += width * (action == DEFER or self.growth * self.nudge > 1)
        return ACCEPT

    cdef PivotAction judge(self, double scale, double coupling, double kappa, double threshold) noexcept nogil:
        """The verdict if updates may grow to κ, and a pivot may be so small a share of its update."""
        cdef int width = self.first.width, passed
        cdef char* D = self.first.values
        # The last pivots of a semidefinite matrix are rounding error of either sign.
        cdef bint is_last = self.pins and self.positive and coupling == 0 and scale <= 10 * sqrt(self.noise)
        cdef bint definite = self.definite or is_last
        cdef bint signs_fit = not definite or first_nonpositive(self.kind, width, D, self.scratch) < 0
        cdef double size = invert_into(self.kind, self.sign, width, D, self.inverse, self.scratch)
        cdef bint regular = signs_fit and size * self.floor < 1
        cdef bint bounded = regular and self.select(size, coupling, kappa)
        if not bounded or width > 1 and size * scale > self.worst_condition:
            passed = self.screen(threshold, max(10 * scale / self.worst_condition, self.floor))
            if 0 < passed < width:
                return SPLIT
            if passed == width and not regular and width > 1:  # each pivot is safe, but not the inverse of them all
                memset(self.stable + width // 2, 0, width - width // 2)
                return SPLIT
            if not bounded and (passed == 0 or not regular):
                if not (definite or self.pins and self.kappa * self.noise > 0.1):  # or else it is the last chance
                    return DEFER
                self.make_dominant(1, coupling)
                self.raised += width
        self.negligible += width * (scale < 20 * self.noise)
        return ACCEPT

    cdef bint select(self, double size, double coupling, double kappa) noexcept nogil:
        """Find the rows to keep. Returns whether the updates that they make are at most κ."""
        cdef double largest, other = 0
        cdef int triangle
        coupling = max(coupling, 1e-300)
        self.growth = coupling * min(coupling, 1) * norm(self.kind, self.first.width ** 2, self.inverse)  # at most
        if self.tau1 == self.tau2 == 0 and self.growth <= kappa:
            self.counts[0] = all_rows(self.first, self.rows[0])
            if self.triangles == 2:
                self.counts[1] = all_rows(self.second, self.rows[1])
            return True
        self.counts[0] = select_rows(self.first, self.inverse, 0, self.tau1, self.tau2, self.level_end, self.rows[0],
                                     &largest)
        if self.triangles == 2:
            self.counts[1] = select_rows(self.second, self.inverse, 1, self.tau1, self.tau2, self.level_end,
                                         self.rows[1], &other)
        self.growth = larger(largest, other) * min(coupling, 1)
        return self.growth <= kappa

    cdef void measure_outside(self) noexcept nogil:
        memset(self.outside, 0, self.first.width * sizeof(double))
        raise_to_column_norms(self.first, self.outside, self.scratch)
        if self.triangles == 2:
            raise_to_column_norms(self.second, self.outside, self.scratch)

    cdef int screen(self, double threshold, double floor) noexcept nogil:
        self.measure_outside()
        return pick_stable(self.kind, self.first.width, self.first.values, self.outside,
                           Screen(threshold, floor, True, self.definite), self.stable, self.scratch)

    cdef void make_dominant(self, double share, double coupling) noexcept nogil:
        """Raise the diagonal until it dominates the block and that share of its coupling, and invert the block again.

        A Hermitian one is then definite.
        """
        cdef int i, j, width = self.first.width, parts = reals(self.kind, 1)
        cdef double size
        cdef char* diagonal
        self.measure_outside()
        for i in range(width):
            self.outside[i] *= share
        for i in range(width):
            for j in range(width * parts):
                size = fabs(part(self.kind, self.first.values + i * self.first.stride, j))
                self.outside[i] += size / 2
                self.outside[j // parts] += size / 2
        for i in range(width):
            size = self.outside[i] * (1 if self.sign else 2)
            size += share * self.pin if size < self.noise else self.noise
            diagonal = self.first.values + i * (self.first.stride + self.first.size)
            add_scalar(self.kind, size - part(self.kind, diagonal, 0), 0, diagonal)
        size = invert_into(self.kind, self.sign, width, self.first.values, self.inverse, self.scratch)
        self.select(size, coupling, self.kappa)


cdef double largest_norm(Front front, int first, int last) noexcept nogil:
    """The largest norm of a row between these slots."""
    cdef double largest = 0
    cdef int slot
    for slot in range(first, last):
        largest = larger(largest, norm(front.kind, front.width, front.values + slot * front.stride))
    return largest


cdef int all_rows(Front front, int* rows) noexcept nogil:
    memcpy(rows, front.row + front.width, (front.count - front.width) * sizeof(int))
    sort(rows, front.count - front.width)
    return front.count - front.width


cdef void raise_to_column_norms(Front front, double* norms, double* squares) noexcept nogil:
    """Raise each of `norms` to its column's norm over the rows below the pivot block."""
    cdef int slot, j, parts = reals(front.kind, 1)
    cdef char* row
    memset(squares, 0, front.width * parts * sizeof(double))
    for slot in range(front.width, front.count):
        row = front.values + slot * front.stride
        for j in range(front.width * parts):
            squares[j] += part(front.kind, row, j) * part(front.kind, row, j)
    for j in range(front.width):
        norms[j] = max(norms[j], sqrt(squares[j * parts] + (squares[2 * j + 1] if parts == 2 else 0)))
