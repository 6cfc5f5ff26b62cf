/* Between the patterns of children and of their parents. Included by patterns.h, once for each Real.
 *
 * A *row* is one real part of one component of a pattern: (ring, half turn, point). Rows are folded into their even and odd
 * orders in φ, as (parity, ring, row, point), so that each direction takes a single product.
 */

INLINE void NAMED(resample)(const Resampling *r, int rows, int upward) {
    int from = upward ? r->coarse : r->fine, to = upward ? r->fine : r->coarse;
    for (size_t parity = 0; parity < 2; parity++) {
        Real *theta = (Real *)r->along_theta + parity * from * to, *phi = (Real *)r->along_phi + parity * from * to;
        Real *given = (Real *)r->given + parity * from * rows * from, *out = (Real *)r->resampled + parity * to * rows * to;
        r->gemm(KIND, 'N', upward ? 'N' : 'T', from * rows, to, from, (char *)given, (char *)phi, r->turned);
        r->gemm(KIND, upward ? 'N' : 'T', 'N', to, rows * to, from, (char *)theta, r->turned, (char *)out);
    }
}

/* Give the parents of these children, which are all that they have, the sum of their patterns. */
VECTORISED(NAMED(aggregate), (const Resampling *r, int64_t first, int64_t last, void *children, void *parents),
           (r, first, last, children, parents)) {
    size_t coarse = r->coarse, fine = r->fine, K = 2 * fine * fine;
    for (int64_t start = first * r->vectors, end = last * r->vectors; start < end; start += r->batch) {
        size_t rows = 4 * (end - start < r->batch ? end - start : r->batch);
        const Real *F = (Real *)children + 4 * start * 2 * coarse * coarse;
        for (size_t row = 0; row < rows; row++)
            for (size_t i = 0; i < coarse; i++, F += 2 * coarse) {
                Real *even = (Real *)r->given + (i * rows + row) * coarse, *odd = even + coarse * rows * coarse;
                SIMD for (size_t j = 0; j < coarse; j++) even[j] = F[j] + F[coarse + j], odd[j] = F[j] - F[coarse + j];
            }
        NAMED(resample)(r, (int)rows, 1);
        for (size_t row = 0; row < rows; row += 2) {
            int64_t child = (start + row / 4) / r->vectors, v = (start + row / 4) % r->vectors;
            Real *re = (Real *)parents + (4 * ((int64_t)r->parents[child] * r->vectors + v) + row % 4) * K, *im = re + K;
            const Real *cos = (const Real *)r->shifts + r->octants[child] * 2 * K, *sin = cos + K;
            if (child == first || r->parents[child] != r->parents[child - 1]) memset(re, 0, sizeof(Real) * 2 * K);
            for (size_t i = 0; i < fine; i++) {
                const Real *even = (Real *)r->resampled + (i * rows + row) * fine, *odd = even + fine * rows * fine;
                SIMD for (size_t j = 0; j < fine; j++) {
                    size_t here = 2 * i * fine + j, there = here + fine;
                    Real a = even[j] + odd[j], b = even[fine + j] + odd[fine + j];
                    Real c = even[j] - odd[j], d = even[fine + j] - odd[fine + j];
                    re[here] += a * cos[here] - b * sin[here], im[here] += a * sin[here] + b * cos[here];
                    re[there] += c * cos[there] - d * sin[there], im[there] += c * sin[there] + d * cos[there];
                }
            }
        }
    }
}

/* Give these children the waves that come into their parents. */
VECTORISED(NAMED(disaggregate), (const Resampling *r, int64_t first, int64_t last, void *children, void *parents),
           (r, first, last, children, parents)) {
    size_t coarse = r->coarse, fine = r->fine, K = 2 * fine * fine;
    for (int64_t start = first * r->vectors, end = last * r->vectors; start < end; start += r->batch) {
        size_t rows = 4 * (end - start < r->batch ? end - start : r->batch);
        for (size_t row = 0; row < rows; row += 2) {
            int64_t child = (start + row / 4) / r->vectors, v = (start + row / 4) % r->vectors;
            const Real *re = (Real *)parents + (4 * ((int64_t)r->parents[child] * r->vectors + v) + row % 4) * K, *im = re + K;
            const Real *cos = (const Real *)r->shifts + r->octants[child] * 2 * K, *sin = cos + K;
            for (size_t i = 0; i < fine; i++) {
                Real *even = (Real *)r->given + (i * rows + row) * fine, *odd = even + fine * rows * fine;
                SIMD for (size_t j = 0; j < fine; j++) {
                    size_t here = 2 * i * fine + j, there = here + fine;
                    Real a = re[here] * cos[here] + im[here] * sin[here], b = im[here] * cos[here] - re[here] * sin[here];
                    Real c = re[there] * cos[there] + im[there] * sin[there], d = im[there] * cos[there] - re[there] * sin[there];
                    even[j] = a + c, odd[j] = a - c, even[fine + j] = b + d, odd[fine + j] = b - d;
                }
            }
        }
        NAMED(resample)(r, (int)rows, 0);
        Real *G = (Real *)children + 4 * start * 2 * coarse * coarse;
        for (size_t row = 0; row < rows; row++)
            for (size_t i = 0; i < coarse; i++, G += 2 * coarse) {
                const Real *even = (Real *)r->resampled + (i * rows + row) * coarse, *odd = even + coarse * rows * coarse;
                SIMD for (size_t j = 0; j < coarse; j++) G[j] = even[j] + odd[j], G[coarse + j] = even[j] - odd[j];
            }
    }
}
