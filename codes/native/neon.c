/* NEON, which every 64-bit Arm has: a table lookup finds the products of 16 nibbles at once. */
#include "kernel.h"

#ifdef __aarch64__
#include <arm_neon.h>

#define TARGET
#define TABLE_BYTES sizeof *nibble_products
#define MAX_ROWS 4
#define WIDTH 4

typedef uint8x16_t Vector;
typedef struct {
    Vector low, high;
} Operand, Factor;

static inline Vector load(const uint8_t *from) { return vld1q_u8(from); }

static inline void store(uint8_t *to, Vector bytes, bool stream)
{
    (void)stream;
    vst1q_u8(to, bytes);
}

static inline Operand operand(Vector bytes)
{
    return (Operand){vandq_u8(bytes, vdupq_n_u8(0x0f)), vshrq_n_u8(bytes, 4)};
}

static inline Factor factor(const uint8_t *table) { return (Factor){load(table), load(table + 16)}; }

static inline Vector add_product(Vector sum, Factor by, Operand of)
{
    return sum ^ vqtbl1q_u8(by.low, of.low) ^ vqtbl1q_u8(by.high, of.high);
}

#include "loops.h"

static bool available(void) { return true; }

const Path neon_path = {"neon", available, nibble_products, TABLE_BYTES, MAX_ROWS, run, NULL};
#endif
