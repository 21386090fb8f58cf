"""The streaming encoder of an open chain."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from codes import kernel
from codes.errors import CodeError

if TYPE_CHECKING:
    from codes.arrays import Bytes


def chain(blocks: Iterable[Any]) -> Iterator[Bytes]:
    """Yield the parity of each block (bytes or a uint8 array): the previous parity XOR that block."""
    import numpy as np

    from codes.arrays import as_bytes

    parity = None
    for number, given in enumerate(blocks, 1):
        block = as_bytes(given, f"block {number}", 1)
        previous = np.zeros_like(block) if parity is None else parity
        if len(block) != len(previous):
            raise CodeError(f"block {number} has {len(block)} bytes, but the chain's have {len(previous)}")
        parity = np.empty_like(block)
        kernel.combine(b"\1\1\0", [previous, block], [parity])
        yield parity.copy()  # The caller may change it; the chain goes on from its own.
