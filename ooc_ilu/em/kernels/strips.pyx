"""A near field as dense strips: rows of one box, by the unknowns of the boxes around it. Boxes hold consecutive unknowns."""

import numpy as np

from libc.stdint cimport int64_t, int16_t
from libc.string cimport memcpy

from ooc_ilu.kernels.dense cimport address, itemsize, kind_of, product

cdef extern from "halves.h" nogil:
    void widen_halves(size_t count, const int16_t* halves, float unit, float* x)
    void narrow_to_halves(size_t count, const double* x, double unit, int16_t* halves, size_t* too_large)
    void halves_times(int rows, int length, const int16_t* A, float unit, const float* x, float* y, float* work)
    void singles_times(int rows, int length, const float* A, float unit, const float* x, float* y, float* work)


def widen(halves, float unit):
    """Pairs of half-precision numbers, times the unit, as complex64."""
    values = np.empty(len(halves) // 2, np.complex64)
    cdef size_t count = len(halves)
    cdef int16_t* given = <int16_t*> address(halves)
    cdef float* out = <float*> address(values)
    with nogil:
        widen_halves(count, given, unit, out)
    return values


def narrow(values, double unit):
    """Complex128 numbers over the unit, as pairs in half precision; or None if some are too large for that."""
    halves = np.empty(2 * values.size, np.float16)
    cdef size_t count = len(halves), too_large
    cdef double* given = <double*> address(values)
    cdef int16_t* out = <int16_t*> address(halves)
    with nogil:
        narrow_to_halves(count, given, unit, out, &too_large)
    return None if too_large else halves


def multiply(values, float unit, tree, Py_ssize_t first, Py_ssize_t last, X, Y):
    """Y[the rows of these strips] = their values times X. With a unit, the values are in half precision."""
    leaves = tree.tiers[0]
    cdef int kind = kind_of(X.dtype), vectors = X.shape[1], around = leaves.neighbours.shape[1], rows, width, i, box
    cdef Py_ssize_t stride = vectors * itemsize(kind), strip, widest = tree.widest
    scratch = np.empty(widest * (vectors + 2) + (tree.largest_strip if unit and vectors > 1 else 0), X.dtype)
    cdef char* gathered = address(scratch)
    cdef float* wide = <float*> (gathered + widest * stride)
    cdef char* block = address(values)
    cdef char* x = address(X)
    cdef char* y = address(Y)
    cdef const int64_t* tops = <int64_t*> address(tree.strip_starts)
    cdef const int64_t* leaf = <int64_t*> address(tree.strip_leaf)
    cdef const int* starts = <int*> address(leaves.starts)
    cdef const int* neighbours = <int*> address(leaves.neighbours)
    with nogil:
        for strip in range(first, last):
            rows = tops[strip + 1] - tops[strip]
            width = 0
            for i in range(around):
                if (box := neighbours[around * leaf[strip] + i]) >= 0:
                    memcpy(gathered + width * stride, x + starts[box] * stride, (starts[box + 1] - starts[box]) * stride)
                    width += starts[box + 1] - starts[box]
            if unit and vectors == 1:
                halves_times(rows, 2 * width, <int16_t*> block, unit, <float*> gathered,
                             <float*> (y + tops[strip] * stride), wide)
            elif stride == 8:
                singles_times(rows, 2 * width, <float*> block, 1, <float*> gathered, <float*> (y + tops[strip] * stride), wide)
            else:
                if unit:
                    widen_halves(2 * <size_t> rows * width, <int16_t*> block, unit, wide)
                product(kind, b"N", rows, vectors, width, <char*> wide if unit else block, gathered, y + tops[strip] * stride)
            block += <Py_ssize_t> rows * width * (4 if unit else itemsize(kind))


def places(tree, Py_ssize_t first, Py_ssize_t last, Py_ssize_t entries):
    """The row and the column of each of these strips' entries, in the caller's numbering."""
    leaves = tree.tiers[0]
    found = np.empty((2, entries), np.int32)
    cdef int* rows = <int*> address(found)
    cdef int* columns = rows + entries
    cdef const int* order = <int*> address(tree.order)
    cdef const int64_t* tops = <int64_t*> address(tree.strip_starts)
    cdef const int64_t* leaf = <int64_t*> address(tree.strip_leaf)
    cdef const int* starts = <int*> address(leaves.starts)
    cdef const int* neighbours = <int*> address(leaves.neighbours)
    cdef int around = leaves.neighbours.shape[1], i, box, width, unknown
    cdef Py_ssize_t strip, row
    with nogil:
        for strip in range(first, last):
            width = 0
            for i in range(around):
                if (box := neighbours[around * leaf[strip] + i]) >= 0:
                    memcpy(columns + width, order + starts[box], (starts[box + 1] - starts[box]) * sizeof(int))
                    width += starts[box + 1] - starts[box]
            for row in range(tops[strip], tops[strip + 1]):
                if row > tops[strip]:
                    memcpy(columns, columns - width, width * sizeof(int))
                unknown = order[row]
                for i in range(width):
                    rows[i] = unknown
                rows, columns = rows + width, columns + width
    return found
