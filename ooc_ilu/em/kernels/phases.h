/* Sines and cosines by series, which vectorise where calls to libm do not. */
#ifndef OOC_ILU_PHASES_H
#define OOC_ILU_PHASES_H

#include "vectors.h"

#define PI 3.141592653589793

/* sin x and cos x, for x = π turns modulo π, to 1e-11. */
INLINE void half_angle(double turns, double *sin, double *cos) {
    double x = PI * (turns - nearest_double(turns)), y = x * x;
    *sin = (((((((-1 / 1307674368000.0 * y + 1 / 6227020800.0) * y - 1 / 39916800.0) * y + 1 / 362880.0) * y - 1 / 5040.0) * y
              + 1 / 120.0) * y - 1 / 6.0) * y + 1) * x;
    *cos = (((((((1 / 20922789888000.0 * y - 1 / 87178291200.0) * y + 1 / 479001600.0) * y - 1 / 3628800.0) * y
               + 1 / 40320.0) * y - 1 / 720.0) * y + 1 / 24.0) * y - 1 / 2.0) * y + 1;
}

/* The parts of exp(2πj turns). */
INLINE void phasor_double(double turns, double *re, double *im) {
    double sin, cos;
    half_angle(turns, &sin, &cos);
    *re = 1 - 2 * sin * sin, *im = 2 * sin * cos;
}

/* The last terms of its series are fitted, to stand for the next ones too. */
INLINE void phasor_float(float turns, float *re, float *im) {
    float x = (float)PI * (turns - nearest_float(turns)), y = x * x;
    float y2 = y * y; /* in pairs, which wait less for each other */
    float sin = ((1 - y * (1 / 6.0f)) + y2 * ((1 / 120.0f - y * (1 / 5040.0f)) + y2 * (1 / 362880.0f - y * (1 / 40543000.0f)))) * x;
    float cos = (1 - y * 0.5f) + y2 * ((1 / 24.0f - y * (1 / 720.0f)) + y2 * (1 / 40320.0f - y * (1 / 3696000.0f)));
    *re = cos * cos - sin * sin, *im = (sin + sin) * cos;
}

#endif
