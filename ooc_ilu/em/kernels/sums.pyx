"""The long sums of sums.h, on contiguous arrays."""

import numpy as np

from ooc_ilu.kernels.dense cimport address

cdef extern from "sums.h" nogil:
    void add_phased(int directions, const double* turns, int count, const double* nodes, const double* moments, double* N)
    void add_band(const float* triangle, size_t start, size_t stop, size_t n, const double* x, double* y)
    void sum_legendre(int terms, const double* c, int count, const double* x, double* total, double* before, double* P)
    void sum_potentials(double k, const double* point, int count, const double* nodes, const double* sources, double* out)


def add_radiation(N, turns, nodes, moments):
    cdef int directions = len(N), count = nodes.shape[1]
    cdef char* out = address(N)
    cdef char* waves = address(turns)
    cdef char* places = address(nodes)
    cdef char* dipoles = address(moments)
    with nogil:
        add_phased(directions, <double*> waves, count, <double*> places, <double*> dipoles, <double*> out)


def band_product(triangle, size_t start, size_t stop, x):
    y = np.zeros_like(x)
    cdef size_t n = x.shape[1]
    cdef char* entries = address(triangle)
    cdef char* given = address(x)
    cdef char* out = address(y)
    with nogil:
        add_band(<float*> entries, start, stop, n, <double*> given, <double*> out)
    return y


def legendre_series(coefficients, x):
    """The real and imaginary parts of Σ cₗ Pₗ(x)."""
    cdef int terms = len(coefficients), count = len(x)
    work = np.empty((4, count))
    cdef double* c = <double*> address(coefficients)
    cdef double* given = <double*> address(x)
    cdef double* out = <double*> address(work)
    with nogil:
        sum_legendre(terms, c, count, given, out, out + 2 * count, out + 3 * count)
    return work[:2]


def add_potentials(sums, double k, points, nodes, sources):
    cdef int p, total = len(points), count = nodes.shape[1]
    cdef double* out = <double*> address(sums)
    cdef double* at = <double*> address(points)
    cdef char* places = address(nodes)
    cdef char* given = address(sources)
    with nogil:
        for p in range(total):
            sum_potentials(k, at + 3 * p, count, <double*> places, <double*> given, out + 18 * p)
