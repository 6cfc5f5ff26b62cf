"""The inverse of a pivot block, by LAPACK's LU with partial pivoting."""

import numpy as np

from scipy.linalg cimport cython_lapack as lapack

from ooc_ilu.kernels.dense cimport address, cdouble, cfloat, kind_of


def invert(block):
    """The inverse of a square array, or infinities if it is exactly singular."""
    inverse, swaps, workspace = block.copy(), np.empty(len(block), np.int32), np.empty((len(block), 64), block.dtype)
    cdef int n = len(block), length = workspace.size, kind = kind_of(block.dtype), info = 0
    cdef char* a = address(inverse)  # LAPACK sees the transpose, whose inverse is the inverse's transpose
    cdef char* work = address(workspace)
    cdef int* p = <int*> address(swaps)
    with nogil:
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
    return np.full_like(block, np.inf) if info else inverse
