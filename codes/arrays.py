"""Check the numpy arrays that callers hand to `Code`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codes.errors import CodeError

Bytes = NDArray[np.uint8]


def as_bytes(value: Any, what: str, dimensions: int) -> Bytes:
    """Return `value` as a uint8 array with contiguous rows, copying only if it must."""
    if isinstance(value, bytes | bytearray):
        value = np.frombuffer(value, np.uint8)
    try:
        array: Bytes = np.asarray(value)
    except ValueError:
        raise CodeError(f"{what} must be blocks of one size") from None
    if array.dtype != np.uint8 or array.ndim != dimensions:
        raise CodeError(f"{what} must be {dimensions}-dimensional uint8, not {array.dtype} {array.shape}")
    return array if array.strides[-1] == 1 else np.ascontiguousarray(array)


def data_blocks(data: Any, k: int) -> Bytes:
    """Return `data` as k rows."""
    array = as_bytes(data, "data", 2)
    if len(array) != k:
        raise CodeError(f"data must have shape ({k}, size), not {array.shape}")
    return array


def parity_blocks(out: Bytes | None, data: Bytes, count: int) -> Bytes:
    """Return `out` if `count` parities of `data` can be written to it, or a new array if it is None."""
    shape = (count, data.shape[1])
    if out is None:
        return np.empty(shape, np.uint8)
    if not isinstance(out, np.ndarray) or out.dtype != np.uint8 or out.shape != shape:
        raise CodeError(f"out must be a uint8 array of shape {shape}")
    if not out.flags.writeable or (shape[1] > 1 and out.strides[1] != 1):
        raise CodeError("out must be writable, with contiguous rows")
    if np.shares_memory(out, data):
        raise CodeError("out must not overlap data")
    return out


def named_blocks(blocks: Mapping[str, Any]) -> dict[str, Bytes]:
    """Return the blocks as arrays, all of one size."""
    arrays = {name: as_bytes(block, f"block {name}", 1) for name, block in blocks.items()}
    if len({len(array) for array in arrays.values()}) > 1:
        sizes = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
        raise CodeError(f"blocks must have one size in bytes, but {sizes}")
    return arrays


def blocks_like(blocks: Mapping[str, Bytes], count: int) -> Bytes:
    """Return room for `count` blocks of the size of the given ones."""
    return np.empty((count, len(next(iter(blocks.values()), ()))), np.uint8)
