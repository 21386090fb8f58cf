/* GF(2^8) with polynomial 0x11d. Multiplying by a factor is linear over the bits of a byte, so each
 * table follows from the factor's products with 1, 2, 4, ..., 128. */
#include "kernel.h"

uint64_t bit_matrices[256];       /* Byte 7 - i marks the input bits that make output bit i. */
uint8_t nibble_products[256][32]; /* The products with each low nibble, then with each high one. */
uint64_t doublings[256][8];       /* The product with 2^i, in all eight bytes. */

void fill_tables(void)
{
    if (bit_matrices[255])
        return;
    for (unsigned factor = 0; factor < 256; factor++) {
        unsigned product = factor;
        for (unsigned bit = 0; bit < 8; bit++) {
            doublings[factor][bit] = product * UINT64_C(0x0101010101010101);
            for (unsigned out = 0; out < 8; out++)
                bit_matrices[factor] |= (uint64_t)(product >> out & 1) << (8 * (7 - out) + bit);
            for (unsigned nibble = 0; nibble < 16; nibble++)
                if (nibble >> bit % 4 & 1)
                    nibble_products[factor][bit / 4 * 16 + nibble] ^= (uint8_t)product;
            product = product << 1 ^ (product & 0x80 ? 0x11d : 0);
        }
    }
}
