"""A small set of vertices that cuts a graph in two, by the multilevel method of Karypis and Kumar (1998).

The graph is coarsened by joining neighbours, the coarsest one is cut, and the cut is improved on each finer one.
"""

import numpy as np

from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from ooc_ilu.kernels.dense cimport address
from ooc_ilu.kernels.graph cimport Adjacency, Graph

cdef enum:
    CUT = 2         # the side of the separator's vertices; the two parts are 0 and 1
    COARSEST = 60   # vertices
    GROUP = 6       # vertices that are joined into one
    SEEDS = 4       # cuts tried on the coarsest graph
    RESTARTS = 3    # of everything below a thirtieth of the size, where that is cheap
    PATIENCE = 300  # moves that gain nothing before a pass ends


cdef struct Work:
    uint64_t random
    int64_t total, heaviest_side
    int64_t edges_left  # for the coarse graphs, which bounds the memory
    int restart_below
    int64_t[3] load     # the weight of each side
    int* cut            # the separator's vertices
    int cut_size
    int* log            # v where v left the separator, and ~v where it entered
    int* heap           # of separator vertices, by key
    int* place          # in the heap
    int64_t* key
    int heap_size


cdef inline int random_below(Work* w, int bound) noexcept nogil:
    w.random = w.random * 6364136223846793005ULL + 1442695040888963407ULL
    return <int> ((w.random >> 32) * bound >> 32)


# Improving a cut

cdef inline void lift(Work* w, int v, int at) noexcept nogil:
    while at and w.key[w.heap[(at - 1) >> 1]] < w.key[v]:
        w.heap[at] = w.heap[(at - 1) >> 1]
        w.place[w.heap[at]] = at
        at = (at - 1) >> 1
    w.heap[at], w.place[v] = v, at


cdef inline int pop(Work* w) noexcept nogil:
    cdef int top = w.heap[0], at = 0, child
    w.heap_size -= 1
    while (child := 2 * at + 1) < w.heap_size:
        child += child + 1 < w.heap_size and w.key[w.heap[child + 1]] > w.key[w.heap[child]]
        w.heap[at] = w.heap[child]
        w.place[w.heap[at]] = at
        at = child
    if at < w.heap_size:
        lift(w, w.heap[w.heap_size], at)
    return top


cdef inline int64_t keyed(int64_t gain, int clock) noexcept nogil:
    """Of equal gains the latest wins, so that a pass works its way along the cut."""
    return gain * 4294967296LL + clock


cdef inline void offer(Adjacency* g, unsigned char* side, Work* w, int v, int other, int clock) noexcept nogil:
    """Queue v by what the separator loses if v leaves it, and its neighbours on the other side enter."""
    cdef int64_t k, gain = g.weights[v]
    for k in range(g.starts[v], g.starts[v + 1]):
        if side[g.neighbours[k]] == other:
            gain -= g.weights[g.neighbours[k]]
    w.key[v] = keyed(gain, clock)
    w.heap_size += 1
    lift(w, v, w.heap_size - 1)


cdef inline double cost(Work* w) noexcept nogil:
    """The separator's weight, with a little for imbalance, and much for a side that is too heavy."""
    cdef double lean = <double> (w.load[0] - w.load[1]) / w.total
    return w.load[CUT] * (1 + 0.5 * lean * lean) + 2 * max(max(w.load[0], w.load[1]) - w.heaviest_side, 0)


cdef bint push_towards(Adjacency* g, unsigned char* side, Work* w, int to) noexcept nogil:
    """One pass of Fiduccia and Mattheyses: move separator vertices into `to`, and keep the best cut on the way."""
    cdef int other = 1 - to, logged = 0, kept = 0, idle = 0, clock = w.cut_size, i, u, v, x
    cdef int patience = min(2 * w.cut_size, <int> PATIENCE)
    cdef int64_t k, q, gain
    cdef double best = cost(w)
    w.heap_size = 0
    for i in range(w.cut_size):
        offer(g, side, w, w.cut[i], other, random_below(w, clock))
    while w.heap_size and idle < patience and w.load[to] + g.weights[w.heap[0]] <= w.heaviest_side:
        v = pop(w)
        side[v] = to
        w.log[logged] = v
        logged += 1
        w.load[CUT] -= g.weights[v]
        w.load[to] += g.weights[v]
        for k in range(g.starts[v], g.starts[v + 1]):
            u = g.neighbours[k]
            if side[u] != other:
                continue
            w.load[CUT] += g.weights[u]
            w.load[other] -= g.weights[u]
            gain = g.weights[u]
            clock += 1
            for q in range(g.starts[u], g.starts[u + 1]):
                x = g.neighbours[q]
                if side[x] == other:
                    gain -= g.weights[x]
                elif side[x] == CUT:
                    w.key[x] = keyed((w.key[x] >> 32) + g.weights[u], clock)
                    lift(w, x, w.place[x])
            side[u] = CUT
            w.log[logged] = ~u
            w.key[u] = keyed(gain, clock)
            logged += 1
            w.heap_size += 1
            lift(w, u, w.heap_size - 1)
        idle += 1
        if cost(w) < best:
            best = cost(w)
            kept = logged
            idle = 0

    for i in range(logged - 1, kept - 1, -1):
        v = w.log[i] if w.log[i] >= 0 else ~w.log[i]
        w.load[side[v]] -= g.weights[v]
        side[v] = CUT if w.log[i] >= 0 else other
        w.load[side[v]] += g.weights[v]
    x = 0
    for i in range(w.cut_size + kept):
        v = w.cut[i] if i < w.cut_size else ~w.log[i - w.cut_size]
        if v >= 0 and side[v] == CUT:
            w.cut[x] = v
            x += 1
    w.cut_size = x
    return kept > 0


