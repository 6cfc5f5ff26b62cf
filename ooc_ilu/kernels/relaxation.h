/* Gauss-Seidel on many test vectors at once. They are kept as bfloat16, the upper half of a float, so that all those of
 * one unknown fill one line of the cache. */
#include "vectors.h"

#define LANES 32

INLINE float from_bfloat(uint16_t half) {
    uint32_t bits = (uint32_t) half << 16;
    float x;
    memcpy(&x, &bits, 4);
    return x;
}

INLINE uint16_t to_bfloat(float x) {
    uint32_t bits;
    memcpy(&bits, &x, 4);
    return (uint16_t) ((bits + 0x8000u) >> 16);
}

/* Solve each of `count` rows of S x = 0 in turn for its own unknown. The first of them is row `first`. */
VECTORISED(relax_lanes,
           (int count, const int *starts, const int *columns, const double *values, int first, int backward, uint16_t *x),
           (count, starts, columns, values, first, backward, x)) {
    for (int step = 0; step < count; step++) {
        int i = backward ? count - 1 - step : step;
        float total[LANES] = {0};
        float factor = -1;
        for (int k = starts[i]; k < starts[i + 1]; k++) {
            const uint16_t *other = x + (size_t) columns[k] * LANES;
            float value = (float) values[k];
            if (columns[k] == first + i) {
                factor = -1 / value;
                continue;
            }
            SIMD for (int lane = 0; lane < LANES; lane++) total[lane] += value * from_bfloat(other[lane]);
        }
        uint16_t *row = x + (size_t) (first + i) * LANES;
        SIMD for (int lane = 0; lane < LANES; lane++) row[lane] = to_bfloat(factor * total[lane]);
    }
}

/* For each entry, the squared distance between the directions of its row and of its column. */
VECTORISED(distances_of_lanes,
           (int count, const int *starts, const int *columns, int first, const int8_t *directions, float *squares),
           (count, starts, columns, first, directions, squares)) {
    for (int i = 0; i < count; i++) {
        const int8_t *a = directions + (size_t) (first + i) * LANES;
        for (int k = starts[i]; k < starts[i + 1]; k++) {
            const int8_t *b = directions + (size_t) columns[k] * LANES;
            int square = 0;
            for (int lane = 0; lane < LANES; lane++) {
                int16_t difference = (int16_t) (a[lane] - b[lane]);
                square += difference * difference;
            }
            squares[k] = (float) square;
        }
    }
}
