/* Run the kernel with no Python: read jobs from standard input, and write their targets out.
 * A job is three uint32 (sources, targets, size), its steps, and its sources. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

int main(int count, char **arguments)
{
    const Path *path = available_path(0);
    for (size_t rank = 1; path && strcmp(path->name, arguments[count - 1]); rank++)
        path = available_path(rank);
    if (!path)
        return 1;
    fill_tables();
    for (uint32_t head[3]; fread(head, sizeof head, 1, stdin);) {
        const size_t sources = head[0], targets = head[1], size = head[2], columns = sources + targets;
        const size_t given = targets * columns + sources * size;
        uint8_t *bytes = malloc(given + targets * size), *blocks[columns];
        if (!bytes || fread(bytes, 1, given, stdin) != given)
            return 2;
        for (size_t i = 0; i < columns; i++)
            blocks[i] = bytes + targets * columns + i * size;
        if (!combine(path, &(Job){bytes, blocks, sources, targets, size}))
            return 3;
        fwrite(blocks[sources], size, targets, stdout);
        free(bytes);
    }
    return 0;
}
