/* Geometry in registers. */
#ifndef OOC_ILU_GEOMETRY_H
#define OOC_ILU_GEOMETRY_H

#include <math.h>

#include "vectors.h"

typedef struct { double x, y, z; } Vector;

INLINE Vector plus(Vector a, Vector b) { return (Vector){a.x + b.x, a.y + b.y, a.z + b.z}; }
INLINE Vector minus(Vector a, Vector b) { return (Vector){a.x - b.x, a.y - b.y, a.z - b.z}; }
INLINE Vector scaled(double factor, Vector a) { return (Vector){factor * a.x, factor * a.y, factor * a.z}; }
INLINE double dot(Vector a, Vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
INLINE double norm(Vector a) { return sqrt(dot(a, a)); }

INLINE Vector cross(Vector a, Vector b) {
    return (Vector){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

INLINE Vector combination(Vector weights, const Vector *V) {
    return plus(plus(scaled(weights.x, V[0]), scaled(weights.y, V[1])), scaled(weights.z, V[2]));
}

/* A run of vectors, laid out so that a loop over them vectorises. */
#define RUN 40
typedef struct { double x[RUN], y[RUN], z[RUN]; } Vectors;

INLINE Vector lane(const Vectors *run, int t) { return (Vector){run->x[t], run->y[t], run->z[t]}; }
INLINE void set_lane(Vectors *run, int t, Vector a) { run->x[t] = a.x, run->y[t] = a.y, run->z[t] = a.z; }

#endif
