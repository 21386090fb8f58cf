/* Run a job's passes tile by tile, so that what one pass reads or makes is in cache for the next. */
#include <stdlib.h>

#include "kernel.h"

#define TILE_BYTES 4096

/* Callers use the targets straight away, so stores go around the cache only if a core's share of it
 * could not hold the job. */
#define STREAM_FROM_BYTES ((size_t)16 << 20)

static void combine_bytewise(const Job *job)
{
    const uint8_t *factors = job->steps;
    const size_t columns = job->source_count + job->target_count;
    for (size_t target = job->source_count; target < columns; target++, factors += columns)
        for (size_t at = 0; at < job->size_bytes; at++) {
            uint8_t sum = 0;
            for (size_t column = 0; column < target; column++) {
                const uint8_t *products = nibble_products[factors[column]], byte = job->blocks[column][at];
                sum ^= products[byte & 15] ^ products[16 + (byte >> 4)];
            }
            job->blocks[target][at] = sum;
        }
}

static size_t bytes_to_line(const uint8_t *block) { return -(uintptr_t)block % LINE_BYTES; }

static bool should_stream(const Path *path, const Job *job, const Pass *passes, size_t count)
{
    uint8_t *const *targets = job->blocks + job->source_count;
    const size_t block_count = job->source_count + job->target_count;
    if (!path->fence || job->size_bytes < STREAM_FROM_BYTES / block_count)
        return false;
    for (size_t i = 0; i < count; i++)
        if (passes[i].reads_targets)
            return false;
    for (size_t row = 1; row < job->target_count; row++)
        if (bytes_to_line(targets[row]) != bytes_to_line(targets[0]))
            return false;
    return true;
}

static void run_tiles(const Path *path, const Pass *passes, size_t count, size_t start, size_t end,
                      bool stream)
{
    const size_t tile_bytes = count == 1 ? end - start : TILE_BYTES;
    for (; start < end; start += tile_bytes)
        for (size_t i = 0; i < count; i++)
            path->run(&passes[i], start, end - start < tile_bytes ? end : start + tile_bytes, stream);
}

bool combine(const Path *path, const Job *job)
{
    const size_t size = job->size_bytes;
    if (size < LINE_BYTES || !job->target_count) {
        combine_bytewise(job);
        return true;
    }
    size_t count;
    Pass *passes = plan(path, job, &count);
    if (!passes)
        return false;
    const bool stream = should_stream(path, job, passes, count);
    /* Streamed stores must be aligned. Otherwise the loads matter more, being more. */
    const size_t start = bytes_to_line(job->blocks[stream ? job->source_count : 0]);
    const size_t end = size - (size - start) % LINE_BYTES;
    run_tiles(path, passes, count, start, end, stream);
    if (stream)
        path->fence();
    /* No target overlaps a source, so the ragged ends can be whole lines that make some bytes twice. */
    if (start)
        run_tiles(path, passes, count, 0, LINE_BYTES, false);
    if (end < size)
        run_tiles(path, passes, count, size - LINE_BYTES, size, false);
    free(passes);
    return true;
}