cdef double improve(Adjacency* g, unsigned char* side, Work* w) noexcept nogil:
    """Returns the cost of the improved cut."""
    cdef int v, turn, failures = 0
    cdef int64_t second = 0, cut = 0
    w.cut_size = 0
    for v in range(g.n):
        second += g.weights[v] * (side[v] == 1)
        if side[v] == CUT:
            w.cut[w.cut_size] = v
            w.cut_size += 1
            cut += g.weights[v]
    w.load[0], w.load[1], w.load[CUT] = w.total - second - cut, second, cut
    cdef int lighter = w.load[1] < w.load[0]
    for turn in range(20):
        failures = 0 if push_towards(g, side, w, (lighter + turn) & 1) else failures + 1
        if failures == 2:
            break
    return cost(w)


cdef void grow(Adjacency* g, unsigned char* side, Work* w, int seed) noexcept nogil:
    """Breadth first from the seed until half is reached. The frontier is the cut."""
    cdef int head = 0, tail = 1, unseen = 0, v
    cdef int64_t k, inside = 0, outside = w.total - g.weights[seed]
    cdef int* queue = w.cut
    memset(side, 1, g.n)
    queue[0] = seed
    side[seed] = CUT
    while inside < outside:
        if head == tail:  # on to another component
            while side[unseen] != 1:
                unseen += 1
            queue[tail] = unseen
            side[unseen] = CUT
            tail += 1
            outside -= g.weights[unseen]
        v = queue[head]
        head += 1
        inside += g.weights[v]
        side[v] = 0
        for k in range(g.starts[v], g.starts[v + 1]):
            if side[g.neighbours[k]] == 1:
                queue[tail] = g.neighbours[k]
                side[g.neighbours[k]] = CUT
                tail += 1
                outside -= g.weights[g.neighbours[k]]


cdef int furthest_from(Adjacency* g, unsigned char* seen, Work* w, int seed) noexcept nogil:
    cdef int head = 0, tail = 1
    cdef int64_t k
    memset(seen, 0, g.n)
    w.cut[0] = seed
    seen[seed] = True
    while head < tail:
        for k in range(g.starts[w.cut[head]], g.starts[w.cut[head] + 1]):
            if not seen[g.neighbours[k]]:
                w.cut[tail] = g.neighbours[k]
                seen[g.neighbours[k]] = True
                tail += 1
        head += 1
    return w.cut[tail - 1]


# Coarsening

