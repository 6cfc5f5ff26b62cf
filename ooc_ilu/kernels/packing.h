/* Rows of single-precision numbers, kept as whole multiples of a scale of their own.
 *
 * The scale tells the width: a positive one has 8 bits for each real, a negative one 16, and zero leaves the row as it is.
 * Rows start on multiples of four bytes. A complex number is two of the `length` reals.
 */
#include "vectors.h"

INLINE size_t packed_bytes(float scale, int length) {
    return ((size_t)length * (scale > 0 ? 1 : scale < 0 ? 2 : 4) + 3) & ~(size_t)3;
}

/* Runs the statement with `q` for the row and `unit` for its scale, and moves `at` on to the next row. */
#define WITH_ROW(scale, at, ...)                                                                \
    {                                                                                           \
        float unit = scale;                                                                     \
        const char *row = at;                                                                   \
        at += packed_bytes(unit, length);                                                       \
        if (unit > 0) { const int8_t *__restrict q = (const int8_t *)row; __VA_ARGS__ }         \
        else if (unit < 0) { const int16_t *__restrict q = (const int16_t *)row; __VA_ARGS__ }  \
        else { const float *__restrict q = (const float *)row; unit = 1; __VA_ARGS__ }          \
    }

/* The narrowest scale whose multiples reach the numbers, and are at most `step` apart. */
INLINE float packed_scale(size_t count, const float *x, float step) {
    int32_t top = 0x0D800000; /* 2⁻¹⁰⁰. The bits of a modulus sort as it does, and their maximum vectorises. */
    float peak;
    for (size_t j = 0; j < count; j++) {
        int32_t bits;
        memcpy(&bits, x + j, 4);
        top = (bits & 0x7FFFFFFF) > top ? bits & 0x7FFFFFFF : top;
    }
    memcpy(&peak, &top, 4);
    return peak / 127 <= step ? peak / 127 : peak / 32767 <= step ? -peak / 32767 : 0;
}

/* Writes the rows of x at *cursor, and leaves in x what they now stand for. `shared` gives them all one scale. */
VECTORISED(pack_rows, (int rows, int length, float *x, float step, int shared, float *scales, char **cursor),
           (rows, length, x, step, shared, scales, cursor)) {
    float common = shared ? packed_scale((size_t)rows * length, x, step) : 0;
    for (int i = 0; i < rows; i++, x += length) {
        float unit = scales[i] = shared ? common : packed_scale(length, x, step), inverse = unit ? 1 / unit : 0;
        char *row = *cursor;
        *cursor += packed_bytes(unit, length);
        memset(*cursor - 4, 0, 4);
        if (unit > 0) {
            SIMD for (int j = 0; j < length; j++) {
                int32_t q = (int32_t)nearest_float(x[j] * inverse);
                ((int8_t *)row)[j] = (int8_t)q, x[j] = (float)q * unit;
            }
        } else if (unit < 0) {
            SIMD for (int j = 0; j < length; j++) {
                int32_t q = (int32_t)nearest_float(x[j] * inverse);
                ((int16_t *)row)[j] = (int16_t)q, x[j] = (float)q * unit;
            }
        } else
            memcpy(row, x, 4 * (size_t)length);
    }
}

VECTORISED(widen_rows, (int rows, int length, const float *scales, char **cursor, float *__restrict x),
           (rows, length, scales, cursor, x)) {
    char *at = *cursor;
    for (int i = 0; i < rows; i++, x += length)
        WITH_ROW(scales[i], at, SIMD for (int j = 0; j < length; j++) x[j] = (float)q[j] * unit;)
    *cursor = at;
}

/* y = A x for one vector, of `parts` reals a number. `work` takes 2 × length reals. */
VECTORISED(packed_times,
           (int rows, int length, int parts, const float *scales, char **cursor, const float *x, float *y, float *work),
           (rows, length, parts, scales, cursor, x, y, work)) {
    char *at = *cursor;
    float *__restrict a = work, *__restrict b = work + length;
    for (int j = 0; parts == 2 && j < length; j += 2) a[j] = b[j + 1] = x[j], b[j] = x[j + 1], a[j + 1] = -x[j + 1];
    for (int i = 0; i < rows; i++) {
        float re = 0, im = 0;
        if (parts == 1)
            WITH_ROW(scales[i], at,
                SIMD_SUM(re) for (int j = 0; j < length; j++) re += (float)q[j] * x[j];
                y[i] = unit * re;)
        else
            WITH_ROW(scales[i], at,
                SIMD_SUM(re, im) for (int j = 0; j < length; j++) re += (float)q[j] * a[j], im += (float)q[j] * b[j];
                y[2 * i] = unit * re, y[2 * i + 1] = unit * im;)
    }
    *cursor = at;
}

/* y = Aᵀ x likewise, where a `sign` of −1 conjugates A. */
VECTORISED(packed_transposed_times,
           (int rows, int length, int parts, float sign, const float *scales, char **cursor, const float *x, float *y,
            float *work),
           (rows, length, parts, sign, scales, cursor, x, y, work)) {
    char *at = *cursor;
    float *__restrict a = parts == 1 ? y : work, *__restrict b = work + length;
    memset(a, 0, 4 * (size_t)parts * length);
    for (int i = 0; i < rows; i++) {
        if (parts == 1)
            WITH_ROW(scales[i], at,
                float re = unit * x[i];
                SIMD for (int j = 0; j < length; j++) a[j] += (float)q[j] * re;)
        else
            WITH_ROW(scales[i], at,
                float re = unit * x[2 * i], im = unit * x[2 * i + 1];
                SIMD for (int j = 0; j < length; j++) a[j] += (float)q[j] * re, b[j] += (float)q[j] * im;)
    }
    for (int j = 0; parts == 2 && j < length; j += 2) y[j] = a[j] - sign * b[j + 1], y[j + 1] = b[j] + sign * a[j + 1];
    *cursor = at;
}
