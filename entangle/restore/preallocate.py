"""Reserve a file's blocks just before they are written. On ext4 that takes a third off a large write."""

import ctypes
import os
from collections.abc import Callable
from functools import lru_cache, partial

from entangle.drives.folder.mounts import mount_table

_KEEP_SIZE = 1  # So a file that a power cut interrupts is short, and not of full size with zeros in it.


def preallocator(descriptor: int) -> Callable[[int, int], object] | None:
    """Return `reserve(offset, size_bytes)` for a file, if that gains anything. Its failure is ignored.

    Elsewhere it can do harm: on btrfs, for one, it turns compression off.
    """
    fallocate = _fallocate_on(os.fstat(descriptor).st_dev)
    return fallocate and partial(fallocate, descriptor, _KEEP_SIZE)


@lru_cache(maxsize=1)
def _fallocate_on(device: int) -> Callable[..., int] | None:
    if not any(mount.device == device and mount.kind == "ext4" for mount in mount_table()):
        return None
    library = ctypes.CDLL(None)
    fallocate = getattr(library, "fallocate64", None) or library.fallocate  # In musl, offsets are all 64-bit.
    fallocate.argtypes = ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64
    return fallocate
