"""The work of lumps.h on a strip of functions, with its scratch space."""

import numpy as np

from libc.stdint cimport int32_t

from ooc_ilu.kernels.dense cimport address

cdef extern from "lumps.h" nogil:
    enum: LANES

    ctypedef struct Weights:
        const int32_t* starts
        const int32_t* indices
        const float* parts

    ctypedef struct Strip:
        int functions, sources
        Weights by_function, by_lump
        const int32_t* source_lumps
        const int32_t* source_of
        const float* places
        const float* self_terms
        float core
        float* green
        float* fields
        float* entries

    void add_strip(const Strip* strip, int lumps)


def strip_of(Py_ssize_t first, Py_ssize_t last, by_function, by_lump, places, self_terms, float core):
    """Σ (J·J′ − q q′) G between all functions and those from `first` to `last`, in single precision."""
    starts = by_function.starts[first : last + 1]
    source_lumps, indices = np.unique(by_function.indices[starts[0] : starts[len(starts) - 1]], return_inverse=True)
    own = starts - starts[0], indices.astype(np.int32), by_function.parts[starts[0] :]
    source_of = np.full(len(places), -1, np.int32)
    source_of[source_lumps] = np.arange(len(source_lumps))
    green = np.empty(2 * LANES * len(source_lumps), np.float32)
    fields = np.empty(8 * LANES * (last - first), np.float32)
    entries = np.zeros((len(by_function.starts) - 1, last - first), np.complex64)
    cdef Strip strip = Strip(
        last - first, len(source_lumps), weights_of(own), weights_of(by_lump), <int32_t*> address(source_lumps),
        <int32_t*> address(source_of), <float*> address(places), <float*> address(self_terms), core,
        <float*> address(green), <float*> address(fields), <float*> address(entries),
    )
    cdef int lumps = len(places)
    with nogil:
        add_strip(&strip, lumps)
    return entries


cdef Weights weights_of(arrays) except *:
    starts, indices, parts = arrays
    return Weights(<int32_t*> address(starts), <int32_t*> address(indices), <float*> address(parts))
