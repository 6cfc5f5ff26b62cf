"""From a table between the corners of triangles to a tile of entries between RWG functions."""

import numpy as np

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from ooc_ilu.kernels.dense cimport address


def support(halves):
    """The triangles under these functions, whose halves (m, 2) are corners 3 t + c; and those counted within the list."""
    cdef Py_ssize_t size = 2 * len(halves), slots = 4 * size + 1, count = 0, i, slot
    found = np.empty(2 * size + slots, np.int64)
    cdef int64_t* triangles = <int64_t*> address(found)
    cdef int64_t* within = triangles + size
    cdef int64_t* places = within + size  # a hash table
    cdef const int64_t* corners = <int64_t*> address(halves)
    cdef int64_t triangle
    memset(places, -1, slots * sizeof(int64_t))
    for i in range(size):
        triangle = corners[i] // 3
        slot = (<uint64_t> triangle * 2654435761U) % <uint64_t> slots
        while places[slot] >= 0 and triangles[places[slot]] != triangle:
            slot = (slot + 1) % slots
        if places[slot] < 0:
            places[slot] = count
            triangles[count] = triangle
            count += 1
        within[i] = 3 * places[slot] + corners[i] % 3
    return found[:count], found[size : 2 * size].reshape(-1, 2)


def gather(table, rows, columns, row_lengths, column_lengths, factor):
    """The entries between RWG functions, whose two halves are at these places of a table of corners."""
    cdef Py_ssize_t height = len(rows), width = len(columns), stride = 2 * table.shape[1], m, n
    tile = np.empty((height, width), np.complex128)
    cdef double* out = <double*> address(tile)
    cdef const double* corners = <double*> address(table)
    cdef const int64_t* down = <int64_t*> address(rows)
    cdef const int64_t* across = <int64_t*> address(columns)
    cdef const double* row_length = <double*> address(row_lengths)
    cdef const double* column_length = <double*> address(column_lengths)
    cdef const double* first
    cdef const double* second
    cdef double a = factor.real, b = factor.imag, size
    cdef double[2] z
    cdef int part
    with nogil:
        for m in range(height):
            first, second = corners + down[2 * m] * stride, corners + down[2 * m + 1] * stride
            for n in range(width):
                for part in range(2):  # grouped so that transposing only swaps operands, which rounds alike
                    z[part] = ((first[2 * across[2 * n] + part] + second[2 * across[2 * n + 1] + part])
                               - (first[2 * across[2 * n + 1] + part] + second[2 * across[2 * n] + part]))
                size = row_length[m] * column_length[n]
                out[0], out[1] = a * size * z[0] - b * size * z[1], a * size * z[1] + b * size * z[0]
                out += 2
    return tile
