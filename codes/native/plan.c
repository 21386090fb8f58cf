/* Group a job's rows into passes. A row of zeros and ones is a pass of its own, with no multiplying.
 * Neighbouring dense rows share one, so that they read each input once. */
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

static const uint8_t *row_of(const Job *job, size_t row)
{
    return job->steps + row * (job->source_count + job->target_count);
}

static uint8_t union_of_bits(const uint8_t *factors, size_t count)
{
    uint8_t bits = 0;
    for (size_t i = 0; i < count; i++)
        bits |= factors[i];
    return bits;
}

static bool is_dense(const Job *job, size_t row)
{
    return union_of_bits(row_of(job, row), job->source_count + row) > 1;
}

/* Count the dense rows from `first` on that can share a pass, as none of them needs another. */
static size_t dense_rows(const Job *job, size_t first, size_t most)
{
    size_t count = 0;
    while (count < most && first + count < job->target_count && is_dense(job, first + count) &&
           !union_of_bits(row_of(job, first + count) + job->source_count + first, count))
        count++;
    return count;
}

Pass *plan(const Path *path, const Job *job, size_t *pass_count)
{
    const size_t rows = job->target_count, columns = job->source_count + rows;
    size_t table_count = 0;
    for (size_t row = 0; row < rows; row++)
        table_count += is_dense(job, row) ? columns : 0;
    Pass *passes = malloc(rows * (sizeof(Pass) + columns * sizeof(void *)) + table_count * path->table_bytes);
    if (!passes)
        return NULL;
    const uint8_t **inputs = (const uint8_t **)(passes + rows);
    uint8_t *tables = (uint8_t *)(inputs + rows * columns);

    Pass *pass = passes;
    for (size_t first = 0; first < rows; first += pass++->row_count) {
        const size_t dense = dense_rows(job, first, path->max_rows);
        *pass = (Pass){0, dense ? dense : 1, inputs, job->blocks + job->source_count + first,
                       dense ? tables : NULL};
        for (size_t column = 0; column < job->source_count + first; column++) {
            uint8_t factors[MAX_PASS_ROWS];
            for (size_t row = 0; row < pass->row_count; row++)
                factors[row] = row_of(job, first + row)[column];
            if (!union_of_bits(factors, pass->row_count))
                continue;
            *inputs++ = job->blocks[column];
            pass->input_count++;
            for (size_t row = 0; row < dense; row++) {
                const uint8_t *table = (const uint8_t *)path->tables + factors[row] * path->table_bytes;
                for (size_t at = 0; at < path->table_bytes; at += 8, tables += 8)
                    memcpy(tables, table + at, 8); /* A constant size makes this a move, not a call. */
            }
        }
    }
    *pass_count = (size_t)(pass - passes);
    return passes;
}
