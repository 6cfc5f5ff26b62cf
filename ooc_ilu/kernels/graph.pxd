from libc.stdint cimport int64_t


cdef struct Adjacency:
    int n
    int64_t* starts
    int* neighbours
    int* strengths  # of the edges; NULL if all are one
    int* weights    # of the vertices: how many unknowns each stands for


cdef class Graph:
    cdef Adjacency view
    cdef readonly object starts, neighbours, weights
