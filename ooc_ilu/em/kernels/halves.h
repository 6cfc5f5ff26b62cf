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
