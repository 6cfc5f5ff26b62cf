/* Galerkin entries between smooth functions whose currents and charges are lumped on points. Lengths are in wavelengths. */
#include "phases.h"

#define LANES 16

/* A sparse matrix whose entries have four parts: three of current, and the charge over k. */
typedef struct {
    const int32_t *starts, *indices;
    const float *parts;
} Weights;

typedef struct {
    int functions, sources; /* of the strip, and the lumps under them */
    Weights by_function;    /* the strip's own, whose indices count the sources */
    Weights by_lump;        /* of all functions */
    const int32_t *source_lumps, *source_of; /* the second is −1 for a lump that is no source */
    const float *places, *self_terms;
    float core;
    float *green, *fields; /* scratch, of 2 × LANES for each source, and 8 × LANES for each function */
    float *entries;        /* complex: all functions by the strip's */
} Strip;

/* exp(−jkR) / R, whose real part is that of a ball of this radius, so that it has no pole. */
INLINE void smooth_green(float square, float core, float *re, float *im) {
    float R = sqrtf(square + 1e-12f), inverse = 1 / R, cos, sin;
    float beyond = R / core - 1, x = 1 + (beyond - fabsf(beyond)) / 2, y = x * x; /* the lesser of R / core and 1 */
    phasor_float(R, &cos, &sin);
    *re = cos * inverse * x * (35 + y * (-35 + y * (21 - 5 * y))) * (1 / 16.0f);
    *im = -sin * inverse;
}

INLINE void sample_lumps(const Strip *s, int first, int count) {
    float x[LANES], y[LANES], z[LANES];
    for (int l = 0; l < LANES; l++) {
        const float *place = s->places + 3 * (size_t)(first + (l < count ? l : 0));
        x[l] = place[0], y[l] = place[1], z[l] = place[2];
    }
    const float core = s->core;
    for (int a = 0; a < s->sources; a++) {
        const float *place = s->places + 3 * (size_t)s->source_lumps[a], u = place[0], v = place[1], w = place[2];
        float *green = s->green + (size_t)2 * LANES * a;
        SIMD for (int l = 0; l < LANES; l++) {
            float square = (x[l] - u) * (x[l] - u) + (y[l] - v) * (y[l] - v) + (z[l] - w) * (z[l] - w);
            smooth_green(square, core, green + l, green + LANES + l);
        }
    }
    for (int l = 0; l < count; l++)
        if (s->source_of[first + l] >= 0)
            s->green[(size_t)2 * LANES * s->source_of[first + l] + l] += s->self_terms[first + l];
}

/* fields (lanes, 4, 2 × functions) = the potentials of each function of the strip. That of the charge changes sign. */
INLINE void sum_sources(const Strip *s) {
    const Weights W = s->by_function;
    const size_t width = 2 * s->functions;
    for (size_t j = 0; j < width; j++) {
        float sums[4][LANES] = {{0}};
        for (int e = W.starts[j / 2]; e < W.starts[j / 2 + 1]; e++) {
            const float *green = s->green + LANES * (2 * (size_t)W.indices[e] + j % 2), *w = W.parts + 4 * (size_t)e;
            UNROLLED for (int c = 0; c < 4; c++)
                SIMD for (int l = 0; l < LANES; l++) sums[c][l] += w[c] * green[l];
        }
        for (int l = 0; l < LANES; l++) {
            float *field = s->fields + 4 * width * l + j;
            field[0] = sums[0][l], field[width] = sums[1][l], field[2 * width] = sums[2][l], field[3 * width] = -sums[3][l];
        }
    }
}

INLINE void test_fields(const Strip *s, int first, int count) {
    const Weights W = s->by_lump;
    const size_t width = 2 * s->functions;
    for (int l = 0; l < count; l++) {
        const float *x = s->fields + 4 * width * l, *y = x + width, *z = y + width, *q = z + width;
        for (int e = W.starts[first + l]; e < W.starts[first + l + 1]; e++) {
            const float *w = W.parts + 4 * (size_t)e, a = w[0], b = w[1], c = w[2], d = w[3];
            float *row = s->entries + width * W.indices[e];
            SIMD for (size_t j = 0; j < width; j++) row[j] += a * x[j] + b * y[j] + c * z[j] + d * q[j];
        }
    }
}

VECTORISED(add_strip, (const Strip *s, int lumps), (s, lumps)) {
    for (int first = 0; first < lumps; first += LANES) {
        int count = lumps - first < LANES ? lumps - first : LANES;
        sample_lumps(s, first, count);
        sum_sources(s);
        test_fields(s, first, count);
    }
}
