"""The local operations of remeshing, one after another: split, collapse, flip and relax.

Any number of triangles may share an edge. *Features* are the edges that must stay, and they cut the surface into smooth
*sheets*. No operation leaves a triangle that tilts or strays from its sheet of the original surface.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, cos, sqrt
from libc.stdint cimport int64_t

from ooc_ilu.em.kernels.nearness cimport BoxTree, Search
from ooc_ilu.em.kernels.triangles cimport Vector, cross, dot, minus, norm, plus, times
from ooc_ilu.kernels.dense cimport address

cdef double FREE = -1  # the turn of a point on no feature, and the bend of a side that is none
cdef double STRAIGHT = 1e-5  # radians
cdef int FLIPS = 200  # for each triangle, at most: on a curved sheet they might go round in circles


cdef struct Change:  # of some triangles, by one operation
    bint is_flat
    double before, after  # the worst quality


@cython.final
cdef class Surgery:
    """It changes the arrays of a `Surface` in place, which have `spare` rows at their ends for the splits.

    A corner is 3 t + c, and the side that faces it has the same number. A triangle that has gone has the sheet −1.
    """

    cdef tuple arrays
    cdef BoxTree original
    cdef const double* tolerances  # of the original's facets
    cdef double tilt
    cdef readonly int64_t point_count, triangle_count
    cdef Vector* at
    cdef double* turns
    cdef double* sizes
    cdef double* slack
    cdef int64_t* point
    cdef int64_t* sheets
    cdef double* bends
    cdef int64_t* first  # the corners at each point form a list
    cdef int64_t* following
    cdef int64_t* valences
    cdef int64_t* marks
    cdef int64_t mark

    def __init__(self, surface, BoxTree original, tolerances, double tilt, Py_ssize_t spare_points=0, Py_ssize_t spare_triangles=0):
        self.point_count = len(surface.points) - spare_points
        self.triangle_count = len(surface.triangles) - spare_triangles
        lists = np.full(len(surface.points), -1, np.int64), np.empty(surface.triangles.size, np.int64)
        counts = np.zeros((2, len(surface.points)), np.int64)
        self.arrays = surface, tolerances, lists, counts
        self.original = original
        self.tolerances = <double*> address(tolerances)
        self.tilt = tilt
        self.at = <Vector*> address(surface.points)
        self.turns = <double*> address(surface.turns)
        self.sizes = <double*> address(surface.sizes)
        self.slack = <double*> address(surface.slack)
        self.point = <int64_t*> address(surface.triangles)
        self.sheets = <int64_t*> address(surface.sheets)
        self.bends = <double*> address(surface.bends)
        self.first = <int64_t*> address(lists[0])
        self.following = <int64_t*> address(lists[1])
        self.valences = <int64_t*> address(counts[0])
        self.marks = <int64_t*> address(counts[1])
        cdef int64_t corner
        for corner in range(3 * self.triangle_count):
            self.attach(corner, self.point[corner])

    def split(self, ends, shares):
        """Cut each edge (k, 2), in this order, at that share of the way from its first end."""
        cdef const int64_t* end = <int64_t*> address(ends)
        cdef const double* share = <double*> address(shares)
        cdef Py_ssize_t i
        for i in range(len(ends)):
            self.cut(end[2 * i], end[2 * i + 1], share[i])

    def collapse(self, ends, double short, double long):
        """Merge the ends of those edges that are under `short` times their size. Returns the points that are left."""
        kept = np.full(len(ends), -1, np.int64)
        cdef int64_t* left = <int64_t*> address(kept)
        cdef const int64_t* end = <int64_t*> address(ends)
        cdef int64_t a, b
        cdef Py_ssize_t i
        for i in range(len(ends)):
            a = end[2 * i]
            b = end[2 * i + 1]
            if self.valences[a] > self.valences[b]:
                a, b = b, a
            if self.side_between(a, b) >= 0 and self.stretch(a, b) < short:
                left[i] = b if self.merge(a, b, long) else a if self.merge(b, a, long) else -1
        return kept[kept >= 0]

    def flip(self):
        """Flip edges towards Delaunay's triangulation, in which the two angles that face one add up to 180° at most."""
        cdef int64_t count = self.triangle_count, head = 0, tail = count, t, other, changed, c
        waiting = np.arange(count, dtype=np.int64)
        listed = np.ones(count, np.int64)
        cdef int64_t* queue = <int64_t*> address(waiting)
        cdef int64_t* is_listed = <int64_t*> address(listed)
        while head < tail < FLIPS * count:
            t = queue[head % count]
            head += 1
            is_listed[t] = False
            for c in range(3):
                other = self.turn_over(3 * t + c)
                if other < 0:
                    continue
                for changed in (t, other):
                    if not is_listed[changed]:
                        is_listed[changed] = True
                        queue[tail % count] = changed
                        tail += 1
                break

    def relax(self):
        """Move a free point to the centre of its area, and one on a straight feature between its neighbours."""
        cdef int64_t p
        for p in range(self.point_count):
            if not self.valences[p]:
                continue
            if self.turns[p] == FREE:
                if not self.move(p, self.on_sheet(p, self.centre_of(p))):
                    self.move(p, self.on_sheet(p, self.at[p]))
            elif self.turns[p] < STRAIGHT:
                self.slide(p)

    cdef void attach(self, int64_t corner, int64_t p) noexcept nogil:
        self.point[corner] = p
        self.following[corner] = self.first[p]
        self.first[p] = corner
        self.valences[p] += 1

    cdef void detach(self, int64_t corner) noexcept nogil:
        cdef int64_t* link = self.first + self.point[corner]
        while link[0] != corner:
            link = self.following + link[0]
        link[0] = self.following[corner]
        self.valences[self.point[corner]] -= 1

    cdef inline int64_t side_towards(self, int64_t corner, int64_t p) noexcept nogil:
        """The side from a corner to a point of the same triangle, or −1."""
        if self.point[turned(corner, 1)] == p:
            return turned(corner, 2)
        return turned(corner, 1) if self.point[turned(corner, 2)] == p else -1

    cdef int64_t side_between(self, int64_t a, int64_t b, int64_t apart_from=-1) noexcept nogil:
        if self.valences[a] > self.valences[b]:
            a, b = b, a
        cdef int64_t corner = self.first[a], side
        while corner >= 0:
            side = self.side_towards(corner, b)
            if side >= 0 and side != apart_from:
                return side
            corner = self.following[corner]
        return -1

    cdef void set_bend(self, int64_t a, int64_t b, double bend) noexcept nogil:
        cdef int64_t corner = self.first[a], side
        while corner >= 0:
            side = self.side_towards(corner, b)
            if side >= 0:
                self.bends[side] = bend
            corner = self.following[corner]

    cdef inline double stretch(self, int64_t a, int64_t b) noexcept nogil:
        return norm(minus(self.at[a], self.at[b])) / sqrt(self.sizes[a] * self.sizes[b])

    cdef void cut(self, int64_t a, int64_t b, double share) noexcept nogil:
        cdef int64_t new = self.point_count, side = self.side_between(a, b), at_a, at_b, copy, c
        self.point_count += 1
        self.at[new] = plus(self.at[a], times(share, minus(self.at[b], self.at[a])))
        self.turns[new] = FREE if self.bends[side] == FREE else 0
        self.sizes[new] = (1 - share) * self.sizes[a] + share * self.sizes[b]
        self.slack[new] = min(self.slack[a], self.slack[b])
        while side >= 0:
            at_a = turned(side, 1 if self.point[turned(side, 1)] == a else 2)
            at_b = turned(side, 2 if self.point[turned(side, 1)] == a else 1)
            copy = 3 * (self.triangle_count - side // 3)  # from a corner to that of the new triangle, at b
            self.sheets[self.triangle_count] = self.sheets[side // 3]
            self.triangle_count += 1
            for c in range(side - side % 3, side - side % 3 + 3):
                self.attach(c + copy, new if c == at_a else self.point[c])
                self.bends[c + copy] = FREE if c == at_b else self.bends[c]
            self.detach(at_b)
            self.attach(at_b, new)
            self.bends[at_a] = FREE
            side = self.side_between(a, b)

    cdef int64_t next_on_feature(self, int64_t p, int64_t previous) noexcept nogil:
        cdef int64_t corner = self.first[p], turn
        while corner >= 0:
            for turn in range(1, 3):
                if self.bends[turned(corner, 3 - turn)] != FREE and self.point[turned(corner, turn)] != previous:
                    return self.point[turned(corner, turn)]
            corner = self.following[corner]
        return -1

    cdef bint merge(self, int64_t gone, int64_t kept, double long) noexcept nogil:
        cdef int64_t beyond = -1, corner, side, c
        cdef double bend = self.bends[self.side_between(gone, kept)], onward
        if self.turns[gone] != FREE:  # it may only slide along its feature, which turns little there
            if bend == FREE or self.turns[gone] == INFINITY:
                return False
            beyond = self.next_on_feature(gone, kept)
            bend += self.turns[gone] + self.bends[self.side_between(gone, beyond)]
            if bend > 2 * self.tilt or bend * norm(minus(self.at[beyond], self.at[kept])) > 6 * self.slack[gone]:
                return False
            side = self.side_between(kept, beyond)
            if side >= 0 and self.bends[side] != FREE:
                return False
        if self.stretches(gone, kept, long) or self.pinches(gone, kept) or not self.may_move(gone, self.at[kept], kept, 0.4):
            return False

        while self.first[gone] >= 0:
            corner = self.first[gone]
            if self.side_towards(corner, kept) < 0:
                self.detach(corner)
                self.attach(corner, kept)
                continue
            for c in range(3):
                self.detach(turned(corner, c))
            self.sheets[corner // 3] = -1
            # The edge that takes the place of this triangle is the feature that its far side was.
            onward = self.bends[corner]
            if onward != FREE:
                self.set_bend(self.point[self.side_towards(corner, kept)], gone, onward)
                self.set_bend(self.point[self.side_towards(corner, kept)], kept, onward)
        if beyond >= 0:
            self.set_bend(beyond, kept, bend)
            self.slack[kept] = min(self.slack[kept], self.slack[gone])
        return True

    cdef bint stretches(self, int64_t gone, int64_t kept, double long) noexcept nogil:
        """Whether an edge would become too long. One that is yet to be split anyway may grow a little."""
        cdef int64_t corner = self.first[gone], turn, other
        cdef double before
        while corner >= 0:
            for turn in range(1, 3):
                other = self.point[turned(corner, turn)]
                before = self.stretch(gone, other)
                if self.stretch(kept, other) > max(long, before * (1.2 if before > 2 else 1.001)):
                    return True
            corner = self.following[corner]
        return False

    cdef bint pinches(self, int64_t gone, int64_t kept) noexcept nogil:
        """Whether the two have a neighbour in common that is in no triangle with both, or a tetrahedron would go flat."""
        cdef int64_t corner = self.first[gone], side, turn, other, shared
        self.mark += 1
        while corner >= 0:
            side = self.side_towards(corner, kept)
            if side >= 0:
                self.marks[self.point[side]] = self.mark
            corner = self.following[corner]
        corner = self.first[gone]
        while corner >= 0:
            shared = 0
            for turn in range(1, 3):
                other = self.point[turned(corner, turn)]
                if self.marks[other] == self.mark:
                    shared += 1
                elif other != kept and self.side_between(other, kept) >= 0:
                    return True
            if shared == 2 and self.is_triangle(self.point[turned(corner, 1)], self.point[turned(corner, 2)], kept):
                return True
            corner = self.following[corner]
        return False

    cdef bint is_triangle(self, int64_t a, int64_t b, int64_t c) noexcept nogil:
        cdef int64_t corner = self.first[a]
        while corner >= 0 and (self.side_towards(corner, b) < 0 or self.side_towards(corner, c) < 0):
            corner = self.following[corner]
        return corner >= 0

    cdef int64_t turn_over(self, int64_t side) noexcept nogil:
        """Flip the edge a b between the apexes c and d, if that is better. Returns the other triangle, or −1."""
        if self.bends[side] != FREE:
            return -1
        cdef int64_t c = self.point[side], a = self.point[turned(side, 1)], b = self.point[turned(side, 2)]
        cdef int64_t twin = self.side_between(a, b, side), d = self.point[twin]
        cdef Vector A = self.at[a], B = self.at[b], C = self.at[c], D = self.at[d]
        cdef Vector first = cross(minus(A, C), minus(B, C)), second = cross(minus(B, D), minus(A, D))
        cdef double sine = norm(first) * dot(minus(A, D), minus(B, D)) + norm(second) * dot(minus(A, C), minus(B, C))
        if sine >= -1e-6 * (norm(first) + norm(second)) * dot(minus(A, B), minus(A, B)) or self.side_between(c, d) >= 0:
            return -1
        cdef Change change = Change(True, min(quality(C, A, B), quality(D, B, A)), 1)
        cdef Vector normal = plus(first, second)
        if not (record(&change, normal, C, A, D) and record(&change, normal, D, B, C)) or change.after < 0.1 * change.before:
            return -1
        if not (change.is_flat or (self.follows(side // 3, C, A, D) and self.follows(side // 3, D, B, C))):
            return -1
        self.bends[side] = self.bends[turned(twin, 1)]
        self.bends[twin] = self.bends[turned(side, 1)]
        self.bends[turned(side, 1)] = self.bends[turned(twin, 1)] = FREE
        self.detach(turned(side, 2))
        self.attach(turned(side, 2), d)
        self.detach(turned(twin, 2))
        self.attach(turned(twin, 2), c)
        return twin // 3

    cdef Vector centre_of(self, int64_t p) noexcept nogil:
        cdef Vector total = Vector(0, 0, 0), a, b
        cdef double weight, weights = 0, size
        cdef int64_t corner = self.first[p], q, r
        while corner >= 0:
            q = self.point[turned(corner, 1)]
            r = self.point[turned(corner, 2)]
            a = minus(self.at[q], self.at[p])
            b = minus(self.at[r], self.at[p])
            size = self.sizes[p] + self.sizes[q] + self.sizes[r]
            weight = norm(cross(a, b)) / (size * size * size)
            total = plus(total, times(weight / 3, plus(a, b)))
            weights += weight
            corner = self.following[corner]
        return plus(self.at[p], times(1 / weights, total)) if weights else self.at[p]

    cdef Vector on_sheet(self, int64_t p, Vector place) noexcept nogil:
        return self.original.nearest_in(self.sheets[self.first[p] // 3], place, INFINITY).foot

    cdef void slide(self, int64_t p) noexcept nogil:
        cdef int64_t a = self.next_on_feature(p, -1), b = self.next_on_feature(p, a)
        if self.bends[self.side_between(p, a)] + self.bends[self.side_between(p, b)] > STRAIGHT:
            return
        cdef double share = sqrt(self.sizes[a]) / (sqrt(self.sizes[a]) + sqrt(self.sizes[b]))
        cdef Vector between = plus(self.at[a], times(share, minus(self.at[b], self.at[a])))
        self.move(p, times(0.5, plus(self.at[p], between)))

    cdef bint move(self, int64_t p, Vector place) noexcept nogil:
        if not self.may_move(p, place, -1, 0.8):
            return False
        self.at[p] = place
        return True

    cdef bint may_move(self, int64_t p, Vector place, int64_t onto, double worse) noexcept nogil:
        """Whether the triangles at p, but for those with the point `onto`, neither fold nor thin much nor stray."""
        cdef Change change = Change(True, 0.7, 1)
        cdef int64_t corner = self.first[p]
        cdef Vector a, b
        while corner >= 0:
            a = self.at[self.point[turned(corner, 1)]]
            b = self.at[self.point[turned(corner, 2)]]
            change.before = min(change.before, quality(self.at[p], a, b))
            if self.side_towards(corner, onto) < 0:
                if not record(&change, cross(minus(a, self.at[p]), minus(b, self.at[p])), place, a, b):
                    return False
            corner = self.following[corner]
        if change.after < worse * change.before:
            return False
        corner = -1 if change.is_flat else self.first[p]
        while corner >= 0:
            a = self.at[self.point[turned(corner, 1)]]
            b = self.at[self.point[turned(corner, 2)]]
            if self.side_towards(corner, onto) < 0 and not self.follows(corner // 3, place, a, b):
                return False
            corner = self.following[corner]
        return True

    cdef bint follows(self, int64_t t, Vector a, Vector b, Vector c) noexcept nogil:
        """Whether a triangle in the sheet of t agrees with the original, near each corner and at its centroid."""
        cdef Vector centroid = times(1.0 / 3, plus(plus(a, b), c)), normal = cross(minus(b, a), minus(c, a)), true
        cdef Vector[4] corners = [a, b, c, centroid]
        cdef double reach = norm(minus(a, centroid)) + norm(minus(b, centroid))
        cdef Search found
        cdef int i
        for i in range(4):
            found = self.original.nearest_in(self.sheets[t], plus(times(0.8, corners[i]), times(0.2, centroid)), reach)
            if found.member < 0 or sqrt(found.square) > self.tolerances[found.member]:
                return False
            true = self.original.normal(found.member)
            if dot(normal, true) < cos(self.tilt) * norm(normal) * norm(true):
                return False
        return True


cdef inline int64_t turned(int64_t corner, int64_t turn) noexcept nogil:
    return corner - corner % 3 + (corner + turn) % 3


cdef inline double quality(Vector a, Vector b, Vector c) noexcept nogil:
    """1 if the triangle is equilateral, and 0 if it has no area."""
    cdef Vector u = minus(b, a), v = minus(c, a), w = minus(c, b)
    return sqrt(12) * norm(cross(u, v)) / (dot(u, u) + dot(v, v) + dot(w, w))


cdef inline bint record(Change* change, Vector old_normal, Vector a, Vector b, Vector c) noexcept nogil:
    """Add a new triangle to a change. Returns whether it faces about the way that the old one did."""
    cdef Vector normal = cross(minus(b, a), minus(c, a))
    cdef double cosine = dot(normal, old_normal) / (norm(normal) * norm(old_normal))
    change.is_flat &= cosine > 1 - 1e-11
    change.after = min(change.after, quality(a, b, c))
    return cosine > 0.5 and change.after > 1e-8
