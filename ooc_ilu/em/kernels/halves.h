/* Rows of finite IEEE numbers in half or single precision. */
#include "vectors.h"

#define HALF_SHIFT 5192296858534827628530496329220096.0f /* 2¹¹², between the biases of the two exponents */

/* The number over HALF_SHIFT, by integers, which every instruction set has. */
INLINE float shrunk(int16_t half) {
    return ((union { uint32_t bits; float x; }){(uint32_t)(int32_t)half << 13 & 0x8FFFFFFFu}).x;
}

VECTORISED(widen_halves, (size_t count, const int16_t *halves, float unit, float *x), (count, halves, unit, x)) {
    for (size_t j = 0; j < count; j++) x[j] = unit * (shrunk(halves[j]) * HALF_SHIFT);
}

/* x / unit, to the nearest half, or zero where that would be subnormal and so slow. Counts those that are too large. */
VECTORISED(narrow_to_halves, (size_t count, const double *x, double unit, int16_t *halves, size_t *too_large),
           (count, x, unit, halves, too_large)) {
    const int64_t rebias = (int64_t)(1023 - 15) << 52, least = rebias + ((int64_t)1 << 52);
    const int64_t most = rebias + ((int64_t)0x7BFF << 42);
    size_t over = 0;
    for (size_t j = 0; j < count; j++) {
        int64_t bits = ((union { double x; int64_t bits; }){x[j] / unit}).bits, size = bits & INT64_MAX;
        uint64_t rounded = ((uint64_t)size - rebias + ((uint64_t)size >> 42 & 1) + (((uint64_t)1 << 41) - 1)) >> 42;
        halves[j] = (int16_t)(size < least ? 0 : rounded | ((uint64_t)bits >> 48 & 0x8000));
        over += size > most;
    }
    *too_large = over;
}

/* y = unit A x for one complex vector, where a row has `length` reals. `work` takes twice as many. Four rows go at a time,
   as streams that the memory can serve side by side. */
#define ROWS_TIMES(name, Stored, read, shift)                                                                          \
    VECTORISED(name, (int rows, int length, const Stored *A, float unit, const float *x, float *y, float *work),       \
               (rows, length, A, unit, x, y, work)) {                                                                  \
        float *__restrict a = work, *__restrict b = work + length;                                                     \
        for (int j = 0; j < length; j += 2)                                                                            \
            a[j] = b[j + 1] = shift * x[j], b[j] = shift * x[j + 1], a[j + 1] = -shift * x[j + 1];                     \
        for (int i = 0; i < rows; i += 4) {                                                                            \
            const Stored *P = A + (size_t)i * length, *Q = P + (i + 1 < rows) * length;                                \
            const Stored *R = Q + (i + 2 < rows) * length, *S = R + (i + 3 < rows) * length;                           \
            float p = 0, q = 0, r = 0, s = 0, t = 0, u = 0, v = 0, w = 0;                                              \
            SIMD_SUM(p, q, r, s, t, u, v, w) for (int j = 0; j < length; j++) {                                        \
                p += read(P[j]) * a[j], q += read(P[j]) * b[j], r += read(Q[j]) * a[j], s += read(Q[j]) * b[j];        \
                t += read(R[j]) * a[j], u += read(R[j]) * b[j], v += read(S[j]) * a[j], w += read(S[j]) * b[j];        \
            }                                                                                                          \
            const float sums[8] = {p, q, r, s, t, u, v, w};                                                            \
            for (int k = 0; k < 8 && 2 * i + k < 2 * rows; k++) y[2 * i + k] = unit * sums[k];                         \
        }                                                                                                              \
    }

ROWS_TIMES(halves_times, int16_t, shrunk, HALF_SHIFT) /* for moduli under 2¹⁵ */
ROWS_TIMES(singles_times, float, , 1)
