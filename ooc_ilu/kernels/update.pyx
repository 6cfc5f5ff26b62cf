"""The left-looking LDU on a front: the updates from earlier panels, and then the choice of the rows to keep."""

import numpy as np

from libc.string cimport memcpy, memset

from ooc_ilu.kernels.dense cimport BATCH, address, first_from, gemm, itemsize, larger, norm, sort, subtract, transpose
from ooc_ilu.kernels.front cimport Front
from ooc_ilu.kernels.panel cimport TIERS, Coupling, Panel, Tier, View, Walk, step_forward


def update(Front front, list panels, int triangle):
    """front −= W D⁻¹ V[the front's columns]ᵀ for each earlier panel, in turn."""
    cdef Py_ssize_t i, count = len(panels)
    cdef Panel panel
    table = np.empty(count * sizeof(Walk), np.uint8)
    cdef Walk* walks = <Walk*> address(table)
    for i, panel in enumerate(panels):
        walks[i] = panel.walk(triangle)
        front.reserve(panel.widest)
    with nogil:
        for i in range(count):
            while step_forward(walks + i):
                update_from(front, &walks[i].view)
    front.check()


cdef void update_from(Front front, View* p) noexcept nogil:
    if p.lower.far or p.upper.far:
        update_from_graded(front, p)
        return
    cdef Py_ssize_t stride = p.width * front.size
    cdef int i = first_from(p.upper.rows, p.upper.count, front.first_pivot), slot, runs, count = 0
    while i < p.upper.count and p.upper.rows[i] <= front.last_pivot:
        slot = front.slot[p.upper.rows[i]]
        if 0 <= slot < front.pivots and count < front.pivots:
            memcpy(front.t + count * stride, p.upper.values + i * stride, stride)
            front.places[count] = slot
            count += 1
        i += 1
    if count:
        front.multiply(p.op_pivot, p.op_upper, p.width, count, p.width, p.pivot, front.t, front.u)  # U[panel, front]
        runs = find_runs(count, front.places)
        if front.tracks_growth and p.growth:
            gemm(front.kind, b"N", b"N", 1, count, p.width, p.growth, front.u, front.t)
            subtract_runs(front.kind, runs, front.places, front.t, front.z)
        front.push_rows(&p.lower, p.width, front.u, count, runs)


cdef void update_from_graded(Front front, View* p) noexcept nogil:
    """U[panel, front] = G Y is kept in two factors, so that each product runs over the lesser of two ranks."""
    cdef int count, rank = gather_graded(front, p, &count), t, runs
    if count == 0:
        return
    runs = find_runs(count, front.places)
    cdef char* Y = front.u
    cdef char* G = front.g
    cdef char* basis = p.lower.far.basis if p.lower.far else NULL
    cdef int top = p.lower.far.rank if p.lower.far else 0
    cdef Tier* tier
    if rank == p.width:
        front.multiply(p.op_pivot, p.op_upper, p.width, count, p.width, p.pivot, front.t, Y)
        front.push_rows(&p.lower, p.width, Y, count, runs)
    else:
        front.multiply(p.op_pivot, p.op_upper, p.width, rank, p.width, p.pivot, p.upper.far.basis, G)
        transpose(front.kind, count, rank, front.t, Y, p.op_upper == b"C")
        front.push_rows(&p.lower, p.width, Y, count, runs, G, rank)
    if top == 0:
        return
    if rank == p.width:  # Z U[panel, front], in t
        front.multiply(b"N", b"N", top, count, p.width, basis, Y, front.t)
    else:
        front.multiply(b"N", b"N", top, rank, p.width, basis, G, front.core)
        front.multiply(b"N", b"N", top, count, rank, front.core, Y, front.t)
    for t in range(TIERS):
        tier = p.lower.far.tiers + t
        if rank < p.width and rank * (tier.rank + count) < tier.rank * count:
            front.push_rows(&tier.rows, tier.rank, Y, count, runs, front.core, rank)
        else:
            front.push_rows(&tier.rows, tier.rank, front.t, count, runs)


