"""Single passes over a batch of entries (rows, columns, values), each accumulating O(n) results."""

import numpy as np

from libc.float cimport DBL_MAX
from libc.math cimport fabs, isfinite
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from ooc_ilu.kernels.dense cimport address

ctypedef fused Value:
    float
    double
    float complex
    double complex

ctypedef fused Vector:
    double
    double complex


cdef inline double real(Value v) noexcept nogil:
    if Value is float or Value is double:
        return v
    else:
        return v.real


cdef inline double imag(Value v) noexcept nogil:
    if Value is float or Value is double:
        return 0
    else:
        return v.imag


cdef inline double magnitude(Value v) noexcept nogil:
    """Within √2 of the modulus, at a fraction of its cost."""
    return max(fabs(real(v)), fabs(imag(v)))


cdef inline uint64_t mix(uint64_t h) noexcept nogil:
    h = (h ^ h >> 32) * 0x9E3779B97F4A7C15ULL
    h = (h ^ h >> 29) * 0xBF58476D1CE4E5B9ULL
    return h ^ h >> 32


cdef inline uint64_t bits(double x) noexcept nogil:
    cdef uint64_t result
    x += 0.0  # −0 becomes 0
    memcpy(&result, &x, 8)
    return result


cdef struct Tally:
    double diagonal_re, diagonal_im
    double skew_re, skew_im, mirror_im  # of (M − Mᵀ) p and Im (M + Mᵀ) p, for a fixed random p
    double weight                       # the off-diagonal magnitudes in the row and the column, summed
    int row_count, column_count
    double probe


TALLY = np.dtype(
    [(name, "f8") for name in ("diagonal_re", "diagonal_im", "skew_re", "skew_im", "mirror_im", "weight")]
    + [("row_count", "i4"), ("column_count", "i4"), ("probe", "f8")]
)


def digest(const int[::1] rows, const int[::1] columns, const Value[::1] values):
    """The sum, modulo 2⁶⁴, of a hash of each non-zero and its place."""
    cdef Py_ssize_t k
    cdef uint64_t place, total = 0
    with nogil:
        for k in range(rows.shape[0]):
            if real(values[k]) != 0 or imag(values[k]) != 0:
                place = (<uint64_t> rows[k] << 32 | <uint64_t> columns[k]) * 0xD6E8FEB86659FD93ULL
                total += mix(mix(place + bits(real(values[k]))) + bits(imag(values[k])))
    return total


def tally(const int[::1] rows, const int[::1] columns, const Value[::1] values, Tally[::1] tallies):
    """Add the non-zeros to the tallies. Returns the first entry that is not finite, or −1."""
    cdef Py_ssize_t k = 0, count = rows.shape[0], bad = -1
    cdef double re, im, size, probe, skew_re, skew_im, weight  # a run of entries in one row adds up in registers
    cdef int i, j, found
    cdef Tally* table = &tallies[0]
    cdef Tally* other
    cdef const int* row = &rows[0]
    cdef const int* column = &columns[0]
    cdef const Value* value = &values[0]
    with nogil:
        while k < count and bad < 0:
            i = row[k]
            probe = table[i].probe
            skew_re = 0
            skew_im = 0
            weight = 0
            found = 0
            while k < count and row[k] == i:
                j, re, im = column[k], real(value[k]), imag(value[k])
                size = fabs(re) + fabs(im)
                other = table + j
                if size > 0 and size <= DBL_MAX and i != j:
                    skew_re += re * other.probe
                    skew_im += im * other.probe
                    weight += size
                    other.skew_re -= re * probe
                    other.skew_im -= im * probe
                    other.mirror_im += im * probe
                    other.weight += size
                elif not (isfinite(re) and isfinite(im)):
                    bad = k
                    break
                elif i == j:
                    other.diagonal_re += re
                    other.diagonal_im += im
                else:
                    weight += size
                found += size != 0
                other.column_count += size != 0
                k += 1
            other = table + i
            other.skew_re += skew_re
            other.skew_im += skew_im
            other.mirror_im += skew_im
            other.weight += weight
            other.row_count += found
    return bad


