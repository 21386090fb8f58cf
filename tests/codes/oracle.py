"""Field arithmetic from galois, which shares no code with the kernels or with `codes.field`."""

from functools import cache

import galois
import numpy as np


@cache
def products():
    """Return the 256 × 256 multiplication table."""
    elements = galois.GF(2**8, irreducible_poly=0x11D).elements
    return np.array(elements[:, None] * elements[None, :], np.uint8)


def multiply(matrix, blocks):
    """Return the matrix product."""
    result = np.zeros((len(matrix), blocks.shape[1]), np.uint8)
    for column, block in zip(np.asarray(matrix).T, blocks, strict=True):
        result ^= products()[column][:, block]
    return result


def combined(steps, sources):
    """Return the targets that the kernel should make from a matrix of steps."""
    blocks = sources
    for row in steps:
        blocks = np.vstack([blocks, multiply(row[None, : len(blocks)], blocks)])
    return blocks[len(sources) :]


def rank(matrix):
    """Return the rank, by elimination with no division."""
    rows, table, found = np.array(matrix, np.uint8), products(), 0
    while rows.any():
        row, column = np.argwhere(rows)[0]
        rows = table[rows[row, column], rows] ^ table[rows[:, column, None], rows[row]]
        found += 1
    return found


def determines(code, known, wanted):
    """Return whether the `known` drives fix the `wanted` ones."""
    rows = [code.drives.index(drive) for drive in (*known, *wanted)]
    return rank(code.matrix[rows[: len(known)]]) == rank(code.matrix[rows])


def random_steps(rng, sources, targets):
    """Return steps that mix dense, XOR and empty rows, some of them on top of earlier targets."""
    steps = np.zeros((targets, sources + targets), np.uint8)
    usual = rng.choice([2, 256])
    for index, row in enumerate(steps):
        reach = sources + (index if rng.random() < 0.4 else 0)
        row[:reach] = rng.integers(0, usual if rng.random() < 0.8 else rng.choice([1, 2, 256]), reach)
    return steps
