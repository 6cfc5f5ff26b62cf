"""The left-looking LDU of many narrow panels in one call, so that a panel costs microseconds.

An unknown that cannot be a pivot in its own panel is adopted by its parent in the elimination tree, if that is in the
same bundle. Otherwise it stays deferred, for a later job to adopt.
"""

import numpy as np

cimport cython
from libc.string cimport memcpy

from ooc_ilu.kernels.dense cimport add_scalar, address, first_from, sort
from ooc_ilu.kernels.front cimport Front
from ooc_ilu.kernels.pivot_test cimport ACCEPT, DEFER, OVERFLOWS, SPLIT, PivotTest, PivotAction
from ooc_ilu.kernels.lines cimport Entries, Lines
from ooc_ilu.kernels.panel cimport Bundle, Coupling, Panel, View, Walk, step_forward
from ooc_ilu.kernels.update cimport update_from

from ooc_ilu.kernels.front import Overflow

cdef enum:
    NONE = -1
    WIDEST = 128  # with the unknowns that a panel adopts

WIDEST_IN_BUNDLE = WIDEST


cdef struct Link:
    int panel, following


cdef struct Planned:  # a panel that is yet to be made
    int first_link, last_link  # the list of the panels with rows among its columns
    int orphans                # the first deferred unknown that it is to adopt


cdef struct Column:
    int planned, group, line
    int sibling  # the next orphan of the same parent