def peaks(const int[::1] rows, const int[::1] columns, const Value[::1] values, const double[::1] row_scale,
          const double[::1] column_scale, double[::1] row_peak, double[::1] column_peak):
    """Raise each row's and column's peak to its largest scaled entry."""
    cdef Py_ssize_t k
    cdef double size
    with nogil:
        for k in range(rows.shape[0]):
            size = magnitude(values[k]) * row_scale[rows[k]] * column_scale[columns[k]]
            row_peak[rows[k]] = max(row_peak[rows[k]], size)
            column_peak[columns[k]] = max(column_peak[columns[k]], size)


def strongest(const int[::1] rows, const int[::1] columns, const Value[::1] values, const double[::1] row_scale,
              const double[::1] column_scale, const int[::1] place, int[:, ::1] neighbours, float[:, ::1] weights):
    """Keep each row's largest scaled entries at its `place` in the tables, unless that is −1. The largest go first.

    Ties are broken the same way in any order of entries.
    """
    cdef Py_ssize_t k, slot, last = weights.shape[1] - 1
    cdef int i, j, at
    cdef float size
    with nogil:
        for k in range(rows.shape[0]):
            i, j = rows[k], columns[k]
            at = place[i]
            if at < 0 or magnitude(values[k]) == 0:
                continue
            size = <float> max(magnitude(values[k]) * row_scale[i] * column_scale[j], 1e-37)
            slot = last
            while slot >= 0 and (size > weights[at, slot] or size == weights[at, slot]
                                 and mix(<uint64_t> i + j) > mix(<uint64_t> i + neighbours[at, slot])):
                if slot < last:
                    weights[at, slot + 1], neighbours[at, slot + 1] = weights[at, slot], neighbours[at, slot]
                slot -= 1
            if slot < last:
                weights[at, slot + 1], neighbours[at, slot + 1] = size, j


def reach(const int[::1] rows, const int[::1] columns, const int[::1] row_position, const int[::1] column_position,
          int[::1] furthest):
    """Raise furthest[p] to the last position coupled to p. Negative positions are left out."""
    cdef Py_ssize_t k
    cdef int p, q
    with nogil:
        for k in range(rows.shape[0]):
            p, q = row_position[rows[k]], column_position[columns[k]]
            p, q = min(p, q), max(p, q)
            if p >= 0 and furthest[p] < q:
                furthest[p] = q


def patterns(const int[::1] rows, const int[::1] columns, const Value[::1] values, uint64_t[::1] hashes):
    """Add a hash of each non-zero's column to its row's, modulo 2⁶⁴."""
    cdef Py_ssize_t k
    with nogil:
        for k in range(rows.shape[0]):
            if real(values[k]) != 0 or imag(values[k]) != 0:
                hashes[rows[k]] += mix(<uint64_t> columns[k] + 1)


def couple(const int[::1] rows, const int[::1] columns, const Value[::1] values, const int[::1] row_set,
           const int[::1] column_set, unsigned char[:, ::1] coupled):
    """Mark the pairs of sets that a non-zero joins."""
    cdef Py_ssize_t k
    with nogil:
        for k in range(rows.shape[0]):
            if not coupled[row_set[rows[k]], column_set[columns[k]]]:
                coupled[row_set[rows[k]], column_set[columns[k]]] = real(values[k]) != 0 or imag(values[k]) != 0


def mark(const int[::1] lines, const unsigned char[::1] key, unsigned char[::1] marks):
    """marks[key[line]] = 1"""
    cdef Py_ssize_t k
    with nogil:
        for k in range(lines.shape[0]):
            marks[key[lines[k]]] = 1


