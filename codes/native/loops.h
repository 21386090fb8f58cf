/* The loops of a pass, written once. A path defines these and then includes this file, to get `run`:
 *
 *   TARGET               the attribute that enables its instructions
 *   Vector, load, store  a register of bytes, which `^` adds
 *   Operand, operand     a vector made ready to be multiplied by several factors
 *   Factor, factor       a table of TABLE_BYTES, loaded
 *   add_product          a sum, plus a Factor times an Operand
 *   MAX_ROWS, WIDTH      how many rows share a pass, and how many vectors of each it makes at a time
 *   PREFETCH_BYTES       optionally, how far ahead the dense rows' inputs are fetched
 */

#define INLINE TARGET static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#define LINE_VECTORS (LINE_BYTES / sizeof(Vector))
#ifndef PREFETCH_BYTES
#define PREFETCH_BYTES 256
#endif
#define XOR_PREFETCH_BYTES 256
#define BURST_BYTES 65536
#define STREAMED_BURST_BYTES 16384

/* A pass reads more streams at once than hardware prefetchers follow well. */
INLINE void prefetch(const uint8_t *from, size_t width, size_t ahead_bytes)
{
    UNROLLED for (size_t v = 0; v < width; v += LINE_VECTORS)
        __builtin_prefetch((const void *)((uintptr_t)from + v * sizeof(Vector) + ahead_bytes));
}

/* Make `width` vectors of each dense row at a time for as long as they fit, and return where that ends.
 * Callers pass constants for `rows` and `width`, so that the sums live in registers. */
INLINE size_t multiply(const Pass *pass, size_t at, size_t end, bool stream, size_t rows, size_t width)
{
    const size_t input_count = pass->input_count;
    const uint8_t *const *inputs = pass->inputs;
    for (; at + width * sizeof(Vector) <= end; at += width * sizeof(Vector)) {
        Vector sums[MAX_DENSE_ROWS][WIDTH] = {0};
        const uint8_t *tables = pass->tables;
        for (size_t i = 0; i < input_count; i++, tables += rows * TABLE_BYTES) {
            Operand operands[WIDTH];
            prefetch(inputs[i] + at, width, PREFETCH_BYTES);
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

/* Make XOR rows one at a time, in bursts, since memory is fastest on long runs in few places. A row that
 * carries reads the burst before it from the cache: from a copy, if that burst went around the cache. */
INLINE void add(const Pass *pass, size_t start, size_t end, bool stream)
{
    const size_t burst_bytes = stream ? STREAMED_BURST_BYTES : BURST_BYTES;
    _Alignas(LINE_BYTES) uint8_t copy[STREAMED_BURST_BYTES];
    for (; start < end; start += burst_bytes) {
        const size_t size = end - start < burst_bytes ? end - start : burst_bytes;
        const uint8_t *const *inputs = pass->inputs;
        const uint8_t *before = copy;
        for (size_t row = 0; row < pass->row_count; inputs += pass->sums[row++].input_count) {
            const Sum sum = pass->sums[row];
            uint8_t *output = pass->outputs[row] + start;
            for (size_t at = 0; at < size; at += LINE_BYTES) {
                Vector line[LINE_VECTORS];
                UNROLLED for (size_t v = 0; v < LINE_VECTORS; v++)
                    line[v] = sum.carries ? load(before + at + v * sizeof(Vector)) : (Vector){0};
                for (size_t i = 0; i < sum.input_count; i++) {
                    prefetch(inputs[i] + start + at, LINE_VECTORS, XOR_PREFETCH_BYTES);
                    UNROLLED for (size_t v = 0; v < LINE_VECTORS; v++)
                        line[v] ^= load(inputs[i] + start + at + v * sizeof(Vector));
                }
                UNROLLED for (size_t v = 0; v < LINE_VECTORS; v++) {
                    store(output + at + v * sizeof(Vector), line[v], stream);
                    if (stream)
                        store(copy + at + v * sizeof(Vector), line[v], false);
                }
            }
            before = stream ? copy : output;
        }
    }
}

TARGET static void run(const Pass *pass, size_t start, size_t end, bool stream)
{
    if (pass->sums) {
        if (stream)
            add(pass, start, end, true);
        else
            add(pass, start, end, false);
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