@cython.final
cdef class Bundler:
    """One thread's workspace. `limit` bytes bound the panels that it holds, and again the lists that it keeps."""

    cdef PivotTest pivot_test
    cdef bint hermitian
    cdef double shift_real, shift_imag
    cdef object arrays, tables, held
    cdef const int[::1] starts
    cdef int lo, hi, rows_end, triangles
    cdef Py_ssize_t limit, held_bytes
    cdef char* values
    cdef int* indices
    cdef View* views
    cdef Link* links
    cdef int* updaters
    cdef Py_ssize_t values_used, values_room, indices_used, indices_room, views_used, views_room, links_used
    cdef Planned* planned
    cdef Column* columns[2]
    cdef Entries* groups[2]
    cdef bint overflowed
    cdef readonly int failure  # the position where the numbers overflowed, or −1

    def __init__(self, PivotTest pivot_test, Py_ssize_t limit, shift, bint hermitian):
        self.pivot_test = pivot_test
        self.triangles = pivot_test.triangles
        self.hermitian = hermitian
        self.limit = limit
        self.shift_real, self.shift_imag = shift.real, shift.imag
        self.values_room = limit // 2
        self.indices_room = limit // 24
        self.views_room = limit // (2 * sizeof(View))
        sizes = self.values_room, 4 * self.indices_room, sizeof(View) * self.views_room
        self.arrays = [np.empty(size, np.uint8) for size in (*sizes, 8 * self.indices_room, 4 * self.indices_room)]
        self.values = address(self.arrays[0])
        self.indices = <int*> address(self.arrays[1])
        self.views = <View*> address(self.arrays[2])
        self.links = <Link*> address(self.arrays[3])
        self.updaters = <int*> address(self.arrays[4])

    def open(self, const int[::1] starts, int rows_end, list lines):
        """Start on the panels between these starts. `lines` has, for each triangle, the parts of the matrix for them."""
        cdef int count = starts.shape[0] - 1, p, i, triangle, group
        cdef const int[::1] numbers
        self.starts = starts
        self.lo = starts[0]
        self.hi = starts[count]
        self.rows_end = rows_end
        self.values_used = self.indices_used = self.views_used = self.links_used = self.held_bytes = 0
        self.overflowed = False
        self.failure = NONE
        self.held = [lines]
        self.tables = [np.full(3 * count, NONE, np.int32)]
        self.planned = <Planned*> address(self.tables[0])
        self.pivot_test.reserve(WIDEST)
        for triangle in range(self.triangles):
            self.tables += [np.empty(4 * (self.hi - self.lo), np.int32), np.empty(len(lines[triangle]) * sizeof(Entries), "B")]
            self.columns[triangle] = <Column*> address(self.tables[1 + 2 * triangle])
            self.groups[triangle] = <Entries*> address(self.tables[2 + 2 * triangle])
            for group, (source, numbers, part) in enumerate(lines[triangle]):
                self.groups[triangle][group] = (<Lines?> source).entries
                p = part.start
                for i in range(numbers.shape[0]):
                    self.columns[triangle][p + i].group, self.columns[triangle][p + i].line = group, numbers[i]
        for p in range(count):
            for i in range(starts[p] - self.lo, starts[p + 1] - self.lo):
                self.columns[0][i].planned = p

    def admit(self, list panels):
        """Take in, of these earlier panels in order, those that reach the open ones."""
        cdef Panel panel
        cdef Walk walk
        for panel in panels:
            walk = panel.walk(0)
            if walk.shapes == NULL:
                self.held.append(panel)
                self.held_bytes += panel.nbytes
                self.pivot_test.reserve(panel.width)
            if self.held_bytes > self.limit or panel.layout == "graded":
                raise Overflow
            with nogil:
                while step_forward(&walk) and not self.overflowed:
                    if self.reaches(&walk.view.lower) or self.reaches(&walk.view.upper):
                        if walk.shapes:
                            self.copy_in(&walk.view)
                        self.enlist(&walk.view)
            if self.overflowed:
                raise Overflow

    def run(self, int level_end, const int[::1] delays):
        """The bundle, or None if all its unknowns are deferred or there is a `failure`.

        `delays` has for each panel how many unknowns it may defer.
        """
        cdef int[WIDEST] unknowns
        cdef int p, i, width, orphan
        cdef Py_ssize_t admitted = self.views_used, first_value = self.values_used
        cdef unsigned char* deferred = self.pivot_test.first.deferred
        self.pivot_test.level_end = level_end
        with nogil:
            for p in range(self.starts.shape[0] - 1):
                width = 0
                orphan = self.planned[p].orphans
                while orphan != NONE and width + self.starts[p + 1] - self.starts[p] < WIDEST:
                    unknowns[width] = orphan
                    width += 1
                    orphan = self.columns[0][orphan - self.lo].sibling
                sort(unknowns, width)
                for i in range(self.starts[p], self.starts[p + 1]):
                    unknowns[width] = i
                    width += 1
                self.pivot_test.room = delays[p]
                if width:
                    self.eliminate(unknowns, width, self.starts[p + 1])
                if self.overflowed or self.failure != NONE:
                    break
            for i in range(self.lo, self.hi if self.overflowed else self.lo):
                deferred[i] = False
        self.held = None
        if self.overflowed:
            raise Overflow
        return self.bundle(admitted, first_value) if self.views_used > admitted and self.failure == NONE else None

    cdef void eliminate(self, int* unknowns, int width, int ahead) noexcept nogil:
        cdef unsigned char* deferred = self.pivot_test.first.deferred
        cdef int[WIDEST] parts
        cdef int i, count = 0, other
        self.assemble(unknowns, width, ahead)
        if self.overflowed or self.failure != NONE:
            return
        cdef PivotAction action = self.pivot_test.decide()
        for i in range(width):
            deferred[unknowns[i]] = action != ACCEPT
        if action == ACCEPT:
            self.store(unknowns, width)
        elif action == SPLIT:
            for i in range(width):
                count += self.pivot_test.stable[i]
            count, other = 0, count
            for i in range(width):
                if self.pivot_test.stable[i]:
                    parts[count] = unknowns[i]
                    count += 1
                else:
                    parts[other] = unknowns[i]
                    other += 1
            self.eliminate(parts, count, ahead)
            self.eliminate(parts + count, width - count, ahead)
        elif action == DEFER:
            self.hand_up(unknowns, width, ahead)
        else:
            self.failure = unknowns[0]

    cdef void assemble(self, int* unknowns, int width, int ahead) noexcept nogil:
        cdef int i, link, count = 0, last = NONE, homes = 0
        for i in range(width):
            if self.columns[0][unknowns[i] - self.lo].planned != last:
                last = self.columns[0][unknowns[i] - self.lo].planned
                homes += 1
                link = self.planned[last].first_link
                while link != NONE:
                    self.updaters[count] = self.links[link].panel
                    link = self.links[link].following
                    count += 1
        if homes > 1:
            sort(self.updaters, count)
        self.assemble_side(self.pivot_test.first, 0, unknowns, width, ahead, count)
        if self.triangles == 2:
            self.assemble_side(self.pivot_test.second, 1, unknowns, width, ahead, count)

    cdef void assemble_side(self, Front front, int triangle, int* unknowns, int width, int ahead,
                            int count) noexcept nogil:
        cdef int i
        cdef Column* column
        cdef View view
        front.begin(width, ahead, self.rows_end, unknowns)
        if front.overflowed:
            self.overflowed = True
            return
        for i in range(width):
            column = self.columns[triangle] + unknowns[i] - self.lo
            front.add_line(self.groups[triangle] + column.group, column.line, unknowns[i], i)
            add_scalar(front.kind, self.shift_real, self.shift_imag, front.values + i * (front.stride + front.size))
        for i in range(count):
            if i == 0 or self.updaters[i] != self.updaters[i - 1]:
                view = self.views[self.updaters[i]]
                if triangle:
                    view.lower, view.upper, view.op_pivot = view.upper, view.lower, b"T"
                update_from(front, &view)
        self.overflowed |= front.overflowed

    cdef void hand_up(self, int* unknowns, int width, int ahead) noexcept nogil:
        cdef int i, parent = self.hi
        for i in range(width, self.pivot_test.first.count):
            if ahead <= self.pivot_test.first.row[i] < parent:
                parent = self.pivot_test.first.row[i]
        for i in range(width, self.pivot_test.second.count):
            if ahead <= self.pivot_test.second.row[i] < parent:
                parent = self.pivot_test.second.row[i]
        if parent < self.hi:
            parent = self.columns[0][parent - self.lo].planned
            for i in range(width):
                self.columns[0][unknowns[i] - self.lo].sibling = self.planned[parent].orphans
                self.planned[parent].orphans = unknowns[i]

    cdef void store(self, int* unknowns, int width) noexcept nogil:
        cdef View view
        cdef int last = self.triangles - 1
        view.kind = self.pivot_test.kind
        view.width = width
        view.columns = unknowns
        view.pivot = self.pivot_test.inverse
        view.growth = NULL
        view.op_pivot = b"N"
        view.op_upper = b"C" if self.hermitian else b"T"
        view.lower = Coupling(self.pivot_test.counts[0], self.pivot_test.rows[0], NULL, NULL, NULL)
        view.upper = Coupling(self.pivot_test.counts[last], self.pivot_test.rows[last], NULL, NULL, NULL)
        self.copy_in(&view)
        if not self.overflowed:
            self.pivot_test.first.copy_rows(&view.lower)
            if self.triangles == 2:
                self.pivot_test.second.copy_rows(&view.upper)
            self.enlist(&view)

    cdef void copy_in(self, View* view) noexcept nogil:
        """Move the view to a copy in our own arrays. A coupling without values only gets room for them."""
        cdef Py_ssize_t stride = view.width * self.pivot_test.first.size
        cdef Py_ssize_t height = view.width + view.lower.count + (view.upper.count if self.triangles == 2 else 0)
        if self.values_used + height * stride > self.values_room or self.indices_used + height > self.indices_room:
            self.overflowed = True
            return
        cdef Coupling pivot = Coupling(view.width, view.columns, view.pivot, NULL, NULL)
        self.append(&pivot, stride)
        view.columns, view.pivot = pivot.rows, pivot.values
        self.append(&view.lower, stride)
        if self.triangles == 2:
            self.append(&view.upper, stride)
        else:
            view.upper = view.lower

    cdef void append(self, Coupling* rows, Py_ssize_t stride) noexcept nogil:
        memcpy(self.indices + self.indices_used, rows.rows, rows.count * sizeof(int))
        if rows.values:
            memcpy(self.values + self.values_used, rows.values, rows.count * stride)
        rows.rows = self.indices + self.indices_used
        rows.values = self.values + self.values_used
        self.indices_used += rows.count
        self.values_used += rows.count * stride

    cdef bint reaches(self, Coupling* rows) noexcept nogil:
        cdef int i = first_from(rows.rows, rows.count, self.lo)
        return i < rows.count and rows.rows[i] < self.hi

    cdef void enlist(self, View* view) noexcept nogil:
        """Note the panel with each planned one that it has rows in."""
        cdef int triangle, i
        cdef Coupling* rows
        cdef Planned* target
        if self.overflowed or self.views_used == self.views_room:
            self.overflowed = True
            return
        for triangle in range(self.triangles):
            rows = &view.upper if triangle else &view.lower
            i = first_from(rows.rows, rows.count, self.lo)
            while i < rows.count and rows.rows[i] < self.hi:
                target = self.planned + self.columns[0][rows.rows[i] - self.lo].planned
                i += 1
                if target.last_link != NONE and self.links[target.last_link].panel == self.views_used:
                    continue
                if self.links_used == self.indices_room:
                    self.overflowed = True
                    return
                self.links[self.links_used] = Link(self.views_used, NONE)
                if target.last_link == NONE:
                    target.first_link = self.links_used
                else:
                    self.links[target.last_link].following = self.links_used
                target.last_link = self.links_used
                self.links_used += 1
        self.views[self.views_used] = view[0]
        self.views_used += 1

    cdef Bundle bundle(self, Py_ssize_t first, Py_ssize_t first_value):
        cdef Py_ssize_t i, width = 0, lower = 0, upper = 0, count
        cdef View* view
        for i in range(first, self.views_used):
            view = self.views + i
            width += view.width
            lower += view.lower.count
            upper += view.upper.count
        counts = (lower, upper)[:self.triangles]
        cdef Front front = self.pivot_test.first
        values = np.empty((self.values_used - first_value) // front.size, front.storage.dtype)
        indices = np.empty(width + sum(counts) + (self.views_used - first) * (1 + self.triangles), np.int32)
        cdef char* out = address(values)
        cdef int* columns = <int*> address(indices)
        cdef int* rows = columns + width
        cdef int* shape = rows + lower + (upper if self.triangles == 2 else 0)
        with nogil:
            memcpy(out, self.values + first_value, self.values_used - first_value)
            for i in range(first, self.views_used):
                view = self.views + i
                count = view.lower.count + (view.upper.count if self.triangles == 2 else 0)
                memcpy(columns, view.columns, view.width * sizeof(int))
                memcpy(rows, view.lower.rows, count * sizeof(int))
                shape[self.triangles], shape[0], shape[1] = view.upper.count, view.width, view.lower.count
                columns += view.width
                rows += count
                shape = shape + 1 + self.triangles
        return Bundle(values, indices, width, counts, self.hermitian)