def sort_by_key(const int[::1] lines, const int[::1] indices, values, const int[::1] key, int first, int keys):
    """The entries in stable order of key[line] − first, without those outside 0 ≤ · < keys, and where each starts."""
    offsets = np.zeros(keys + 2, np.int64)
    cdef int64_t[::1] start = offsets
    cdef Py_ssize_t k, size = values.itemsize
    cdef int64_t place
    cdef int bucket
    with nogil:
        for k in range(lines.shape[0]):
            bucket = key[lines[k]] - first
            if 0 <= bucket < keys:
                start[bucket + 2] += 1
    np.cumsum(offsets, out=offsets)
    result = [np.empty(start[keys + 1], dtype) for dtype in (np.int32, np.int32, values.dtype)]
    cdef int[::1] out_lines = result[0], out_indices = result[1]
    cdef char* source = address(values)
    cdef char* target = address(result[2])
    with nogil:
        for k in range(lines.shape[0]):
            bucket = key[lines[k]] - first
            if 0 <= bucket < keys:
                place = start[bucket + 1]
                start[bucket + 1] += 1
                out_lines[place], out_indices[place] = lines[k], indices[k]
                if size == 16:  # constant sizes compile to single moves
                    memcpy(target + 16 * place, source + 16 * k, 16)
                elif size == 8:
                    memcpy(target + 8 * place, source + 8 * k, 8)
                else:
                    memcpy(target + 4 * place, source + 4 * k, 4)
    return offsets[:keys + 1], *result


def multiply(const int[::1] rows, const int[::1] columns, const Value[::1] values, const Vector[::1] x, Vector[::1] y):
    """y += M x, where x and y are complex if M is."""
    cdef Py_ssize_t k
    cdef Py_ssize_t count = rows.shape[0]
    cdef int i
    cdef double re, im, total_re, total_im  # a run of entries in one row adds up in registers
    cdef double* out
    k = 0
    with nogil:
        while k < count:
            i = rows[k]
            total_re = total_im = 0
            while k < count and rows[k] == i:
                re = real(values[k])
                im = imag(values[k])
                if Vector is double:
                    total_re += re * x[columns[k]]
                else:
                    total_re += re * x[columns[k]].real - im * x[columns[k]].imag
                    total_im += re * x[columns[k]].imag + im * x[columns[k]].real
                k += 1
            out = <double*> &y[i]
            out[0] += total_re
            if Vector is not double:
                out[1] += total_im


def link(const int[::1] rows, const int[::1] columns, const Value[::1] values, const int[::1] row_vertex,
         const int[::1] column_vertex, const int64_t[::1] starts, int64_t[::1] ends, int[::1] neighbours, int first=0):
    """Append an edge for each non-zero to its row's list, which ends at ends[vertex − first].

    Loops, −1, and the vertices that have no list are left out.

    Returns a sum of hashes, modulo 2⁶⁴, in which an edge and its reverse cancel.
    """
    cdef Py_ssize_t k
    cdef int u, v
    cdef unsigned int at, lists = ends.shape[0]
    cdef uint64_t imbalance = 0, edge
    with nogil:
        for k in range(rows.shape[0]):
            u = row_vertex[rows[k]]
            at = u - first
            if at >= lists:
                continue
            v = column_vertex[columns[k]]
            if u != v and v >= 0 and (real(values[k]) != 0 or imag(values[k]) != 0):
                if ends[at] == starts[at + 1]:  # only a file that changed since its survey has more
                    continue
                neighbours[ends[at]] = v
                ends[at] += 1
                edge = mix(<uint64_t> min(u, v) << 32 | <uint64_t> max(u, v))
                imbalance += edge if u < v else -edge
    return imbalance


def count_links(const int[::1] rows, const int[::1] columns, const Value[::1] values, const int[::1] row_vertex,
                const int[::1] column_vertex, int[::1] counts):
    """Count each edge that `link` would make, at both its ends."""
    cdef Py_ssize_t k
    cdef int u, v
    with nogil:
        for k in range(rows.shape[0]):
            u, v = row_vertex[rows[k]], column_vertex[columns[k]]
            if u != v and u >= 0 and v >= 0 and (real(values[k]) != 0 or imag(values[k]) != 0):
                counts[u] += 1
                counts[v] += 1


def straddle(const int[::1] rows, const int[::1] columns, const Value[::1] values, const int[::1] row_vertex,
             const int[::1] column_vertex, const unsigned char[::1] side, unsigned char[::1] marks):
    """Mark each vertex of side 0 that a non-zero joins to one of side 1."""
    cdef Py_ssize_t k
    cdef int u, v
    with nogil:
        for k in range(rows.shape[0]):
            u, v = row_vertex[rows[k]], column_vertex[columns[k]]
            if u >= 0 and v >= 0 and side[u] + side[v] == 1 and (real(values[k]) != 0 or imag(values[k]) != 0):
                marks[v if side[u] else u] = 1
