"""Compressed rows or columns of the caller's matrix, seen in the factor's ordering and scaling without a copy."""

from ooc_ilu.kernels.dense cimport add_scalar, address, itemsize, kind_of


cdef class Lines:
    def __init__(self, starts, indices, values, position, scale, own_scale, bint conjugate):
        if [array.dtype for array in (starts, indices, position, scale, own_scale)] != ["i8", "i4", "i4", "f8", "f8"]:
            raise TypeError("an array has the wrong type")
        self.arrays = starts, indices, values, position, scale, own_scale
        self.nbytes = starts.nbytes + indices.nbytes + values.nbytes
        self.entries = Entries(
            kind_of(values.dtype), -1 if conjugate else 1, <int64_t*> address(starts), <int*> address(indices),
            address(values), <int*> address(position), <double*> address(scale), <double*> address(own_scale),
        )

    def multiply(self, const int[::1] numbers, const int[::1] positions, int lo, int hi, x, y):
        """y[lo:hi] += M[lo:hi, positions] x[positions], where line numbers[c] is column positions[c].

        x and y are in double precision, and complex if the lines are.
        """
        cdef Entries* e = &self.entries
        cdef int row, kind = kind_of(x.dtype)
        cdef Py_ssize_t c, size = itemsize(kind)
        cdef char* given = address(x)
        cdef char* result = address(y)
        cdef double* value
        cdef double a, b, re, im
        cdef int64_t k
        with nogil:
            for c in range(numbers.shape[0]):
                value = <double*> (given + positions[c] * size)
                a = value[0] * e.own_scale[positions[c]]
                b = value[1] * e.own_scale[positions[c]] if kind & COMPLEX else 0
                for k in range(e.starts[numbers[c]], e.starts[numbers[c] + 1]):
                    row = e.position[e.indices[k]]
                    if lo <= row < hi:
                        re, im = real_part(e, k) * e.scale[row], imaginary_part(e, k) * e.scale[row]
                        add_scalar(kind, re * a - im * b, re * b + im * a, result + row * size)