cdef int group_up(Adjacency* g, Work* w, int* group, int* members, int* firsts) noexcept nogil:
    """Join each vertex with its most strongly attached free neighbours. Returns the number of groups."""
    cdef int count = 0, filled = 0, i, j, u, v, best, size, lonely = -1
    cdef int64_t k, weight, heaviest = max(3 * w.total // (2 * COARSEST), 2)
    cdef float score, best_score
    cdef int* turn = w.heap
    for i in range(g.n):  # shuffled within short stretches: irregular groups, at no cost in locality
        j = i - random_below(w, (i & 255) + 1)
        turn[i] = turn[j]
        turn[j] = i
        group[i] = -1
    for i in range(g.n):
        v = turn[i]
        if group[v] >= 0:
            continue
        group[v] = count
        members[filled] = v
        firsts[count] = filled
        weight = g.weights[v]
        size = 1
        while size < GROUP:
            best, best_score = -1, 0
            for k in range(g.starts[v], g.starts[v + 1]):
                u = g.neighbours[k]
                if group[u] < 0 and weight + g.weights[u] <= heaviest:
                    score = <float> (g.strengths[k] if g.strengths else 1) / g.weights[u]
                    if score > best_score:
                        best, best_score = u, score
            if best < 0:
                break
            group[best] = count
            members[filled + size] = best
            weight += g.weights[best]
            size += 1
        filled += size
        if g.starts[v] == g.starts[v + 1] and lonely == count - 1 >= 0 and 2 * weight <= heaviest:
            group[v], lonely = count - 1, -1  # isolated vertices pair up
        else:
            lonely = count if g.starts[v] == g.starts[v + 1] else -1
            count += 1
    firsts[count] = filled
    return count


cdef void contract(Adjacency* g, Work* w, int* group, int* members, int* firsts, Adjacency* coarse) noexcept nogil:
    cdef int64_t* slot = w.key  # of each coarse neighbour in the list being made
    cdef int64_t k, count = 0, start
    cdef int c, i, v, u, weight
    memset(slot, -1, coarse.n * sizeof(int64_t))
    for c in range(coarse.n):
        start = coarse.starts[c] = count
        weight = 0
        for i in range(firsts[c], firsts[c + 1]):
            v = members[i]
            weight += g.weights[v]
            for k in range(g.starts[v], g.starts[v + 1]):
                u = group[g.neighbours[k]]
                if slot[u] >= start:
                    coarse.strengths[slot[u]] += g.strengths[k] if g.strengths else 1
                elif u != c:
                    slot[u] = count
                    coarse.neighbours[count] = u
                    coarse.strengths[count] = g.strengths[k] if g.strengths else 1
                    count += 1
        coarse.weights[c] = weight
    coarse.starts[coarse.n] = count


cdef double through_coarser(Adjacency* g, unsigned char* side, Work* w) noexcept nogil:
    """The cost of a cut that comes from a coarser graph, or −1 if there is none worth making."""
    cdef int64_t edges = g.starts[g.n]
    if g.n <= COARSEST or edges > w.edges_left:
        return -1
    # One block for everything, of which only the part that is used becomes resident.
    cdef char* block = <char*> malloc(8 * edges + 17 * (<int64_t> g.n + 2))
    if block == NULL:
        return -1
    cdef Adjacency coarse
    coarse.starts = <int64_t*> block
    coarse.weights = <int*> (coarse.starts + g.n + 1)
    coarse.neighbours = coarse.weights + g.n
    coarse.strengths = coarse.neighbours + edges
    cdef int* group = coarse.strengths + edges
    cdef unsigned char* coarse_side = <unsigned char*> (group + g.n)
    cdef double result = -1
    cdef int v
    coarse.n = group_up(g, w, group, w.cut, w.log)
    if coarse.n < 0.9 * g.n:
        contract(g, w, group, w.cut, w.log, &coarse)
        w.edges_left -= coarse.starts[coarse.n]
        best_cut(&coarse, coarse_side, w)
        w.edges_left += coarse.starts[coarse.n]
        for v in range(g.n):
            side[v] = coarse_side[group[v]]
        result = improve(g, side, w)
    free(block)
    return result


cdef double best_cut(Adjacency* g, unsigned char* side, Work* w) noexcept nogil:
    cdef int restart_below = w.restart_below, tries = RESTARTS if COARSEST < g.n <= restart_below else 1, turn = 0
    cdef unsigned char* trial = <unsigned char*> malloc(g.n)
    cdef double best = -1, found
    if tries > 1:
        w.restart_below = 0
    while turn < tries:
        found = through_coarser(g, trial if turn else side, w)
        if found < 0:
            tries = SEEDS
            grow(g, trial if turn else side, w, random_below(w, g.n))
            found = improve(g, trial if turn else side, w)
        if turn == 0 or found < best:
            best = found
            if turn:
                memcpy(side, trial, g.n)
        turn += 1
        if trial == NULL:
            break
    w.restart_below = restart_below
    free(trial)
    return best


def separate(Graph graph, double heaviest_share, bint multilevel, int end=-1):
    """For each vertex 0 or 1 for its part, or 2 in the separator; and the cost. Both follow from the graph alone.

    Without `multilevel`, the cut starts as a ring around one `end` of the graph, which it finds unless it is told. That
    is several times quicker, and on a regular grid it finds the oblique cuts, which are the best.
    """
    cdef Adjacency* g = &graph.view
    sides = np.empty(g.n, np.uint8)
    keys = np.empty(g.n, np.int64)
    lists = np.empty(5 * <int64_t> g.n + 1, np.int32)
    cdef unsigned char* side = <unsigned char*> address(sides)
    cdef Work w
    cdef double found
    cdef int v
    w.random = 1
    w.total = 0
    w.restart_below = g.n // 30
    w.key = <int64_t*> address(keys)
    w.cut = <int*> address(lists)
    w.heap = w.cut + g.n
    w.place = w.cut + 2 * <int64_t> g.n
    w.log = w.cut + 3 * <int64_t> g.n
    with nogil:
        for v in range(g.n):
            w.total += g.weights[v]
        w.heaviest_side = <int64_t> (heaviest_share * w.total)
        w.edges_left = g.starts[g.n] + 100_000
        if multilevel:
            found = best_cut(g, side, &w)
        else:
            grow(g, side, &w, furthest_from(g, side, &w, 0) if end < 0 else end)
            found = improve(g, side, &w)
    return sides, found
