/* Loops that are compiled for several instruction sets, of which the widest that the processor has is picked at run time.
 *
 *     VECTORISED(name, (parameters), (arguments)) { body }
 *
 * On x86-64 that takes GCC or Clang. Otherwise there is one version, in the platform's baseline: NEON, or SSE2.
 * OOC_ILU_VECTORS=baseline or avx2 holds the choice down, so that one machine can test them all.
 */
#ifndef OOC_ILU_VECTORS_H
#define OOC_ILU_VECTORS_H

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__GNUC__) || defined(__clang__)
#define INLINE static inline __attribute__((always_inline, unused))
#define PREFETCH(address) __builtin_prefetch(address, 1)
#define PRAGMA(words) _Pragma(#words)
#define SIMD PRAGMA(omp simd)
#define SIMD_SUM(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__))
#define UNROLLED PRAGMA(GCC unroll 9) /* a short loop inside one that is to vectorise */
#else
#define INLINE static __forceinline
#define PREFETCH(address)
#define SIMD
#define SIMD_SUM(...)
#define UNROLLED
#endif

#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)

#if defined(__x86_64__) && defined(__GNUC__)

INLINE int vector_bits(void) {
    static int found = 0;
    if (!found) {
        const char *asked = getenv("OOC_ILU_VECTORS");
        int most = !asked ? 512 : !strcmp(asked, "baseline") ? 128 : !strcmp(asked, "avx2") ? 256 : 512;
        int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
        int avx512 = __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq")
                     && __builtin_cpu_supports("avx512vl");
        found = avx512 && most >= 512 ? 512 : avx2 && most >= 256 ? 256 : 128;
    }
    return found;
}

#define VECTORISED(name, parameters, arguments)                                                  \
    INLINE void JOIN(name, _body) parameters;                                                    \
    __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl,avx2,fma"), unused))               \
    static void JOIN(name, _avx512) parameters { JOIN(name, _body) arguments; }                  \
    __attribute__((target("avx2,fma"), unused))                                                  \
    static void JOIN(name, _avx2) parameters { JOIN(name, _body) arguments; }                    \
    __attribute__((unused)) static void name parameters {                                        \
        if (vector_bits() == 512) JOIN(name, _avx512) arguments;                                 \
        else if (vector_bits() == 256) JOIN(name, _avx2) arguments;                              \
        else JOIN(name, _body) arguments;                                                        \
    }                                                                                            \
    INLINE void JOIN(name, _body) parameters

#else

INLINE int vector_bits(void) { return 128; }
#define VECTORISED(name, parameters, arguments) static void name parameters

#endif

/* The nearest whole number to a small x. Unlike rint, this vectorises in every instruction set. */
INLINE float nearest_float(float x) { return (x + 12582912.0f) - 12582912.0f; }
INLINE double nearest_double(double x) { return (x + 6755399441055744.0) - 6755399441055744.0; }

#endif
