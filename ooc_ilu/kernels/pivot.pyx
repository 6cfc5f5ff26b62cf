"""The inverse of a pivot block, by LAPACK's LU with partial pivoting."""

import numpy as np

from scipy.linalg cimport cython_lapack as lapack

from ooc_ilu.kernels.dense cimport address, cdouble, cfloat, itemsize, kind_of, larger, norm

ctypedef fused Real:
    float
    double


cdef void symmetrise(Real* a, int n, int parts, Real sign) noexcept nogil:
    """a = (a + aᵀ) / 2, where a sign of −1 conjugates aᵀ."""
    cdef int i, j
    cdef Real* below
    cdef Real* above
    for i in range(n):
        for j in range(i + 1):
            below, above = a + parts * (i * n + j), a + parts * (j * n + i)
            below[0] = above[0] = (below[0] + above[0]) / 2
            if parts == 2:
                below[1] = (below[1] + sign * above[1]) / 2
                above[1] = sign * below[1]


cdef void impose(int sign, int kind, char* a, int n) noexcept nogil:
    if sign and kind & 1:
        symmetrise(<double*> a, n, 1 + (kind >> 1), <double> sign)
    elif sign:
        symmetrise(<float*> a, n, 1 + (kind >> 1), <float> sign)


def invert(block, symmetry):
    """The inverse of a square array, with exactly that symmetry, and its largest row norm: infinite if singular."""
    cdef int i, sign = {"general": 0, "symmetric": 1, "hermitian": -1}[symmetry]
    cdef double largest = 0
    inverse, swaps, workspace = block.copy(), np.empty(len(block), np.int32), np.empty((len(block), 64), block.dtype)
    cdef int n = len(block), length = workspace.size, kind = kind_of(block.dtype), info = 0
    cdef char* a = address(inverse)  # LAPACK sees the transpose, whose inverse is the inverse's transpose
    cdef char* work = address(workspace)
    cdef int* p = <int*> address(swaps)
    with nogil:
        impose(sign, kind, a, n)
        if kind == 0:
            lapack.sgetrf(&n, &n, <float*> a, &n, p, &info)
            lapack.sgetri(&n, <float*> a, &n, p, <float*> work, &length, &info)
        elif kind == 1:
            lapack.dgetrf(&n, &n, <double*> a, &n, p, &info)
            lapack.dgetri(&n, <double*> a, &n, p, <double*> work, &length, &info)
        elif kind == 2:
            lapack.cgetrf(&n, &n, <cfloat*> a, &n, p, &info)
            lapack.cgetri(&n, <cfloat*> a, &n, p, <cfloat*> work, &length, &info)
        else:
            lapack.zgetrf(&n, &n, <cdouble*> a, &n, p, &info)
            lapack.zgetri(&n, <cdouble*> a, &n, p, <cdouble*> work, &length, &info)
        impose(sign, kind, a, n)
        for i in range(n):
            largest = larger(largest, norm(kind, n, a + i * n * itemsize(kind)))
    return inverse, np.inf if info else largest
