/* The work on the patterns of a multipole product, in either precision. The modules of the same names explain it.
 *
 * Patterns are real arrays (boxes, vectors, θ̂ or φ̂, real or imaginary part, directions).
 */
#include "phases.h"

typedef void (*Gemm)(int kind, char op_a, char op_b, int m, int n, int k, char *a, char *b, char *c);

typedef struct {
    Gemm gemm;
    int vectors, half; /* of the directions */
    const int64_t *strip_starts, *strip_leaf, *triangle_starts;
    const int32_t *triangles, *opposite;
    const int16_t *halves;
    const double *centres, *lengths, *centroids, *spokes, *normals;
    const void *turns, *frames;
    double alpha;
    void *table, *at_nodes, *sums, *parts, *places; /* scratch */
    double *by_corner;
} Leaves;

typedef struct {
    Gemm gemm;
    int vectors, coarse, fine, batch; /* rings; patterns that go through the products together */
    const void *along_theta, *along_phi, *shifts;
    const int32_t *parents, *octants;
    void *given, *turned, *resampled; /* scratch */
} Resampling;

typedef struct {
    int vectors, directions;
    const void *tables;
    const int32_t *slots, *mirrors, *cells, *parents, *parents_neighbours, *first_children, *places;
    void *mirrored; /* scratch */
} Crossing;

#define Real float
#define KIND 0
#define NAMED(name) JOIN(name, _float)
#include "leaves.h"
#include "interpolation.h"
#include "translation.h"
#undef Real
#undef KIND
#undef NAMED

#define Real double
#define KIND 1
#define NAMED(name) JOIN(name, _double)
#include "leaves.h"
#include "interpolation.h"
#include "translation.h"
#undef Real
#undef KIND
#undef NAMED
