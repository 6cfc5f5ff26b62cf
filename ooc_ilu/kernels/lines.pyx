"""Compressed rows or columns of the caller's matrix, seen in the factor's ordering and scaling without a copy."""

import numpy as np

from ooc_ilu.kernels.dense cimport COMPLEX, address, kind_of


cdef class Lines:
    def __init__(self, starts, indices, values, position, scale, line_scale, bint conjugate):
        if [array.dtype for array in (starts, indices, position, scale, line_scale)] != ["i8", "i4", "i4", "f8", "f8"]:
            raise TypeError("an array has the wrong type")
        self.arrays = starts, indices, values, position, scale, line_scale
        self.nbytes = starts.nbytes + indices.nbytes + values.nbytes
        self.entries = Entries(
            kind_of(values.dtype), -1 if conjugate else 1, <int64_t*> address(starts), <int*> address(indices),
            address(values), <int*> address(position), <double*> address(scale), <double*> address(line_scale),
        )

    def scaled(self, const int[::1] numbers, const int[::1] positions):
        """These lines, which lie at these positions, as compressed rows in double: values, positions and starts."""
        cdef Entries e = self.entries
        cdef Py_ssize_t c, count = 0
        cdef int64_t k
        starts = np.zeros(numbers.shape[0] + 1, np.int32)
        cdef int[::1] start = starts
        for c in range(numbers.shape[0]):
            start[c + 1] = start[c] + <int> (e.starts[numbers[c] + 1] - e.starts[numbers[c]])
        indices = np.empty(start[numbers.shape[0]], np.int32)
        values = np.empty(len(indices), complex if e.kind & COMPLEX else float)
        cdef int* index = <int*> address(indices)
        cdef double* value = <double*> address(values)
        cdef double scale
        with nogil:
            for c in range(numbers.shape[0]):
                for k in range(e.starts[numbers[c]], e.starts[numbers[c] + 1]):
                    index[count] = e.position[e.indices[k]]
                    scale = e.scale[index[count]] * e.line_scale[positions[c]]
                    if e.kind & COMPLEX:
                        value[2 * count] = scale * real_part(&e, k)
                        value[2 * count + 1] = scale * imaginary_part(&e, k)
                    else:
                        value[count] = scale * real_part(&e, k)
                    count += 1
        return values, indices, starts

    def multiply(self, const int[::1] numbers, x, y):
        """y += Σ x[c] · line numbers[c], unscaled and in the caller's numbering. x and y are doubles of one kind."""
        cdef Entries e = self.entries
        cdef const double* given = <double*> address(x)
        cdef double* result = <double*> address(y)
        cdef double* out
        cdef double a, b, re, im
        cdef bint is_real = x.dtype.kind != "c"
        cdef Py_ssize_t c
        cdef int64_t k
        with nogil:
            for c in range(numbers.shape[0]):
                if is_real:
                    for k in range(e.starts[numbers[c]], e.starts[numbers[c] + 1]):
                        result[e.indices[k]] += real_part(&e, k) * given[c]
                    continue
                a, b = given[2 * c], given[2 * c + 1]
                for k in range(e.starts[numbers[c]], e.starts[numbers[c] + 1]):
                    re, im, out = real_part(&e, k), imaginary_part(&e, k), result + 2 * <Py_ssize_t> e.indices[k]
                    out[0] += re * a - im * b
                    out[1] += re * b + im * a
