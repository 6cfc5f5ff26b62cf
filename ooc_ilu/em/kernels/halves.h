/* Rows of finite IEEE half-precision numbers. */
#include "vectors.h"

#define HALF_SHIFT 5192296858534827628530496329220096.0f /* 2¹¹², between the biases of the two exponents */

/* The number over HALF_SHIFT, by integers, which every instruction set has. */
INLINE float shrunk(int16_t half) {
    return ((union { uint32_t bits; float x; }){(uint32_t)(int32_t)half << 13 & 0x8FFFFFFFu}).x;
}

VECTORISED(widen_halves, (size_t count, const int16_t *halves, float unit, float *x), (count, halves, unit, x)) {
    for (size_t j = 0; j < count; j++) x[j] = unit * (shrunk(halves[j]) * HALF_SHIFT);
}

/* y = unit A x for one complex vector of moduli under 2¹⁵, where a row has `length` reals. `work` takes twice as many. */
VECTORISED(halves_times, (int rows, int length, const int16_t *A, float unit, const float *x, float *y, float *work),
           (rows, length, A, unit, x, y, work)) {
    float *__restrict a = work, *__restrict b = work + length;
    for (int j = 0; j < length; j += 2)
        a[j] = b[j + 1] = HALF_SHIFT * x[j], b[j] = HALF_SHIFT * x[j + 1], a[j + 1] = -HALF_SHIFT * x[j + 1];
    for (int i = 0; i < rows; i++, A += length) {
        float re = 0, im = 0;
        SIMD_SUM(re, im) for (int j = 0; j < length; j++) re += shrunk(A[j]) * a[j], im += shrunk(A[j]) * b[j];
        y[2 * i] = unit * re, y[2 * i + 1] = unit * im;
    }
}
