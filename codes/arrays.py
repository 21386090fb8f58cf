"""Encode and decode numpy arrays for `Code`.

A call can take under 10 µs, so arguments go to the kernel as they are, and it checks them. Only what it
refuses is looked at here, to be converted or explained.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from codes.errors import CodeError
from codes.schedule import Schedule

Bytes = NDArray[np.uint8]

_BYTE = np.dtype(np.uint8)


def as_bytes(value: Any, what: str, dimensions: int) -> Bytes:
    """Return `value` as a uint8 array with contiguous rows, copying only if it must."""
    if isinstance(value, bytes):
        value = memoryview(value)
    elif isinstance(value, list | tuple):
        value = [memoryview(row) if isinstance(row, bytes) else row for row in value]
    try:
        array: Bytes = np.asarray(value)
    except ValueError:
        raise CodeError(f"{what} must be blocks of one size") from None
    if array.dtype != _BYTE or array.ndim != dimensions:
        raise CodeError(f"{what} must be {dimensions}-dimensional uint8, not {array.dtype} {array.shape}")
    return array if array.strides[-1] == 1 else np.ascontiguousarray(array)


def _checked_out(out: Bytes | None, shape: tuple[int, int], inputs: Sequence[Bytes], what: str) -> Bytes:
    """Return `out`, or a new array in its place."""
    if out is None:
        return np.empty(shape, _BYTE)
    if not isinstance(out, np.ndarray) or out.dtype != _BYTE or out.shape != shape:
        raise CodeError(f"out must be a uint8 array of shape {shape}")
    if not out.flags.writeable or not all(row.flags.c_contiguous for row in out[:1]):
        raise CodeError("out must be writable, with contiguous rows")
    if any(np.shares_memory(out, each) for each in inputs):
        raise CodeError(f"out must not overlap {what}")
    return out


@dataclass(frozen=True)
class Encoder:
    """Makes the parities of `k` data blocks."""

    schedule: Schedule
    k: int

    def run(self, data: Any, out: Bytes | None) -> Bytes:
        """Return the parities, in `out` if it is given."""
        try:
            if len(data) == self.k:
                made = np.empty((len(self.schedule.order), data.shape[1]), _BYTE) if out is None else out
                if len(made) == len(self.schedule.order):
                    self.schedule.run(data, made)
                    return made
        except (AttributeError, CodeError, IndexError, TypeError):
            pass
        data = as_bytes(data, "data", 2)
        if len(data) != self.k:
            raise CodeError(f"data must have shape ({self.k}, size), not {data.shape}")
        shape = (len(self.schedule.order), data.shape[1])
        out = _checked_out(out, shape, [data], "data")
        self.schedule.run(data, out)
        return out


class DecodeCall(NamedTuple):
    """All that the C extension needs to repeat a call of `decode`. It reads the fields by position."""

    surviving: tuple[str, ...]
    wanted: tuple[str, ...]
    """As the caller spelled them."""
    steps: bytes
    made: tuple[str, ...]
    rows: tuple[int, ...]
    """The row of `out` for each drive that is made."""
    order: tuple[int, ...]
    """The row of `out` for each step."""
    empty: Callable[..., Bytes] = np.empty
    byte: np.dtype[np.uint8] = _BYTE


@dataclass(frozen=True)
class Decoder:
    """Serves one call of `decode`, and each later one that names the same drives in the same order."""

    schedule: Schedule
    """Has a column for every surviving block, read or not."""
    made: tuple[str, ...]
    kept: tuple[tuple[str, str], ...]
    """The wanted drives that survive, each with the caller's spelling of its name."""
    wanted: tuple[str, ...]
    rows: tuple[str, ...]
    """The wanted drives in the caller's order, which is that of the rows of `out`."""
    call: DecodeCall | None
    """None if a wanted drive survives."""

    def run(self, surviving: Mapping[str, Any], out: Bytes | None) -> dict[str, Bytes]:
        """Return the wanted blocks, converting the arguments or saying what is wrong with them."""
        sources = _checked(surviving)
        size_bytes = len(sources[0]) if sources else 0
        names = self.made if out is None else self.rows
        rows = _checked_out(out, (len(names), size_bytes), sources, "a surviving block")
        blocks = dict(zip(names, rows, strict=True))
        self.schedule.run(sources, [blocks[drive] for drive in self.made])
        for drive, name in self.kept:
            block = as_bytes(surviving[name], f"block {name}", 1)
            if out is None:
                blocks[drive] = block
            else:
                blocks[drive][:] = block
        return {drive: blocks[drive] for drive in self.wanted}


def _checked(blocks: Mapping[str, Any]) -> list[Bytes]:
    arrays = {name: as_bytes(block, f"block {name}", 1) for name, block in blocks.items()}
    if len(set(map(len, arrays.values()))) > 1:
        sizes = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
        raise CodeError(f"blocks must have one size in bytes, but {sizes}")
    return list(arrays.values())
