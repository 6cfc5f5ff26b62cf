/* The Green's function of free space between the nodes of two triangles. */
#include <math.h>

#include "phases.h"

/* exp(−jkR) / R, less `statics` / R, for each R². With x = kR/2 modulo π, exp(−jkR) = 1 − 2 sin²x − 2j sin x cos x. */
VECTORISED(sample_green, (int count, double k, const double *squares, const double *statics, double *re, double *im),
           (count, k, squares, statics, re, im)) {
    SIMD for (int i = 0; i < count; i++) {
        double R = sqrt(squares[i]), inverse = 1 / R, sin, cos;
        half_angle(R * (k / (2 * PI)), &sin, &cos);
        re[i] = (1 - statics[i] - 2 * sin * sin) * inverse, im[i] = -2 * sin * cos * inverse;
    }
    for (int i = 0; i < count; i++)
        if (squares[i] == 0) re[i] = 0, im[i] = -k;
}