cdef int gather_graded(Front front, View* p, int* count) noexcept nogil:
    """The rows of V at the front's columns go to t, and their slots to `places`. Returns how wide they are.

    That is their largest rank, with zeros behind the shorter ones; or the panel's width, if any is kept in full.
    """
    cdef int* tier_of = front.places + 3 * front.pivots
    cdef int* index_of = tier_of + front.pivots
    cdef int t, i, slot, length, rank = 0, far_rank = 0
    cdef Coupling* rows
    memset(tier_of, -1, front.pivots * sizeof(int))
    for t in range(TIERS + 1):
        if t < TIERS and p.upper.far == NULL:
            continue
        rows = &p.upper if t == TIERS else &p.upper.far.tiers[t].rows
        i = first_from(rows.rows, rows.count, front.first_pivot)
        while i < rows.count and rows.rows[i] <= front.last_pivot:
            if 0 <= (slot := front.slot[rows.rows[i]]) < front.pivots:
                tier_of[slot], index_of[slot] = t, i
                rank = max(rank, p.width if t == TIERS else p.upper.far.tiers[t].rank)
                far_rank = far_rank if t == TIERS else rank
            i += 1
    count[0] = 0
    cdef char* padded = front.t if rank < p.width else front.g
    for slot in range(front.pivots):
        if (t := tier_of[slot]) >= 0:
            length = 0 if t == TIERS else p.upper.far.tiers[t].rank
            memset(padded + count[0] * far_rank * front.size, 0, far_rank * front.size)
            if length:
                memcpy(padded + count[0] * far_rank * front.size,
                       p.upper.far.tiers[t].rows.values + index_of[slot] * front.size * length, length * front.size)
            front.places[count[0]] = slot
            count[0] += 1
    if rank == p.width:
        if far_rank:
            front.multiply(b"N", b"N", count[0], p.width, far_rank, padded, p.upper.far.basis, front.t)
        for i in range(count[0]):
            if tier_of[front.places[i]] == TIERS:
                memcpy(front.t + i * front.size * p.width,
                       p.upper.values + index_of[front.places[i]] * front.size * p.width, p.width * front.size)
    return rank


def select(Front front, inverse, int triangle, double tau1, double tau2, int level_end):
    """The rows worth keeping, ascending, and the largest norm of a row of multipliers W D⁻¹.

    A row is kept if that norm exceeds tau1, or from `level_end` on, tau2.
    """
    kept = np.empty(front.count - front.pivots, np.int32)
    cdef int* out = <int*> address(kept)
    cdef char* pivot = address(inverse)
    cdef int found
    cdef double largest
    with nogil:
        found = select_rows(front, pivot, triangle, tau1, tau2, level_end, out, &largest)
    return kept[:found], largest


cdef int select_rows(Front front, char* pivot, int triangle, double tau1, double tau2, int level_end, int* out,
                     double* largest) noexcept nogil:
    cdef int rows[BATCH]
    cdef int i, count, found = 0, slot = front.pivots
    cdef double size
    cdef char* values
    # Many rows are so small that no product is needed: ‖w D⁻¹‖ ≤ ‖w‖ ‖D⁻¹‖ in Frobenius's norm.
    cdef double hopeless = min(tau1, tau2) / norm(front.kind, front.width * front.width, pivot)
    largest[0] = 0
    while slot < front.count:
        count = 0
        while slot < front.count and count < BATCH:
            values = front.values + slot * front.stride
            if hopeless == 0 or not norm(front.kind, front.width, values) < hopeless:
                memcpy(front.packed + count * front.stride, values, front.stride)
                rows[count] = front.row[slot]
                count += 1
            slot += 1
        if count:
            front.multiply(b"N", b"T" if triangle else b"N", count, front.width, front.width, front.packed, pivot, front.result)
        for i in range(count):
            size = norm(front.kind, front.width, front.result + i * front.stride)
            largest[0] = larger(largest[0], size)
            out[found] = rows[i]
            found += size > (tau1 if rows[i] < level_end else tau2)
    sort(out, found)
    return found


cdef inline int find_runs(int count, int* places) noexcept nogil:
    """Turn a list of places into pairs of the first place and the length of each run. Returns how many."""
    cdef int i, runs = 0
    cdef int* given = places + 2 * count
    memcpy(given, places, count * sizeof(int))
    for i in range(count):
        if i and given[i] == given[i - 1] + 1:
            places[2 * runs - 1] += 1
        else:
            places[2 * runs], places[2 * runs + 1] = given[i], 1
            runs += 1
    return runs


cdef inline void subtract_runs(int kind, int count, int* runs, char* x, char* y) noexcept nogil:
    """y[runs] −= x"""
    cdef int i
    for i in range(count):
        subtract(kind, runs[2 * i + 1], x, y + runs[2 * i] * itemsize(kind))
        x += runs[2 * i + 1] * itemsize(kind)
