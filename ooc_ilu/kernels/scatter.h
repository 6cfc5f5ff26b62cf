/* targets[i][runs] -= row i of an update: beside BLAS, this is where a factorization spends its time. */

#include "vectors.h"

/* A run is a first column and a length. A number takes `parts` reals. */
#define SUBTRACT_ROWS(name, Real)                                                                                     \
    VECTORISED(name, (int rows, char **targets, const char *update, int parts, int count, const int *runs),          \
               (rows, targets, update, parts, count, runs)) {                                                        \
        const Real *__restrict x = (const Real *)update;                                                             \
        int first = parts * runs[0], last = parts * (runs[2 * count - 2] + runs[2 * count - 1]);                     \
        for (int i = 0; i < rows; i++) {                                                                             \
            for (int j = first; i + 2 < rows && j < last; j += 64 / sizeof(Real))                                    \
                PREFETCH((Real *)targets[i + 2] + j);                                                                \
            for (int run = 0; run < count; run++) {                                                                  \
                Real *__restrict y = (Real *)targets[i] + parts * runs[2 * run];                                     \
                int length = parts * runs[2 * run + 1];                                                              \
                if (length < 4) {                                                                                    \
                    y[0] -= x[0];                                                                                    \
                    if (length > 1) y[1] -= x[1];                                                                    \
                    if (length > 2) y[2] -= x[2];                                                                    \
                } else                                                                                               \
                    for (int j = 0; j < length; j++) y[j] -= x[j];                                                   \
                x += length;                                                                                         \
            }                                                                                                        \
        }                                                                                                            \
    }

SUBTRACT_ROWS(subtract_rows_single, float)
SUBTRACT_ROWS(subtract_rows_double, double)
