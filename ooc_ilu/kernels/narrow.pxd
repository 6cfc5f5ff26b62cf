cdef extern from "narrow.h" nogil:
    size_t narrow_bytes(float scale, int length)
    void narrow_rows(int rows, int length, float* x, float step, bint shared, float* scales, char** cursor)
    void widen_rows(int rows, int length, const float* scales, char** cursor, float* x)
    void narrow_times(int rows, int length, int parts, const float* scales, char** cursor, const float* x, float* y,
                      float* work)
    void narrow_transposed_times(int rows, int length, int parts, float sign, const float* scales, char** cursor,
                                 const float* x, float* y, float* work)
