/* Any processor: each bit of a byte selects one doubling of the factor, in words of eight bytes. */
#include <string.h>

#include "kernel.h"

#define TARGET
#define TABLE_BYTES sizeof *doublings
#define MAX_ROWS 4
#define WIDTH 1

typedef uint64_t Vector __attribute__((vector_size(16)));
typedef struct {
    Vector bit_masks[8];
} Operand;
typedef const uint8_t *Factor;

static inline Vector load(const uint8_t *from)
{
    Vector bytes;
    memcpy(&bytes, from, sizeof bytes);
    return bytes;
}

static inline void store(uint8_t *to, Vector bytes, bool stream)
{
    (void)stream;
    memcpy(to, &bytes, sizeof bytes);
}

static inline Operand operand(Vector bytes)
{
    Operand of;
#pragma GCC unroll 8
    for (int bit = 0; bit < 8; bit++) {
        Vector ones = bytes >> bit & UINT64_C(0x0101010101010101);
        of.bit_masks[bit] = (ones << 8) - ones;
    }
    return of;
}

static inline Factor factor(const uint8_t *table) { return table; }

static inline Vector add_product(Vector sum, Factor by, Operand of)
{
#pragma GCC unroll 8
    for (int bit = 0; bit < 8; bit++) {
        uint64_t doubling;
        memcpy(&doubling, by + bit * sizeof doubling, sizeof doubling);
        sum ^= of.bit_masks[bit] & doubling;
    }
    return sum;
}

#include "loops.h"

static bool available(void) { return true; }

const Path portable_path = {"portable", available, doublings, TABLE_BYTES, MAX_ROWS, run, NULL};
