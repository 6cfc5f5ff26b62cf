"""The shape of an exact factor, from the graph and an order alone: its elimination tree, heights and supernodes.

Vertices are named by their place in the order. A tree is the array of parents, with −1 at each root.

The graph comes in *runs* of consecutive vertices, so it need not be in memory at once. A run is a graph, the numbers
there of the run's lists, and the place in the order of each neighbour that those name.
"""

import numpy as np

from libc.stdint cimport int64_t

from ooc_ilu.kernels.graph cimport Adjacency, Graph

cdef enum:
    NONE = -1


def elimination_tree(int n, runs):
    """Liu's algorithm: the parent of j is the first row below the diagonal in column j of L."""
    result = np.full(n, NONE, np.int32)
    cdef int[::1] parent = result, ancestor = np.full(n, NONE, np.int32)
    cdef const int[::1] lists, position
    cdef Graph graph
    cdef Adjacency* g
    cdef int i = 0, j, above, at
    cdef int64_t k
    for graph, lists, position in runs:
        g = &graph.view
        with nogil:
            for at in range(lists.shape[0]):
                for k in range(g.starts[lists[at]], g.starts[lists[at] + 1]):
                    j = position[g.neighbours[k]]
                    while j < i:
                        above, ancestor[j] = ancestor[j], i
                        if above == NONE:
                            parent[j] = i
                            break
                        j = above
                i += 1
        graph = None  # before the next is read
    return result


def postorder(const int[::1] parent):
    """Each vertex's new place, such that every subtree is consecutive. Parents must follow their children."""
    cdef int n = parent.shape[0], v, end = n
    result = np.empty(n, np.int32)
    cdef int[::1] place = result, size = np.ones(n, np.int32)
    for v in range(n):
        if parent[v] != NONE:
            size[parent[v]] += size[v]
    for v in range(n - 1, -1, -1):  # once a vertex is placed, size[v] is where its remaining children end
        if parent[v] == NONE:
            place[v] = end - 1
            end -= size[v]
        else:
            place[v] = size[parent[v]] - 1
            size[parent[v]] -= size[v]
        size[v] = place[v]
    return result


def first_descendants(const int[::1] parent):
    """In a postordered tree, where each vertex's subtree starts."""
    result = np.arange(parent.shape[0], dtype=np.int32)
    cdef int[::1] first = result
    cdef int v
    for v in range(parent.shape[0]):
        if parent[v] != NONE:
            first[parent[v]] = min(first[parent[v]], first[v])
    return result


def column_heights(runs, const int[::1] weights, const int[::1] parent):
    """For a postordered tree: the weight of the rows below the diagonal in each column of L, and the first of each
    vertex and its neighbours.

    After Gilbert, Ng and Peyton (1994). Row i of L is a subtree. With +weight at each of its leaves, and −weight
    where successive leaves meet and at i, the sum over the descendants of j is the weight just if j is below i in it.
    """
    cdef int n = parent.shape[0]
    results = np.zeros(n, np.int64), np.arange(n, dtype=np.int32)
    cdef int64_t[::1] height = results[0]
    cdef int[::1] earliest = results[1]
    cdef const int[::1] first = first_descendants(parent), lists, position
    cdef int[::1] ancestor = np.arange(n, dtype=np.int32), last_leaf = np.full(n, NONE, np.int32)
    cdef Graph graph
    cdef Adjacency* g
    cdef int i, j = 0, meeting, v, at
    cdef int64_t k
    for graph, lists, position in runs:
        g = &graph.view
        with nogil:
            for at in range(lists.shape[0]):
                for k in range(g.starts[lists[at]], g.starts[lists[at] + 1]):
                    i = position[g.neighbours[k]]
                    earliest[j] = min(earliest[j], i)
                    if i < j or last_leaf[i] >= first[j]:
                        continue
                    meeting = i
                    if last_leaf[i] != NONE:
                        meeting = last_leaf[i]
                        while ancestor[meeting] != meeting:
                            ancestor[meeting] = ancestor[ancestor[meeting]]
                            meeting = ancestor[meeting]
                    height[j] += weights[i]
                    height[meeting] -= weights[i]
                    last_leaf[i] = j
                if parent[j] != NONE:
                    ancestor[j] = parent[j]
                j += 1
        graph = None
    for v in range(n):
        if parent[v] != NONE:
            height[parent[v]] += height[v]
    return results


def amalgamate(const int[::1] parent, const int[::1] weights, const int64_t[::1] height, double free_zeros,
               double share):
    """For each vertex, the last vertex of its supernode.

    A supernode joins its parent's if that stores at most `free_zeros` more zeros, the price of handling it apart, or
    if all the zeros stay under a `share` of the entries.
    """
    cdef int n = parent.shape[0], v, p
    result = np.arange(n, dtype=np.int32)
    cdef int[::1] top = result
    cdef double[::1] width = np.array(weights, float), zeros = np.zeros(n)
    cdef double more, joined
    for v in range(n):
        if (p := parent[v]) == NONE:
            continue
        more = width[v] * (width[p] + height[p] - height[v])
        joined = width[v] + width[p]
        if more <= free_zeros or zeros[v] + zeros[p] + more <= share * joined * (height[p] + joined / 2):
            top[v] = p
            width[p] = joined
            zeros[p] = zeros[v] + zeros[p] + more
    for v in range(n - 1, -1, -1):
        top[v] = top[top[v]]
    return result
