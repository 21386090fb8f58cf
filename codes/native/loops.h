/* The loops of a pass, written once. A path defines these and then includes this file, to get `run`:
 *
 *   TARGET               the attribute that enables its instructions
 *   Vector, load, store  a register of bytes, which `^` adds
 *   Operand, operand     a vector made ready to be multiplied by several factors
 *   Factor, factor       a table of TABLE_BYTES, loaded
 *   add_product          a sum, plus a Factor times an Operand
 *   MAX_ROWS, WIDTH      how many rows share a pass, and how many vectors of each fit in registers
 */

#define INLINE TARGET static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#define LINE_VECTORS (LINE_BYTES / sizeof(Vector))
#define XOR_WIDTH 8
#define PREFETCH_BYTES 512
#define BURST_BYTES 16384

/* A pass reads more streams at once than hardware prefetchers follow well. */
INLINE void prefetch(const uint8_t *from, size_t width)
{
    UNROLLED for (size_t v = 0; v < width; v += LINE_VECTORS)
        __builtin_prefetch((const void *)((uintptr_t)from + v * sizeof(Vector) + PREFETCH_BYTES));
}

/* Each of these makes `width` vectors at a time for as long as they fit, and returns where it stopped.
 * Callers pass constants for `rows` and `width`, so that the sums live in registers. */

INLINE size_t add(const Pass *pass, size_t at, size_t end, size_t width)
{
    for (; at + width * sizeof(Vector) <= end; at += width * sizeof(Vector)) {
        const uint8_t *const *input = pass->inputs;
        Vector sums[XOR_WIDTH] = {0};
        for (size_t row = 0; row < pass->row_count; row++) {
            if (!pass->sums[row].carries)
                UNROLLED for (size_t v = 0; v < width; v++)
                    sums[v] = (Vector){0};
            for (size_t left = pass->sums[row].input_count; left; left--, input++) {
                prefetch(*input + at, width);
                UNROLLED for (size_t v = 0; v < width; v++)
                    sums[v] ^= load(*input + at + v * sizeof(Vector));
            }
            uint8_t *output = pass->outputs[row] + at;
            UNROLLED for (size_t v = 0; v < width; v++)
                store(output + v * sizeof(Vector), sums[v], false);
        }
    }
    return at;
}

INLINE size_t multiply(const Pass *pass, size_t at, size_t end, bool stream, size_t rows, size_t width)
{
    const size_t input_count = pass->input_count;
    const uint8_t *const *inputs = pass->inputs;
    for (; at + width * sizeof(Vector) <= end; at += width * sizeof(Vector)) {
        Vector sums[MAX_DENSE_ROWS][WIDTH] = {0};
        const uint8_t *tables = pass->tables;
        for (size_t i = 0; i < input_count; i++, tables += rows * TABLE_BYTES) {
            Operand operands[WIDTH];
            prefetch(inputs[i] + at, width);
            UNROLLED for (size_t v = 0; v < width; v++)
                operands[v] = operand(load(inputs[i] + at + v * sizeof(Vector)));
            UNROLLED for (size_t row = 0; row < rows; row++) {
                Factor by = factor(tables + row * TABLE_BYTES);
                UNROLLED for (size_t v = 0; v < width; v++)
                    sums[row][v] = add_product(sums[row][v], by, operands[v]);
            }
        }
        UNROLLED for (size_t row = 0; row < rows; row++) {
            uint8_t *output = pass->outputs[row] + at;
            UNROLLED for (size_t v = 0; v < width; v++)
                store(output + v * sizeof(Vector), sums[row][v], stream);
        }
    }
    return at;
}

/* Stores that go around the cache reach memory's speed only in long bursts to one place. So this makes
 * a burst of one row at a time, and carries the sum in the first-level cache. */
INLINE void add_in_bursts(const Pass *pass, size_t start, size_t end)
{
    Vector carried[BURST_BYTES / sizeof(Vector)];
    for (; start < end; start += BURST_BYTES) {
        const size_t stop = end - start < BURST_BYTES ? end : start + BURST_BYTES;
        const uint8_t *const *inputs = pass->inputs;
        for (size_t row = 0; row < pass->row_count; inputs += pass->sums[row++].input_count) {
            const Sum sum = pass->sums[row];
            uint8_t *output = pass->outputs[row];
            Vector *carry = carried;
            for (size_t at = start; at < stop; at += LINE_BYTES, carry += LINE_VECTORS) {
                Vector line[LINE_VECTORS];
                UNROLLED for (size_t v = 0; v < LINE_VECTORS; v++)
                    line[v] = sum.carries ? carry[v] : (Vector){0};
                for (size_t i = 0; i < sum.input_count; i++) {
                    prefetch(inputs[i] + at, LINE_VECTORS);
                    UNROLLED for (size_t v = 0; v < LINE_VECTORS; v++)
                        line[v] ^= load(inputs[i] + at + v * sizeof(Vector));
                }
                UNROLLED for (size_t v = 0; v < LINE_VECTORS; v++)
                    store(output + at + v * sizeof(Vector), carry[v] = line[v], true);
            }
        }
    }
}

TARGET static void run(const Pass *pass, size_t start, size_t end, bool stream)
{
    if (pass->sums) {
        if (stream)
            add_in_bursts(pass, start, end);
        else
            add(pass, add(pass, start, end, XOR_WIDTH), end, 1);
        return;
    }
#define ROWS(rows) \
    if (rows <= MAX_ROWS && pass->row_count == rows) \
        multiply(pass, multiply(pass, start, end, stream, rows, WIDTH), end, stream, rows, 1)
    ROWS(1);
    ROWS(2);
    ROWS(3);
    ROWS(4);
    ROWS(5);
    ROWS(6);
}
