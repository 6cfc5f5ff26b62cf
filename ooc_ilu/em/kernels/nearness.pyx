"""A tree of oriented boxes over triangles or segments, which finds those near a place or along a line.

Each box lies along its largest member, so that a CAD program's long slivers have boxes as thin as themselves.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t

from ooc_ilu.em.kernels.triangles cimport Vector, cross, dot, minus, norm, plus, times
from ooc_ilu.kernels.dense cimport address

cdef enum:
    AT_ONCE = 16384  # pairs

cdef double ACROSS = 0.5  # the most cosine between a tangent and a way across it


@cython.final
cdef class BoxTree:
    """`members` (k, 3) or (k, 2) number the points. With `groups`, counted from 0, each group has a tree of its own."""

    def __init__(self, points, members, groups=None):
        self.points = np.ascontiguousarray(points, np.float64)
        self.members = np.ascontiguousarray(members[:, [0, 1, -1]], np.int64)
        groups = np.zeros(len(members), np.int64) if groups is None else groups
        order = np.argsort(groups, kind="stable").astype(np.int64)
        counts = np.bincount(groups, minlength=1).astype(np.int64)
        roots = np.full(len(counts), -1, np.int32)
        boxes = np.empty(2 * len(members) * sizeof(Box) // 8 + 1)
        self.arrays = roots, boxes
        self.at = <Vector*> address(self.points)
        self.corners = <int64_t*> address(self.members)
        self.roots = <int32_t*> address(roots)
        self.boxes = <Box*> address(boxes)
        cdef int64_t* run = <int64_t*> address(order)
        cdef const int64_t* count = <int64_t*> address(counts)
        cdef Py_ssize_t group
        cdef int32_t free = 0
        for group in range(len(counts)):
            if count[group]:
                self.roots[group] = free
                free = self.build(free, run, count[group])
                run += count[group]

    def nearest(self, places, groups=None, double reach=INFINITY, tangents=None):
        """For each place, the nearest member and the distance to it; or −1 and `reach`.

        With `tangents`, a member counts only if the way to it leads across the place's tangent.
        """
        places = np.ascontiguousarray(places, np.float64)
        groups = np.zeros(len(places), np.int64) if groups is None else np.ascontiguousarray(groups, np.int64)
        tangents = np.zeros(places.shape) if tangents is None else np.ascontiguousarray(tangents, np.float64)
        members = np.empty(len(places), np.int64)
        squares = np.empty(len(places))
        cdef const Vector* place = <Vector*> address(places)
        cdef const Vector* tangent = <Vector*> address(tangents)
        cdef const int64_t* group = <int64_t*> address(groups)
        cdef int64_t* member = <int64_t*> address(members)
        cdef double* square = <double*> address(squares)
        cdef Search search
        cdef Py_ssize_t i
        for i in range(len(places)):
            search = Search(place[i], tangent[i], reach * reach, place[i], -1)
            if self.roots[group[i]] >= 0:
                self.descend(self.roots[group[i]], &search)
            member[i] = search.member
            square[i] = search.square
        return members, np.sqrt(squares)

    def along(self, starts, ends, double gap, own=None):
        """Batches of pairs (segment, member), among them all that come within `gap`. A segment may be a point.

        A member that has one of a segment's `own` points (k, 2) is left out.
        """
        segments = np.ascontiguousarray(np.stack([starts, ends], axis=1), np.float64)
        own = np.full((len(starts), 2), -2, np.int64) if own is None else np.ascontiguousarray(own, np.int64)
        found = np.empty(AT_ONCE + len(self.members), np.int64)
        counts = np.zeros(len(starts), np.int64)
        cdef const Vector* segment = <Vector*> address(segments)
        cdef const int64_t* points = <int64_t*> address(own)
        cdef int64_t* out = <int64_t*> address(found)
        cdef int64_t* count = <int64_t*> address(counts)
        cdef Py_ssize_t first = 0, last = 0, filled, total = len(starts)
        while True:
            filled = 0
            while last < total and filled < AT_ONCE:
                if self.roots[0] >= 0:
                    count[last] = self.gather(self.roots[0], segment + 2 * last, points + 2 * last, gap, out + filled)
                filled += count[last]
                last += 1
            yield np.repeat(np.arange(first, last), counts[first:last]), found[:filled].copy()
            if last == total:
                return
            first = last

    cdef Search nearest_in(self, int64_t group, Vector place, double reach) noexcept nogil:
        cdef Search search = Search(place, Vector(0, 0, 0), reach * reach, place, -1)
        self.descend(self.roots[group], &search)
        return search

    cdef Vector normal(self, int64_t member) noexcept nogil:
        """Its length is twice the area."""
        cdef const int64_t* corner = self.corners + 3 * member
        return cross(minus(self.at[corner[1]], self.at[corner[0]]), minus(self.at[corner[2]], self.at[corner[0]]))

    cdef int32_t build(self, int32_t box, int64_t* order, Py_ssize_t count) noexcept nogil:
        """Returns the first box that is still free."""
        cdef Box* this = self.boxes + box
        cdef Py_ssize_t c, i, half
        self.fit(this, order, count)
        if count == 1:
            this.second = -1
            this.member = order[0]
            return box + 1
        this.member = -1
        for c in range(3):
            for i in range(1, count):
                if not self.has(order[i], self.corners[3 * order[0] + c]):
                    break
            else:
                this.member = self.corners[3 * order[0] + c]
        half = self.halve(this, order, count)
        this.second = self.build(box + 1, order, half)
        return self.build(this.second, order + half, count - half)

    cdef void fit(self, Box* box, const int64_t* order, Py_ssize_t count) noexcept nogil:
        cdef Vector side, longest = Vector(1e-100, 0, 0), normal = Vector(0, 0, 0), point
        cdef const int64_t* corner
        cdef Py_ssize_t i, c, axis
        for i in range(count):
            corner = self.corners + 3 * order[i]
            for c in range(3):
                side = minus(self.at[corner[c]], self.at[corner[(c + 1) % 3]])
                if dot(side, side) > dot(longest, longest):
                    longest = side
                    normal = self.normal(order[i])
        box.axes[0] = times(1 / norm(longest), longest)
        side = cross(normal, box.axes[0])
        if norm(side) <= 1e-9 * dot(longest, longest):  # a segment has no normal
            side = cross(Vector(0, 0, 1) if fabs(box.axes[0].z) < 0.7 else Vector(1, 0, 0), box.axes[0])
        box.axes[1] = times(1 / norm(side), side)
        box.axes[2] = cross(box.axes[0], box.axes[1])

        cdef Vector origin = self.at[self.corners[3 * order[0]]]
        cdef double[3] low = [0, 0, 0], high = [0, 0, 0]
        for i in range(count):
            for c in range(3):
                point = minus(self.at[self.corners[3 * order[i] + c]], origin)
                for axis in range(3):
                    low[axis] = min(low[axis], dot(point, box.axes[axis]))
                    high[axis] = max(high[axis], dot(point, box.axes[axis]))
        box.half = Vector((high[0] - low[0]) / 2, (high[1] - low[1]) / 2, (high[2] - low[2]) / 2)
        box.centre = origin
        for axis in range(3):
            box.centre = plus(box.centre, times((low[axis] + high[axis]) / 2, box.axes[axis]))

    cdef Py_ssize_t halve(self, const Box* box, int64_t* order, Py_ssize_t count) noexcept nogil:
        """Part the members where their middles spread most, and return how many come first."""
        cdef double low, high, widest = -1, cut = 0
        cdef Py_ssize_t i, axis, best = 0, half = 0
        for axis in range(3):
            low = INFINITY
            high = -INFINITY
            for i in range(count):
                low = min(low, self.middle(order[i], box.axes[axis]))
                high = max(high, self.middle(order[i], box.axes[axis]))
            if high - low > widest:
                widest = high - low
                cut = (low + high) / 2
                best = axis
        for i in range(count):
            if self.middle(order[i], box.axes[best]) < cut:
                order[i], order[half] = order[half], order[i]
                half += 1
        return half if 0 < half < count else count // 2

    cdef double middle(self, int64_t member, Vector axis) noexcept nogil:
        cdef const int64_t* corner = self.corners + 3 * member
        cdef double a = dot(self.at[corner[0]], axis), b = dot(self.at[corner[1]], axis), c = dot(self.at[corner[2]], axis)
        return (min(a, b, c) + max(a, b, c)) / 2

    cdef bint has(self, int64_t member, int64_t point) noexcept nogil:
        cdef const int64_t* corner = self.corners + 3 * member
        return corner[0] == point or corner[1] == point or corner[2] == point

    cdef void descend(self, int32_t box, Search* search) noexcept nogil:
        cdef const Box* this = self.boxes + box
        cdef const int64_t* corner
        if this.second < 0:
            corner = self.corners + 3 * this.member
            consider(search, this.member, foot_on(search.place, self.at[corner[0]], self.at[corner[1]], self.at[corner[2]]))
            return
        cdef int32_t near = box + 1, far = this.second
        cdef double to_near = square_to(self.boxes + near, search.place), to_far = square_to(self.boxes + far, search.place)
        if to_far < to_near:
            near, far = far, near
            to_near, to_far = to_far, to_near
        if to_near < search.square:
            self.descend(near, search)
        if to_far < search.square:
            self.descend(far, search)

    cdef Py_ssize_t gather(self, int32_t box, const Vector* ends, const int64_t* own, double gap, int64_t* found) noexcept nogil:
        cdef const Box* this = self.boxes + box
        if this.second < 0:
            found[0] = this.member
            return not (self.has(this.member, own[0]) or self.has(this.member, own[1])) and passes(this, ends, gap)
        if this.member == own[0] or this.member == own[1] or not passes(this, ends, gap):
            return 0
        cdef Py_ssize_t count = self.gather(box + 1, ends, own, gap, found)
        return count + self.gather(this.second, ends, own, gap, found + count)


cdef inline void consider(Search* search, int64_t member, Vector foot) noexcept nogil:
    cdef Vector way = minus(foot, search.place)
    cdef double square = dot(way, way), along = dot(way, search.tangent)
    cdef bint is_directed = dot(search.tangent, search.tangent) > 0
    cdef bint is_here = square <= 1e-24 * dot(foot, foot)
    if square < search.square and not (is_directed and (is_here or along * along >= ACROSS * ACROSS * square)):
        search.square = square
        search.foot = foot
        search.member = member


cdef inline double square_to(const Box* box, Vector place) noexcept nogil:
    cdef Vector way = minus(place, box.centre)
    cdef double x = max(fabs(dot(way, box.axes[0])) - box.half.x, 0)
    cdef double y = max(fabs(dot(way, box.axes[1])) - box.half.y, 0)
    cdef double z = max(fabs(dot(way, box.axes[2])) - box.half.z, 0)
    return x * x + y * y + z * z


cdef inline bint passes(const Box* box, const Vector* ends, double gap) noexcept nogil:
    """Whether a segment meets the box, grown by the gap."""
    cdef double enter = 0, leave = 1, start, step, half
    cdef int axis
    for axis in range(3):
        start = dot(minus(ends[0], box.centre), box.axes[axis])
        step = dot(minus(ends[1], ends[0]), box.axes[axis])
        half = (<const double*> &box.half)[axis] + gap
        if min(start, start + step) > half or max(start, start + step) < -half:
            return False
        if step:
            enter = max(enter, min((-half - start) / step, (half - start) / step))
            leave = min(leave, max((-half - start) / step, (half - start) / step))
    return enter <= leave


cdef inline Vector foot_on(Vector place, Vector a, Vector b, Vector c) noexcept nogil:
    """The nearest point of a triangle."""
    cdef Vector normal = cross(minus(b, a), minus(c, a)), best = a, foot, side
    cdef Vector[4] corners = [a, b, c, a]
    cdef bint is_flat = dot(normal, normal) == 0, is_over = not is_flat
    cdef double along
    cdef int i
    for i in range(3):
        side = minus(corners[i + 1], corners[i])
        if dot(side, side) > 0 and (is_flat or dot(cross(side, minus(place, corners[i])), normal) < 0):
            is_over = False
            along = min(max(dot(minus(place, corners[i]), side) / dot(side, side), 0), 1)
            foot = plus(corners[i], times(along, side))
            if dot(minus(foot, place), minus(foot, place)) < dot(minus(best, place), minus(best, place)):
                best = foot
    return minus(place, times(dot(minus(place, a), normal) / dot(normal, normal), normal)) if is_over else best
