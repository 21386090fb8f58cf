"""The kernels that need no compiler. They take and refuse the same calls as the C one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codes import field, matrices

Bytes = NDArray[np.uint8]

_TILE_BYTES = 1 << 16


def _look_up(factor: int, tile: Bytes) -> Bytes:
    return np.frombuffer(tile.tobytes().translate(field.times(factor)), np.uint8)


def _multiply(factor: int, tile: Bytes) -> Bytes:
    elements = matrices.galois_field()
    return np.asarray(elements(tile) * elements(factor), np.uint8)


def combine(kernel: str, steps: bytes, sources: Any, targets: Any) -> None:
    """Combine blocks, multiplying by table lookup for the `numpy` kernel, and otherwise in galois."""
    times = _look_up if kernel == "numpy" else _multiply
    blocks = [_view(block) for block in (*sources, *targets)]
    if len(steps) != len(targets) * len(blocks):
        raise ValueError("steps must have a row for each target, and a column for each block")
    rows = {len(sources) + i: steps[i * len(blocks) : (i + 1) * len(blocks)] for i in range(len(targets))}
    _check(rows, blocks)
    terms = {target: [term for term in enumerate(row) if term[1]] for target, row in rows.items()}
    for start in range(0, len(blocks[0]) if terms else 0, _TILE_BYTES):
        tiles = [block[start : start + _TILE_BYTES] for block in blocks]
        for target, row in terms.items():
            tiles[target].fill(0)
            for column, factor in row:
                tiles[target] ^= tiles[column] if factor == 1 else times(factor, tiles[column])


def _view(block: Any) -> Bytes:
    array: Bytes = np.asarray(memoryview(block))
    if array.dtype != np.uint8 or array.ndim != 1:
        raise ValueError("blocks must be rows of unsigned bytes")
    if not array.flags.c_contiguous:
        raise ValueError("each block must be contiguous")
    return array


def _check(rows: dict[int, bytes], blocks: Sequence[Bytes]) -> None:
    if len(set(map(len, blocks))) > 1:
        raise ValueError("blocks must have one size")
    for target, row in rows.items():
        if not blocks[target].flags.writeable:
            raise ValueError("targets must be writable")
        if any(np.may_share_memory(blocks[target], other) for other in blocks[:target]):
            raise ValueError("a target must not overlap another block")
        if any(row[target:]):
            raise ValueError("a step may use only the sources and earlier targets")
