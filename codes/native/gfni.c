/* GFNI with AVX-512: one instruction multiplies 64 bytes, taking the factor as a matrix of bits. */
#include "kernel.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f,avx512bw,gfni")))
#define TABLE_BYTES sizeof *bit_matrices
#define MAX_ROWS 6
#define WIDTH 4

typedef __m512i Vector, Operand, Factor;

TARGET static inline Vector load(const uint8_t *from) { return _mm512_loadu_si512(from); }

TARGET static inline void store(uint8_t *to, Vector bytes, bool stream)
{
    if (stream)
        _mm512_stream_si512((void *)to, bytes);
    else
        _mm512_storeu_si512(to, bytes);
}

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

static void fence(void) { _mm_sfence(); }

const Path gfni_path = {"gfni", available, bit_matrices, TABLE_BYTES, MAX_ROWS, run, fence};
#endif
