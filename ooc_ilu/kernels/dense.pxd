# Row-major dense arithmetic on raw memory, in whichever of the four BLAS types `kind` names.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport sqrt
cimport scipy.linalg.cython_blas as blas  # `from scipy.linalg` would have Cython read all of LAPACK too, for seconds

ctypedef float complex cfloat
ctypedef double complex cdouble

cdef enum:
    DOUBLE = 1   # the bits of a kind: 0 to 3 are BLAS's s, d, c and z
    COMPLEX = 2
    BATCH = 256  # rows that go through one product, so that scratch space stays in cache
    SHORT = 16   # numbers, under which a loop of our own is quicker than a call to BLAS


cdef inline int kind_of(object dtype) except -1:
    return "fdFD".index(dtype.char)


cdef inline char* address(object array) except? NULL:
    """The first byte of a C-contiguous array."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef char* first = <char*> view.buf
    PyBuffer_Release(&view)
    return first


cdef inline Py_ssize_t itemsize(int kind) noexcept nogil:
    return 4 << ((kind & DOUBLE) + (kind >> 1))


cdef inline int reals(int kind, int count) noexcept nogil:
    return count << (kind >> 1)


cdef inline double part(int kind, const char* x, Py_ssize_t i) noexcept nogil:
    """The i-th real number, where a complex one counts as two."""
    return (<const double*> x)[i] if kind & DOUBLE else (<const float*> x)[i]


cdef inline void conjugate(int kind, int count, char* x) noexcept nogil:
    cdef int i
    for i in range(count if kind & COMPLEX else 0):
        if kind & DOUBLE:
            (<double*> x)[2 * i + 1] *= -1
        else:
            (<float*> x)[2 * i + 1] *= -1


cdef inline void transpose(int kind, int rows, int columns, char* x, char* y, bint conjugated) noexcept nogil:
    cdef int i, j, words = itemsize(kind) // 4, word
    for j in range(columns):
        for word in range(words):
            for i in range(rows):
                (<int*> y)[(j * rows + i) * words + word] = (<int*> x)[(i * columns + j) * words + word]
    if conjugated:
        conjugate(kind, rows * columns, y)


cdef inline void subtract(int kind, int count, const char* x, char* y) noexcept nogil:
    """y -= x"""
    cdef int i
    if kind & DOUBLE:
        for i in range(reals(kind, count)):
            (<double*> y)[i] -= (<const double*> x)[i]
    else:
        for i in range(reals(kind, count)):
            (<float*> y)[i] -= (<const float*> x)[i]


cdef inline void add_scalar(int kind, double re, double im, char* y) noexcept nogil:
    if kind & DOUBLE:
        (<double*> y)[0] += re
        if kind & COMPLEX:
            (<double*> y)[1] += im
    else:
        (<float*> y)[0] += <float> re
        if kind & COMPLEX:
            (<float*> y)[1] += <float> im


cdef inline void axpy(int kind, int count, double re, double im, char* x, char* y) noexcept nogil:
    """y += (re + i im) x"""
    cdef int step = 1
    cdef float single[2]
    cdef double twice[2]
    single[0], single[1], twice[0], twice[1] = <float> re, <float> im, re, im
    if kind == 0:
        blas.saxpy(&count, single, <float*> x, &step, <float*> y, &step)
    elif kind == 1:
        blas.daxpy(&count, twice, <double*> x, &step, <double*> y, &step)
    elif kind == 2:
        blas.caxpy(&count, <cfloat*> single, <cfloat*> x, &step, <cfloat*> y, &step)
    else:
        blas.zaxpy(&count, <cdouble*> twice, <cdouble*> x, &step, <cdouble*> y, &step)


cdef inline double norm(int kind, int count, char* x) noexcept nogil:
    """The 2-norm, NaN if x holds one. The matrix is scaled, so squares stay in range."""
    cdef int step = 1, length = reals(kind, count), i
    cdef double square = 0
    if length < SHORT:
        for i in range(length):
            square += part(kind, x, i) * part(kind, x, i)
        return sqrt(square)
    if kind & DOUBLE:
        return sqrt(blas.ddot(&length, <double*> x, &step, <double*> x, &step))
    return sqrt(blas.sdot(&length, <float*> x, &step, <float*> x, &step))


cdef inline double larger(double a, double b) noexcept nogil:
    """The larger of two sizes, or NaN if either is."""
    return b if b > a or b != b else a


cdef inline double largest_row(int kind, int rows, int width, char* x) noexcept nogil:
    cdef double largest = 0
    cdef int i
    for i in range(rows):
        largest = larger(largest, norm(kind, width, x + i * itemsize(kind) * width))
    return largest


cdef inline void gemm(int kind, char op_a, char op_b, int m, int n, int k, char* a, char* b, char* c) noexcept nogil:
    """c = op_a(a) op_b(b), of shape (m, k) times (k, n). Row-major c is column-major cᵀ = op_b(b)ᵀ op_a(a)ᵀ."""
    cdef int lda = k if op_a == b"N" else m, ldb = n if op_b == b"N" else k
    cdef float s[4]
    cdef double d[4]
    s[:] = [1, 0, 0, 0]  # one, then zero, real or complex
    d[:] = [1, 0, 0, 0]
    if kind == 0:
        blas.sgemm(&op_b, &op_a, &n, &m, &k, s, <float*> b, &ldb, <float*> a, &lda, s + 2, <float*> c, &n)
    elif kind == 1:
        blas.dgemm(&op_b, &op_a, &n, &m, &k, d, <double*> b, &ldb, <double*> a, &lda, d + 2, <double*> c, &n)
    elif kind == 2:
        blas.cgemm(&op_b, &op_a, &n, &m, &k, <cfloat*> s, <cfloat*> b, &ldb, <cfloat*> a, &lda,
                   <cfloat*> s + 1, <cfloat*> c, &n)
    else:
        blas.zgemm(&op_b, &op_a, &n, &m, &k, <cdouble*> d, <cdouble*> b, &ldb, <cdouble*> a, &lda,
                   <cdouble*> d + 1, <cdouble*> c, &n)


cdef inline void gemv(int kind, char op, int m, int k, char* a, char* x, char* y) noexcept nogil:
    """y = op(a) x, with op(a) of shape (m, k), for op "N" or "T"."""
    cdef char flipped = b"T" if op == b"N" else b"N"
    cdef int rows = k if op == b"N" else m, columns = m if op == b"N" else k, step = 1
    cdef float s[4]
    cdef double d[4]
    s[:] = [1, 0, 0, 0]
    d[:] = [1, 0, 0, 0]
    if kind == 0:
        blas.sgemv(&flipped, &rows, &columns, s, <float*> a, &rows, <float*> x, &step, s + 2, <float*> y, &step)
    elif kind == 1:
        blas.dgemv(&flipped, &rows, &columns, d, <double*> a, &rows, <double*> x, &step, d + 2, <double*> y, &step)
    elif kind == 2:
        blas.cgemv(&flipped, &rows, &columns, <cfloat*> s, <cfloat*> a, &rows, <cfloat*> x, &step,
                   <cfloat*> s + 1, <cfloat*> y, &step)
    else:
        blas.zgemv(&flipped, &rows, &columns, <cdouble*> d, <cdouble*> a, &rows, <cdouble*> x, &step,
                   <cdouble*> d + 1, <cdouble*> y, &step)


cdef inline void product(int kind, char op, int m, int n, int k, char* a, char* b, char* c) noexcept nogil:
    """c = op(a) b. A single column goes through GEMV, which does not copy a; b may then be left conjugated."""
    if n > 1:
        gemm(kind, op, b"N", m, n, k, a, b, c)
    elif op == b"C":
        conjugate(kind, k, b)
        gemv(kind, b"T", m, k, a, b, c)
        conjugate(kind, m, c)
    else:
        gemv(kind, op, m, k, a, b, c)


cdef inline int first_from(const int* items, int count, int least) noexcept nogil:
    """The index of the first of the ascending items that is at least `least`."""
    cdef int lo = 0, hi = count, middle
    while lo < hi:
        middle = (lo + hi) >> 1
        if items[middle] < least:
            lo = middle + 1
        else:
            hi = middle
    return lo


cdef inline void sort(int* items, int count) noexcept nogil:
    """Shell's sort, which is quick on the nearly ordered lists of a front."""
    cdef int gap = 1, i, j, item
    while 12 * gap < count:
        gap = 4 * gap + 1
    while gap:
        for i in range(gap, count):
            item, j = items[i], i
            while j >= gap and items[j - gap] > item:
                items[j] = items[j - gap]
                j -= gap
            items[j] = item
        gap >>= 2
