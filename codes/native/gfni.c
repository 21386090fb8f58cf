/* GFNI with AVX-512: one instruction multiplies 64 bytes, taking the factor as a matrix of bits. */
#include "kernel.h"

#ifdef __x86_64__
#define TARGET __attribute__((target("avx512f,avx512bw,gfni")))
#define TABLE_BYTES sizeof *bit_matrices
#define MAX_ROWS 6
#define WIDTH 4 /* Blocks a power of two apart compete for cache sets, so take several lines of each. */
#define PREFETCH_BYTES 768

#include "vector512.h"

typedef Vector Operand, Factor;

TARGET static inline Operand operand(Vector bytes) { return bytes; }

TARGET static inline Factor factor(const uint8_t *table)
{
    Factor matrix = _mm512_broadcastq_epi64(_mm_loadl_epi64((const void *)table));
    __asm__("" : "+v"(matrix)); /* Load it once, not as a memory operand of each product. */
    return matrix;
}

TARGET static inline Vector add_product(Vector sum, Factor by, Operand of)
{
    return sum ^ _mm512_gf2p8affine_epi64_epi8(of, by, 0);
}

#include "loops.h"

static bool available(void) { return __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("gfni"); }

const Path gfni_path = {"gfni", available, bit_matrices, TABLE_BYTES, MAX_ROWS, run, fence};
#endif
