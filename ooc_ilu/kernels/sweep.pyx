"""The steps of an apply, on dense right-hand sides x of shape (n, k)."""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from ooc_ilu.kernels.dense cimport BATCH, address, itemsize, kind_of, product, reals, subtract
from ooc_ilu.kernels.packing cimport packed_times, packed_transposed_times, widen_rows
from ooc_ilu.kernels.panel cimport TIERS, Coupling, Panel, View, Walk, go_to_end, step_back, step_forward

ctypedef fused Given:
    float
    double

ctypedef fused Working:
    float
    double

cdef enum:
    SLIM = 12  # up to this width, loops of our own take one vector through a panel sooner than BLAS does


cdef struct Work:
    int k
    Py_ssize_t stride  # bytes in a row of x
    char* x
    char* y
    char* t  # (width, k)
    char* u  # (width, k)
    char* v  # (width, k)
    char* g  # (BATCH, k)
    float* wide  # narrow rows, widened


cdef inline void gather(Work* w, int count, int* rows, char* out) noexcept nogil:
    cdef int i
    if w.stride == 8:  # a constant size compiles to one move
        for i in range(count):
            memcpy(out + 8 * i, w.x + rows[i] * w.stride, 8)
    elif w.stride == 4:
        for i in range(count):
            memcpy(out + 4 * i, w.x + rows[i] * w.stride, 4)
    else:
        for i in range(count):
            memcpy(out + i * w.stride, w.x + rows[i] * w.stride, w.stride)


cdef inline void scatter(Work* w, int count, int* rows, char* values) noexcept nogil:
    cdef int i
    for i in range(count):
        memcpy(w.x + rows[i] * w.stride, values + i * w.stride, w.stride)


cdef inline char* times(int kind, char op, int count, int width, char* rows, float* scales, Work* w, char* x,
                        char* y) noexcept nogil:
    """y = op(rows) x, for `count` rows that are narrow if they have scales. Returns where the next ones start."""
    cdef int length = reals(kind, width), parts = reals(kind, 1)
    cdef char* wide = rows
    if scales == NULL:
        rows += count * itemsize(kind) * width
    elif w.k > 1:
        wide = <char*> w.wide
        widen_rows(count, length, scales, &rows, w.wide)
    elif op == b"N":
        packed_times(count, length, parts, scales, &rows, <float*> x, <float*> y, w.wide)
        return rows
    else:
        packed_transposed_times(count, length, parts, -1 if op == b"C" else 1, scales, &rows, <float*> x, <float*> y,
                                w.wide)
        return rows
    product(kind, op, count if op == b"N" else width, w.k, width if op == b"N" else count, wide, x, y)
    return rows


cdef inline float* scales_from(Coupling* coupling, int start) noexcept nogil:
    return coupling.scales + start if coupling.scales else NULL


cdef void push_rows(int kind, Coupling* lower, int width, Work* w, char* z, char* target) noexcept nogil:
    cdef int start = 0, count, i
    cdef int* rows
    cdef char* values = lower.values
    while start < lower.count:
        count = min(<int> BATCH, lower.count - start)
        rows = lower.rows + start
        values = times(kind, b"N", count, width, values, scales_from(lower, start), w, z, w.g)
        if kind == 2 and w.k == 1:  # the commonest cases, with constants for the compiler
            for i in range(count):
                subtract(2, 1, w.g + 8 * i, target + rows[i] * w.stride)
        elif kind == 0 and w.k == 1:
            for i in range(count):
                subtract(0, 1, w.g + 4 * i, target + rows[i] * w.stride)
        else:
            for i in range(count):
                subtract(kind, w.k, w.g + i * w.stride, target + rows[i] * w.stride)
        start += count


cdef void push(View* p, Work* w, char* z, char* target) noexcept nogil:
    """target[rows] −= lower z"""
    cdef int t
    push_rows(p.kind, &p.lower, p.width, w, z, target)
    if p.lower.far:
        product(p.kind, b"N", p.lower.far.rank, w.k, p.width, p.lower.far.basis, z, w.v)
        for t in range(TIERS):
            push_rows(p.kind, &p.lower.far.tiers[t].rows, p.lower.far.tiers[t].rank, w, w.v, target)


cdef void pull_rows(View* p, Coupling* upper, int width, Work* w, char* total) noexcept nogil:
    """total −= upperᵀ x[rows]"""
    cdef int start = 0, count
    cdef char* values = upper.values
    while start < upper.count:
        count = min(<int> BATCH, upper.count - start)
        gather(w, count, upper.rows + start, w.g)
        values = times(p.kind, p.op_upper, count, width, values, scales_from(upper, start), w, w.g, w.u)
        subtract(p.kind, width * w.k, w.u, total)
        start += count


