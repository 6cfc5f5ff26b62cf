/* The loops of tiles.h, which includes this once for each precision. */

#define LANES ((int)(64 / sizeof(Real)))

/* Copy `depth` real rows of op(b), from the `first` on, into the lanes of the strip. */
WIDE INLINE void OF_REAL(pack)(const Product *p, const Strip *strip, int first, int depth, Vector *packed) {
    const Mask real_lanes = (Mask)0x5555, imaginary_lanes = (Mask)0xAAAA;
    const Vector zero = OF_REAL(_mm512_setzero)();
    const int parts = p->parts, step = strip->count;
    const Real *b = (const Real *)p->b;
    for (int v = 0; v < strip->count; v++) {
        int filled = __builtin_popcount(strip->mask[v]);
        Mask low = (Mask)((1u << filled) - 1);
        if (p->op != 'N') { /* all of it first, as a vector cannot be loaded straight from single stores */
            for (int j = 0; j < filled; j += parts) {
                const Real *column = b + (int64_t)(strip->source[v] + j) * p->depth + first;
                Real *lane = (Real *)(packed + v) + j;
                if (parts == 1)
                    for (int k = 0; k < depth; k++) lane[k * step * LANES] = column[k];
                else
                    for (int k = 0; k < depth; k += 2) memcpy(lane + k * step * LANES, column + k, 2 * sizeof(Real));
            }
        }
        for (int k = 0; k < depth; k += parts) {
            Vector *out = packed + k * step + v;
            const Real *row = p->op == 'N' ? b + (int64_t)(first + k) * p->columns + strip->source[v] : (Real *)out;
            Vector x = OF_REAL(_mm512_maskz_loadu)(low, row);
            if (low != strip->mask[v]) x = OF_REAL(_mm512_maskz_expand)((Mask)strip->mask[v], x);
            if (parts == 2) {
                if (p->op == 'C') x = OF_REAL(_mm512_mask_sub)(x, imaginary_lanes, zero, x);
                Vector swapped = OF_REAL(_mm512_permute)(x, SWAP_PARTS);
                out[step] = OF_REAL(_mm512_mask_sub)(swapped, real_lanes, zero, swapped);
            }
            out[0] = x;
        }
    }
}

/* `height` and `vectors` are constants wherever this is inlined, so the sums stay in registers. */
WIDE INLINE void OF_REAL(tile)(int height, int vectors, const Product *p, const Strip *strip, int top, int first,
                               int depth, const Vector *packed) {
    Vector sums[TILE_ROWS][TILE_VECTORS];
    const Real *rows[TILE_ROWS];
    UNROLL for (int i = 0; i < height; i++) {
        rows[i] = (const Real *)p->rows[top + i] + first;
        UNROLL for (int v = 0; v < vectors; v++) {
            sums[i][v] = OF_REAL(_mm512_setzero)();
            PREFETCH((Real *)p->targets[top + i] + strip->start[v]);
        }
    }
    for (int k = 0; k < depth; k++) {
        UNROLL for (int i = 0; i < height; i++) {
            Vector a = OF_REAL(_mm512_set1)(rows[i][k]);
            UNROLL for (int v = 0; v < vectors; v++) sums[i][v] = OF_REAL(_mm512_fmadd)(a, packed[k * vectors + v], sums[i][v]);
        }
    }
    /* Neighbouring rows may share a vector's span, so all are loaded before any is stored. */
    if (p->subtracts || first) {
        Vector sign = OF_REAL(_mm512_set1)(p->subtracts ? -1 : 1);
        UNROLL for (int i = 0; i < height; i++)
            UNROLL for (int v = 0; v < vectors; v++) {
                Vector before = OF_REAL(_mm512_maskz_loadu)((Mask)strip->mask[v], (Real *)p->targets[top + i] + strip->start[v]);
                sums[i][v] = OF_REAL(_mm512_fmadd)(sign, sums[i][v], before);
            }
    }
    UNROLL for (int i = 0; i < height; i++)
        UNROLL for (int v = 0; v < vectors; v++)
            OF_REAL(_mm512_mask_storeu)((Real *)p->targets[top + i] + strip->start[v], (Mask)strip->mask[v], sums[i][v]);
}

WIDE INLINE void OF_REAL(down_the_rows)(int vectors, const Product *p, const Strip *strip, int first, int depth,
                                        const Vector *packed) {
    int top = 0;
    for (; top + TILE_ROWS <= p->count; top += TILE_ROWS) OF_REAL(tile)(TILE_ROWS, vectors, p, strip, top, first, depth, packed);
    for (; top + 2 <= p->count; top += 2) OF_REAL(tile)(2, vectors, p, strip, top, first, depth, packed);
    if (top < p->count) OF_REAL(tile)(1, vectors, p, strip, top, first, depth, packed);
}

WIDE static void OF_REAL(tiled)(const Product *given) {
    const Product product = *given, *p = &product; /* a copy, which the compiler knows that the stores leave alone */
    Vector packed[TILE_DEPTH * TILE_VECTORS];
    Cursor at = {0, 0, 0};
    Strip strip;
    while (next_strip(p, LANES, &at, &strip)) {
        for (int first = 0; first < p->parts * p->depth; first += TILE_DEPTH) {
            int left = p->parts * p->depth - first, depth = left < TILE_DEPTH ? left : TILE_DEPTH;
            OF_REAL(pack)(p, &strip, first, depth, packed);
            if (strip.count == 1) OF_REAL(down_the_rows)(1, p, &strip, first, depth, packed);
            else if (strip.count == 2) OF_REAL(down_the_rows)(2, p, &strip, first, depth, packed);
            else if (strip.count == 3) OF_REAL(down_the_rows)(3, p, &strip, first, depth, packed);
            else OF_REAL(down_the_rows)(4, p, &strip, first, depth, packed);
        }
    }
}

#undef LANES
#undef Real
#undef Vector
#undef Mask
#undef OF_REAL
#undef SWAP_PARTS
