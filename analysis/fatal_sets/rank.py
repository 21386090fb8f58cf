"""The compiled test of whether failed drives lose data, which the sampler and both simulators share.

A set of drives is fatal when its columns of the parity-check matrix are linearly dependent.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from codes import Code, field

Bytes = NDArray[np.uint8]
Ints = NDArray[np.int64]

PRODUCTS = np.array([list(field.times(factor)) for factor in range(256)], np.uint8)
INVERSES = np.array([0, *map(field.inverse, range(1, 256))], np.uint8)


def check_columns(code: Code) -> Bytes:
    """Return `code.check_columns` as an array with a row for each drive."""
    return np.array([list(field.unpack(column, code.n - code.k)) for column in code.check_columns], np.uint8)


@njit(cache=True)
def survived_prefix(columns: Bytes, failed: Ints) -> int:
    """Return how many of these drives can fail, in this order, before data is lost."""
    count = len(failed)
    basis, pivots = np.empty((count, columns.shape[1]), np.uint8), np.empty(count, np.int64)
    return int(independent_prefix(columns, failed, count, basis, pivots))


@njit(forceinline=True)
def independent_prefix(columns: Bytes, failed: Ints, count: int, basis: Bytes, pivots: Ints) -> int:
    """Return `survived_prefix` of the first `count` of `failed`, by Gaussian elimination.

    It allocates nothing: `basis` and `pivots` are working space, with at least `count` rows.
    """
    width = columns.shape[1]
    for new in range(count):
        for at in range(width):
            basis[new, at] = columns[failed[new], at]
        for old in range(new):
            factor = PRODUCTS[basis[new, pivots[old]], INVERSES[basis[old, pivots[old]]]]
            if factor != 0:
                for at in range(pivots[old], width):
                    basis[new, at] ^= PRODUCTS[factor, basis[old, at]]
        pivots[new] = 0
        while basis[new, pivots[new]] == 0:
            pivots[new] += 1
            if pivots[new] == width:
                return new
    return count