cdef void pull(View* p, Work* w) noexcept nogil:
    """t = x[columns] − upperᵀ x[rows]"""
    cdef int t
    if p.upper.far:
        memset(w.v, 0, p.upper.far.rank * w.stride)
        for t in range(TIERS):
            pull_rows(p, &p.upper.far.tiers[t].rows, p.upper.far.tiers[t].rank, w, w.v)
        product(p.kind, p.op_upper, p.width, w.k, p.upper.far.rank, p.upper.far.basis, w.v, w.u)
        memset(w.v, 0, p.width * w.stride)
        subtract(p.kind, p.width * w.k, w.u, w.v)
    gather(w, p.width, p.columns, w.t)
    if p.upper.far:
        subtract(p.kind, p.width * w.k, w.v, w.t)
    pull_rows(p, &p.upper, p.width, w, w.t)


cdef inline void add_product(int parts, Working* total, const Working* a, const Working* b, Working sign) noexcept nogil:
    """total += a b, where a sign of −1 conjugates a."""
    if parts == 1:
        total[0] += a[0] * b[0]
    else:
        total[0] += a[0] * b[0] - sign * a[1] * b[1]
        total[1] += a[0] * b[1] + sign * a[1] * b[0]


cdef inline void slim_step(int parts, int width, View* p, Working* x, bint backward) noexcept nogil:
    """Either step below, on a pivot panel and one vector."""
    cdef Working[2 * SLIM] t, u
    cdef Working[2] total
    cdef Working one = 1, sign = -1 if p.op_upper == b"C" else 1
    cdef Working* values = <Working*> (p.upper.values if backward else p.lower.values)
    cdef int i, j, across = parts if p.op_pivot == b"N" else parts * width, down = parts * (width + 1) - across
    for i in range(parts * width):
        t[i] = u[i] = 0
    for i in range(p.upper.count if backward else 0):
        total[0], total[parts - 1] = x[parts * <Py_ssize_t> p.upper.rows[i]], x[parts * <Py_ssize_t> p.upper.rows[i] + parts - 1]
        for j in range(width):
            add_product(parts, t + parts * j, values + parts * (i * width + j), total, sign)
    for j in range(width):
        for i in range(parts):
            t[parts * j + i] = x[parts * <Py_ssize_t> p.columns[j] + i] - t[parts * j + i]
    for j in range(width):
        for i in range(width):
            add_product(parts, u + parts * i, <Working*> p.pivot + i * down + j * across, t + parts * j, one)
    for j in range(width if backward else 0):
        for i in range(parts):
            x[parts * <Py_ssize_t> p.columns[j] + i] = u[parts * j + i]
    for i in range(0 if backward else p.lower.count):
        total[0] = total[1] = 0
        for j in range(width):
            add_product(parts, total, values + parts * (i * width + j), u + parts * j, one)
        for j in range(parts):
            x[parts * <Py_ssize_t> p.lower.rows[i] + j] -= total[j]


cdef inline void slim(int parts, View* p, Working* x, bint backward) noexcept nogil:
    if p.width == 1:  # constants for the compiler
        slim_step(parts, 1, p, x, backward)
    elif p.width == 2:
        slim_step(parts, 2, p, x, backward)
    elif p.width == 3:
        slim_step(parts, 3, p, x, backward)
    elif p.width == 4:
        slim_step(parts, 4, p, x, backward)
    else:
        slim_step(parts, p.width, p, x, backward)


cdef void forward_step(View* p, Work* w) noexcept nogil:
    if p.pivot == NULL:  # x[m] −= Θ′ x[<m]
        pull(p, w)
        scatter(w, p.width, p.columns, w.t)
    elif p.lower.count or p.lower.far:  # x[later] −= W D⁻¹ x[columns]
        gather(w, p.width, p.columns, w.t)
        times(p.kind, p.op_pivot, p.width, p.width, p.pivot, p.pivot_scales, w, w.t, w.u)
        push(p, w, w.u, w.x)


cdef void backward_step(View* p, Work* w) noexcept nogil:
    if p.pivot == NULL:  # y[<m] −= Γ′ ν
        gather(w, p.width, p.columns, w.t)
        push(p, w, w.t, w.y)
    else:  # x[columns] = D⁻¹ (x[columns] − Vᵀ x[later])
        pull(p, w)
        times(p.kind, p.op_pivot, p.width, p.width, p.pivot, p.pivot_scales, w, w.t, w.u)
        scatter(w, p.width, p.columns, w.u)


cdef inline void step(View* p, Work* w, bint backward) noexcept nogil:
    if w.k > 1 or p.width > SLIM or p.growth or p.width * p.lower.count > 32 * SLIM:
        if backward:
            backward_step(p, w)
        else:
            forward_step(p, w)
    elif p.kind == 0:
        slim(1, p, <float*> w.x, backward)
    elif p.kind == 1:
        slim(1, p, <double*> w.x, backward)
    elif p.kind == 2:
        slim(2, p, <float*> w.x, backward)
    else:
        slim(2, p, <double*> w.x, backward)


