"""The one entry point for bulk arithmetic. `ENTANGLE_KERNEL` picks what runs behind it."""

import os
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeAlias

from codes.errors import CodeError

Blocks: TypeAlias = Any
"""A sequence of contiguous buffers of bytes, or a 2-dimensional uint8 array whose rows they are."""
Combine: TypeAlias = Callable[[bytes, Blocks, Blocks], None]
QuickDecode: TypeAlias = Callable[..., dict[str, Any] | None]

_NATIVE = ("gfni", "gfni-avx2", "avx512", "avx2", "neon", "portable")
_PYTHON = ("numpy", "galois")
_NOT_BUILT = "the C extension is not built; reinstall with a C compiler and Python's headers"


def combine(steps: bytes, sources: Blocks, targets: Blocks) -> None:
    """Set each target, in order, to a sum of multiples of the sources and of earlier targets.

    `steps` has a row for each target, and a column for each source and then for each target. Blocks
    have one size, and no target overlaps another block. The C paths release the GIL.
    """
    run = _selected()[1]
    try:
        run(steps, sources, targets)
    except (BufferError, TypeError, ValueError) as error:
        raise CodeError(str(error)) from None


def quick_decoder() -> QuickDecode:
    """Return `decode(call, surviving, wanted, out)`, which repeats a `DecodeCall` without running Python.

    It returns None unless the names are the call's and the blocks are usable as they are.
    """
    return _selected()[2]


def name() -> str:
    """Return the name of the kernel in use."""
    return _selected()[0]


def describe() -> str:
    """Return the kernel's name, and why it is a slow one if that was not asked for."""
    return name() if _native_paths() or _asked() else f"{name()} ({_NOT_BUILT})"


def available() -> tuple[str, ...]:
    """Return the names of the kernels that can run here, fastest first."""
    return (*_native_paths(), *_PYTHON)


def _asked() -> str:
    return os.environ.get("ENTANGLE_KERNEL", "").strip().lower()


def _native_paths() -> dict[str, Combine]:
    try:
        from codes._native import paths
    except ImportError:
        return {}
    return paths()


@cache
def _selected() -> tuple[str, Combine, QuickDecode]:
    native = _native_paths()
    chosen = _asked() or available()[0]
    if chosen in native:
        from codes._native import decode

        return chosen, native[chosen], partial(decode, native[chosen])
    if chosen in _PYTHON:
        from codes import python_kernels

        return chosen, partial(python_kernels.combine, chosen), lambda *_: None
    if chosen not in _NATIVE:
        why = "there is no such kernel"
    else:
        why = "this processor cannot run it" if native else _NOT_BUILT
    raise CodeError(f"ENTANGLE_KERNEL is {chosen!r}, but {why}. Unset it, or use {', '.join(available())}")
