/* Products in register tiles, after Goto and van de Geijn (2008), for processors with AVX-512.
 *
 *     targets[i][runs] -= rows[i] op(b)        or        targets[i][runs] = rows[i] op(b)
 *
 * BLAS would have the rows gathered, and its result scattered, and on narrow panels a call takes longer than its
 * arithmetic. Here each row is read and written where it lies, and b alone is copied: into the lanes of its targets.
 * A complex product is a real one of twice the depth, in which each row of b is followed by i times itself.
 */
#include "vectors.h"

typedef struct {
    int count;              /* of rows and of targets */
    char **rows, **targets;
    int depth, columns;     /* of op(b) */
    int parts;              /* the reals in a number */
    const char *b;
    char op;                /* N, T or C */
    int run_count;
    const int *runs;        /* each a first column and a length */
    int subtracts;
} Product;

#if defined(__x86_64__) && defined(__GNUC__)

#include <immintrin.h>

#define WIDE __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl,avx2,fma,popcnt")))
#define UNROLL PRAGMA(GCC unroll 8)

enum { TILE_ROWS = 6, TILE_VECTORS = 4, TILE_DEPTH = 128 }; /* 24 registers of sums; and 32 kB of b, in the first cache */

/* The vectors of a target's row that one tile covers. */
typedef struct {
    int count;
    int start[TILE_VECTORS], source[TILE_VECTORS]; /* the first real of each: in the target, and in a row of op(b) */
    unsigned mask[TILE_VECTORS];
} Strip;

typedef struct { int run, done, source; } Cursor;

static inline int has_tiles(void) { return vector_bits() == 512; }

static inline int next_strip(const Product *p, int lanes, Cursor *at, Strip *strip) {
    strip->count = 0;
    while (at->run < p->run_count) {
        int place = p->parts * p->runs[2 * at->run] + at->done, v = strip->count - 1;
        int lane = v < 0 ? -1 : place - strip->start[v];
        if (lane < 0 || lane >= lanes || strip->mask[v] >> lane) {
            if (++v == TILE_VECTORS) break;
            strip->count++;
            strip->start[v] = place;
            strip->source[v] = at->source;
            strip->mask[v] = lane = 0;
        }
        int left = p->parts * p->runs[2 * at->run + 1] - at->done, taken = left < lanes - lane ? left : lanes - lane;
        strip->mask[v] |= ((1u << taken) - 1) << lane;
        at->source += taken;
        at->done = taken == left ? 0 : at->done + taken;
        at->run += taken == left;
    }
    return strip->count;
}

#define Real float
#define Vector __m512
#define Mask __mmask16
#define OF_REAL(name) JOIN(name, _ps)
#define SWAP_PARTS 0xB1
#include "tiles_of_real.h"

#define Real double
#define Vector __m512d
#define Mask __mmask8
#define OF_REAL(name) JOIN(name, _pd)
#define SWAP_PARTS 0x55
#include "tiles_of_real.h"

static inline void in_tiles(int is_double, const Product *p) { (is_double ? tiled_pd : tiled_ps)(p); }

#else

static inline int has_tiles(void) { return 0; }
static inline void in_tiles(int is_double, const Product *p) {}

#endif
