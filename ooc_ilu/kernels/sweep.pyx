"""The steps of an apply, on dense right-hand sides x of shape (n, k)."""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memcpy

from ooc_ilu.kernels.dense cimport BATCH, address, itemsize, kind_of, product, subtract
from ooc_ilu.kernels.panel cimport Panel, View

ctypedef fused Given:
    float
    double

ctypedef fused Working:
    float
    double


cdef struct Work:
    int k
    Py_ssize_t stride  # bytes in a row of x
    char* x
    char* y
    char* t  # (width, k)
    char* u  # (width, k)
    char* g  # (BATCH, k)


cdef inline void gather(Work* w, int count, int* rows, char* out) noexcept nogil:
    cdef int i
    if w.stride == 8:  # a constant size compiles to one move
        for i in range(count):
            memcpy(out + 8 * i, w.x + rows[i] * w.stride, 8)
    else:
        for i in range(count):
            memcpy(out + i * w.stride, w.x + rows[i] * w.stride, w.stride)


cdef inline void scatter(Work* w, int count, int* rows, char* values) noexcept nogil:
    cdef int i
    for i in range(count):
        memcpy(w.x + rows[i] * w.stride, values + i * w.stride, w.stride)


cdef void push(View* p, Work* w, char* z, char* target) noexcept nogil:
    """target[rows] −= lower z"""
    cdef int start = 0, count, i
    cdef int* rows
    while start < p.lower.count:
        count, rows = min(<int> BATCH, p.lower.count - start), p.lower.rows + start
        product(p.kind, b"N", count, w.k, p.width, p.lower.values + start * itemsize(p.kind) * p.width, z, w.g)
        if p.kind == 2 and w.k == 1:  # the commonest case, with constants for the compiler
            for i in range(count):
                subtract(2, 1, w.g + 8 * i, target + rows[i] * w.stride)
        else:
            for i in range(count):
                subtract(p.kind, w.k, w.g + i * w.stride, target + rows[i] * w.stride)
        start += count


cdef void pull(View* p, Work* w) noexcept nogil:
    """t = x[columns] − upperᵀ x[rows]"""
    cdef int start = 0, count
    gather(w, p.width, p.columns, w.t)
    while start < p.upper.count:
        count = min(<int> BATCH, p.upper.count - start)
        gather(w, count, p.upper.rows + start, w.g)
        product(p.kind, p.op_upper, p.width, w.k, count, p.upper.values + start * itemsize(p.kind) * p.width, w.g, w.u)
        subtract(p.kind, p.width * w.k, w.u, w.t)
        start += count


cdef void forward_step(View* p, Work* w) noexcept nogil:
    if p.pivot == NULL:  # x[m] −= Θ′ x[<m]
        pull(p, w)
        scatter(w, p.width, p.columns, w.t)
    elif p.lower.count:  # x[later] −= W D⁻¹ x[columns]
        gather(w, p.width, p.columns, w.t)
        product(p.kind, p.op_pivot, p.width, w.k, p.width, p.pivot, w.t, w.u)
        push(p, w, w.u, w.x)


cdef void backward_step(View* p, Work* w) noexcept nogil:
    if p.pivot == NULL:  # y[<m] −= Γ′ ν
        gather(w, p.width, p.columns, w.t)
        push(p, w, w.t, w.y)
    else:  # x[columns] = D⁻¹ (x[columns] − Vᵀ x[later])
        pull(p, w)
        product(p.kind, p.op_pivot, p.width, w.k, p.width, p.pivot, w.t, w.u)
        scatter(w, p.width, p.columns, w.u)


def sweep(list panels, int side, bint backward, x, y):
    """Run the panels forward, or last to first backward, on x. The strips' Γ′ ν is subtracted from y."""
    cdef Py_ssize_t i, count = len(panels)
    cdef int widest = 0
    cdef Panel panel
    table = np.empty(count * sizeof(View), np.uint8)
    cdef View* views = <View*> address(table)
    for i, panel in enumerate(panels):
        views[i], widest = panel.view[side], max(widest, panel.width)
    scratch = np.empty((2 * widest + BATCH, x.shape[1]), x.dtype)
    cdef Work w
    w.k, w.stride = x.shape[1], x.shape[1] * itemsize(kind_of(x.dtype))
    w.x, w.y, w.t = address(x), address(y), address(scratch)
    w.u, w.g = w.t + widest * w.stride, w.t + 2 * widest * w.stride
    with nogil:
        for i in range(count):
            if backward:
                backward_step(views + count - 1 - i, &w)
            else:
                forward_step(views + i, &w)


# Moving between the caller's ordering and the factor's. A complex column counts as two real lanes.

def lane_peaks(const Given[:, :] b, const int[::1] order, const double[::1] scale):
    """The largest |scale[p] b[order[p], lane]| of each lane."""
    result = np.zeros(b.shape[1])
    cdef double[::1] peak = result
    cdef Py_ssize_t p, lane
    with nogil:
        for p in range(order.shape[0]):
            for lane in range(b.shape[1]):
                peak[lane] = max(peak[lane], fabs(scale[p] * b[order[p], lane]))
    return result


def permute_in(const Given[:, :] b, const int[::1] order, const double[::1] scale, const double[::1] factor,
               Working[:, ::1] x):
    """x[p, lane] = scale[p] factor[lane] b[order[p], lane]"""
    cdef Py_ssize_t p, lane
    with nogil:
        for p in range(order.shape[0]):
            for lane in range(x.shape[1]):
                x[p, lane] = <Working> (b[order[p], lane] * scale[p] * factor[lane])


def permute_out(const Working[:, ::1] x, const int[::1] order, const double[::1] scale, const double[::1] factor,
                Given[:, :] out):
    """out[order[p], lane] = scale[p] factor[lane] x[p, lane]"""
    cdef Py_ssize_t p, lane
    with nogil:
        for p in range(order.shape[0]):
            for lane in range(x.shape[1]):
                out[order[p], lane] = <Given> (x[p, lane] * scale[p] * factor[lane])
