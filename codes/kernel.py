"""The one entry point for bulk arithmetic."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from codes import field

Block: TypeAlias = Any
"""Any contiguous buffer of bytes: bytes, bytearray, memoryview, mmap or a uint8 array."""


def name() -> str:
    """Return the name of the kernel in use."""
    return "numpy"


def combine(steps: bytes, sources: Sequence[Block], targets: Sequence[Block]) -> None:
    """Set each target, in order, to a sum of multiples of the sources and of earlier targets.

    `steps` has a row for each target, and a column for each source and then for each target.
    """
    import numpy as np

    blocks = [np.frombuffer(block, np.uint8) for block in (*sources, *targets)]
    for row, target in enumerate(blocks[len(sources) :]):
        target[:] = 0
        for factor, block in zip(steps[row * len(blocks) :], blocks, strict=False):
            if factor:
                target ^= block if factor == 1 else np.frombuffer(field.times(factor), np.uint8)[block]


def describe() -> str:
    """Return the kernel's name, and why it is a slow one if that was not asked for."""
    return name()
