cdef extern from "packing.h" nogil:
    size_t packed_bytes(float scale, int length)
    void pack_rows(int rows, int length, float* x, float step, bint shared, float* scales, char** cursor)
    void widen_rows(int rows, int length, const float* scales, char** cursor, float* x)
    void packed_times(int rows, int length, int parts, const float* scales, char** cursor, const float* x, float* y,
                      float* work)
    void packed_transposed_times(int rows, int length, int parts, float sign, const float* scales, char** cursor,
                                 const float* x, float* y, float* work)
