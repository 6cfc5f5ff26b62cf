/* targets[i][runs] -= row i of an update: the one loop beside BLAS that is worth the widest vector instructions. */

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __has_attribute(target_clones)
#define FOR_EACH_PROCESSOR __attribute__((target_clones("avx512f", "avx2", "default")))
#endif
#endif
#ifndef FOR_EACH_PROCESSOR
#define FOR_EACH_PROCESSOR
#endif

#if defined(__GNUC__)
#define PREFETCH(address) __builtin_prefetch(address, 1)
#else
#define PREFETCH(address)
#endif

/* A run is a first column and a length. A number takes `parts` reals. */
#define SUBTRACT_ROWS(name, Real)                                                                                     \
    FOR_EACH_PROCESSOR static void name(int rows, char **targets, const char *update, int parts, int count,          \
                                        const int *runs) {                                                           \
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