cdef inline void columns_forward(Walk* walk, int k, Working* x) noexcept nogil:
    """The forward steps of a real bundle whose panels are single columns."""
    cdef const int* shape = walk.shapes
    cdef const int* rows = walk.rows
    cdef const Working* values = <Working*> walk.values
    cdef int j, i, lane, count, skipped, total
    cdef Working* source
    cdef Working* target
    cdef Working y
    for j in range(walk.count):
        count = shape[1 + walk.triangle]
        skipped = shape[1] * walk.triangle
        total = shape[1] + shape[2] if walk.triangles == 2 else count
        source = x + <Py_ssize_t> walk.columns[j] * k
        if k == 1:
            y = values[0] * source[0]
            for i in range(skipped, skipped + count):
                x[rows[i]] -= values[1 + i] * y
        else:
            for i in range(skipped, skipped + count):
                target = x + <Py_ssize_t> rows[i] * k
                for lane in range(k):
                    target[lane] -= values[1 + i] * (values[0] * source[lane])
        shape += 1 + walk.triangles
        rows += total
        values += 1 + total


cdef inline void columns_backward(Walk* walk, int k, Working* x) noexcept nogil:
    """The backward steps of such a bundle, where the walk stands at its end. The nearest rows, just solved, go last."""
    cdef const int* shape = walk.shapes + <Py_ssize_t> walk.count * (1 + walk.triangles)
    cdef const int* rows = walk.rows
    cdef const Working* values = <Working*> walk.values
    cdef int upper = walk.triangles - 1 - walk.triangle
    cdef int j, i, lane, count, skipped, total
    cdef Working* source
    cdef Working* target
    cdef Working even, odd
    for j in range(walk.count):
        shape -= 1 + walk.triangles
        count = shape[1 + upper]
        skipped = shape[1] * upper
        total = shape[1] + shape[2] if walk.triangles == 2 else count
        rows -= total
        values -= 1 + total
        target = x + <Py_ssize_t> walk.columns[-1 - j] * k
        i = skipped + count - 1
        if k == 1:
            even = target[0]
            odd = 0
            while i > skipped:
                odd -= values[1 + i] * x[rows[i]]
                even -= values[i] * x[rows[i - 1]]
                i -= 2
            if i == skipped:
                odd -= values[1 + i] * x[rows[i]]
            target[0] = values[0] * (even + odd)
        else:
            for i in range(skipped, skipped + count):
                source = x + <Py_ssize_t> rows[i] * k
                for lane in range(k):
                    target[lane] -= values[1 + i] * source[lane]
            for lane in range(k):
                target[lane] *= values[0]


cdef void through(Walk* walk, Work* w, bint backward, bint by_columns) noexcept nogil:
    if backward:
        go_to_end(walk)
        if by_columns and walk.view.kind == 0:
            columns_backward(walk, w.k, <float*> w.x)
        elif by_columns:
            columns_backward(walk, w.k, <double*> w.x)
        else:
            while step_back(walk):
                step(&walk.view, w, True)
    elif by_columns and walk.view.kind == 0:
        columns_forward(walk, w.k, <float*> w.x)
    elif by_columns:
        columns_forward(walk, w.k, <double*> w.x)
    else:
        while step_forward(walk):
            step(&walk.view, w, False)


def sweep(list panels, int triangle, bint backward, x, y):
    """Run the panels forward, or last to first backward, on x. The strips' Γ′ ν is subtracted from y."""
    cdef Py_ssize_t i, turn, count = len(panels)
    cdef int widest = 0
    cdef Panel panel
    table = np.empty(count * sizeof(Walk), np.uint8)
    cdef Walk* walks = <Walk*> address(table)
    cdef unsigned char[::1] by_columns = np.zeros(count, np.uint8)
    for i, panel in enumerate(panels):
        by_columns[i] = panel.widest == 1 and panel.layout == "bundle" and x.dtype.kind == "f"
        walks[i] = panel.walk(triangle)
        widest = max(widest, panel.widest)
    scratch = np.empty((3 * widest + BATCH, x.shape[1]), x.dtype)
    wide = np.empty((2 if x.shape[1] == 1 else max(widest, <int> BATCH), 2 * widest), np.float32)
    cdef Work w
    w.wide = <float*> address(wide)
    w.k = x.shape[1]
    w.stride = x.shape[1] * itemsize(kind_of(x.dtype))
    w.x = address(x)
    w.y = address(y)
    w.t = address(scratch)
    w.u = w.t + widest * w.stride
    w.v = w.t + 2 * widest * w.stride
    w.g = w.t + 3 * widest * w.stride
    with nogil:
        for turn in range(count):
            i = count - 1 - turn if backward else turn
            through(walks + i, &w, backward, by_columns[i])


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
