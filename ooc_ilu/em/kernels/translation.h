/* From the patterns that leave boxes to the waves that come into others. Included by patterns.h, once for each Real. */

/* g += Σ T f over four sources, so that g goes through memory once for them all. */
INLINE void NAMED(add_four)(const Real **T, const Real **f, int tile, size_t K, size_t lane, Real *g) {
    const Real *a = f[0] + lane, *b = f[1] + lane, *c = f[2] + lane, *d = f[3] + lane;
    const Real *A = T[0], *B = T[1], *C = T[2], *D = T[3];
    SIMD for (size_t j = 0; j < (size_t)tile; j++) {
        size_t i = K + j, k = tile + j;
        g[j] += (a[j] * A[j] - a[i] * A[k] + b[j] * B[j] - b[i] * B[k]) + (c[j] * C[j] - c[i] * C[k] + d[j] * D[j] - d[i] * D[k]);
        g[i] += (a[j] * A[k] + a[i] * A[j] + b[j] * B[k] + b[i] * B[j]) + (c[j] * C[k] + c[i] * C[j] + d[j] * D[k] + d[i] * D[j]);
    }
}

/* G[first:last] += the translated F, in the directions from `start` to `stop`. */
VECTORISED(NAMED(translate), (const Crossing *c, int first, int last, int start, int stop, const void *F, void *G),
           (c, first, last, start, stop, F, G)) {
    size_t K = c->directions, pattern = 4 * K * c->vectors;
    int tile = stop - start;
    char ready[343] = {0};
    const Real *zeros = memset(c->mirrored, 0, sizeof(Real) * 2 * tile);
    for (int box = first; box < last; box++) {
        const Real *T[216], *f[216];
        int sources = 0;
        for (int i = 0; i < 27; i++) {
            int uncle = c->parents_neighbours[(size_t)27 * c->parents[box] + i];
            if (uncle < 0) continue;
            for (int source = c->first_children[uncle]; source < c->first_children[uncle + 1]; source++) {
                const int32_t *here = c->cells + (size_t)3 * box, *there = c->cells + (size_t)3 * source;
                int x = here[0] - there[0], y = here[1] - there[1], z = here[2] - there[2];
                if (abs(x) <= 1 && abs(y) <= 1 && abs(z) <= 1) continue;
                int step = 49 * (x + 3) + 7 * (y + 3) + z + 3;
                Real *table = (Real *)c->mirrored + (1 + step) * 2 * tile;
                if (!ready[step]) {
                    int swapped = abs(x) < abs(y);
                    int slot = c->slots[16 * abs(swapped ? y : x) + 4 * abs(swapped ? x : y) + abs(z)];
                    const Real *stored = (const Real *)c->tables + slot * 2 * K;
                    const int32_t *mirror = c->mirrors + (8 * swapped + 4 * (x < 0) + 2 * (y < 0) + (z < 0)) * K + start;
                    for (int j = 0; j < tile; j++) table[j] = stored[mirror[j]], table[tile + j] = stored[K + mirror[j]];
                    ready[step] = 1;
                }
                T[sources] = table, f[sources++] = (const Real *)F + c->places[source] * pattern + start;
            }
        }
        for (; sources % 4; sources++) T[sources] = zeros, f[sources] = f[0];
        for (size_t lane = 0; lane < pattern; lane += 2 * K)
            for (int s = 0; s < sources; s += 4)
                NAMED(add_four)(T + s, f + s, tile, K, lane, (Real *)G + box * pattern + lane + start);
    }
}
