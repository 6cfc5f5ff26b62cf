/* Long sums in double precision, with real and imaginary parts apart. */
#include <math.h>

#include "phases.h"

/* N[d] += Σ moments exp(2πj turns[d]·node). `nodes` is (3, count), and `moments` has six rows: Re x, Im x, Re y, … */
VECTORISED(add_phased,
           (int directions, const double *turns, int count, const double *nodes, const double *moments, double *N),
           (directions, turns, count, nodes, moments, N)) {
    const double *x = nodes, *y = x + count, *z = y + count, *X = moments, *Y = X + 2 * count, *Z = Y + 2 * count;
    for (int d = 0; d < directions; d++, turns += 3, N += 6) {
        double a = 0, b = 0, c = 0, e = 0, f = 0, g = 0, cos[256], sin[256];
        for (int start = 0; start < count; start += 256) {
            int length = count - start < 256 ? count - start : 256;
            SIMD for (int i = 0; i < length; i++)
                phasor_double(turns[0] * x[start + i] + turns[1] * y[start + i] + turns[2] * z[start + i], cos + i, sin + i);
            SIMD_SUM(a, b, c, e, f, g) for (int i = 0; i < length; i++) {
                int p = start + i, q = count + p;
                a += cos[i] * X[p] - sin[i] * X[q], b += cos[i] * X[q] + sin[i] * X[p];
                c += cos[i] * Y[p] - sin[i] * Y[q], e += cos[i] * Y[q] + sin[i] * Y[p];
                f += cos[i] * Z[p] - sin[i] * Z[q], g += cos[i] * Z[q] + sin[i] * Z[p];
            }
        }
        N[0] += a, N[1] += b, N[2] += c, N[3] += e, N[4] += f, N[5] += g;
    }
}

/* y += the share of these rows of a packed lower triangle, and of their mirror image. x and y are (2, n). */
VECTORISED(add_band, (const float *triangle, size_t start, size_t stop, size_t n, const double *x, double *y),
           (triangle, start, stop, n, x, y)) {
    for (size_t i = start; i < stop; i++) {
        const float *row = triangle + i * (i + 1);
        double u = x[i], v = x[n + i];
        double re = row[2 * i] * u - row[2 * i + 1] * v, im = row[2 * i] * v + row[2 * i + 1] * u;
        SIMD_SUM(re, im) for (size_t j = 0; j < i; j++) {
            double a = row[2 * j], b = row[2 * j + 1];
            re += a * x[j] - b * x[n + j], im += a * x[n + j] + b * x[j];
            y[j] += a * u - b * v, y[n + j] += a * v + b * u;
        }
        y[i] += re, y[n + i] += im;
    }
}

/* total (2, count) = Σ cₗ Pₗ(x). `before` and P are scratch. */
VECTORISED(sum_legendre,
           (int terms, const double *c, int count, const double *x, double *total, double *before, double *P),
           (terms, c, count, x, total, before, P)) {
    for (int i = 0; i < count; i++) total[i] = total[count + i] = before[i] = 0, P[i] = 1;
    for (int l = 0; l < terms; l++) {
        double a = (2 * l + 1.0) / (l + 1), b = l / (l + 1.0), re = c[2 * l], im = c[2 * l + 1];
        SIMD for (int i = 0; i < count; i++) {
            double now = P[i];
            total[i] += re * now, total[count + i] += im * now;
            P[i] = a * x[i] * now - b * before[i], before[i] = now;
        }
    }
}

/* To one point's 18 reals: Σ J G, Σ q ∇G and Σ ∇G × J, over nodes (3, count) whose `sources` (8, count) are J and q. */
VECTORISED(sum_potentials, (double k, const double *point, int count, const double *nodes, const double *sources, double *out),
           (k, point, count, nodes, sources, out)) {
    for (int start = 0; start < count; start += 256) {
        int length = count - start < 256 ? count - start : 256;
        double G[4][2][256]; /* G and its gradient, each real and imaginary */
        const double *x = nodes + start, *y = x + count, *z = y + count;
        SIMD for (int i = 0; i < length; i++) {
            double a = point[0] - x[i], b = point[1] - y[i], c = point[2] - z[i], R = sqrt(a * a + b * b + c * c);
            double cos, sin, inverse = 1 / R, cube = inverse * inverse * inverse;
            phasor_double(R * (k / (2 * PI)), &cos, &sin);
            double re = -(cos + k * R * sin) * cube, im = (sin - k * R * cos) * cube;
            G[0][0][i] = cos * inverse, G[0][1][i] = -sin * inverse;
            G[1][0][i] = re * a, G[1][1][i] = im * a, G[2][0][i] = re * b, G[2][1][i] = im * b;
            G[3][0][i] = re * c, G[3][1][i] = im * c;
        }
        for (int axis = 0; axis < 3; axis++) {
            int next = (axis + 1) % 3, last = (axis + 2) % 3;
            const int terms[4][4] = {{0, 0, axis, 1}, {1, 1 + axis, 3, 1}, {2, 1 + next, last, 1}, {2, 1 + last, next, -1}};
            for (int term = 0; term < 4; term++) { /* its sum, function, source and sign */
                const double *a = G[terms[term][1]][0], *b = G[terms[term][1]][1];
                const double *c = sources + (size_t)2 * terms[term][2] * count + start, *d = c + count;
                double re = 0, im = 0, *sum = out + 6 * terms[term][0] + 2 * axis;
                SIMD_SUM(re, im) for (int i = 0; i < length; i++) re += a[i] * c[i] - b[i] * d[i], im += a[i] * d[i] + b[i] * c[i];
                sum[0] += terms[term][3] * re, sum[1] += terms[term][3] * im;
            }
        }
    }
}
