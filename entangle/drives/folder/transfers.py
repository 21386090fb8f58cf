"""Read, write and sync open files, with the differences between systems hidden."""

import errno
import fcntl
import os
import sys
from collections.abc import Sequence

from entangle.drives.base import Buffer

_PAGE_BYTES = 4 << 10
_DIRECT_BYTES = 256 << 10
_MOST_BUFFERS = 512  # Systems cap the buffers of one call, commonly at 1,024.
_UNSUPPORTED = frozenset({errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS})


def flush(descriptor: int) -> None:
    """Put a file or folder on stable storage. On macOS plain fsync stops at the disk's cache."""
    if sys.platform == "darwin":
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
    os.fsync(descriptor)


def flush_names(folder: int) -> None:
    """Put an open folder's names on stable storage."""
    try:
        flush(folder)
    except OSError as error:
        # Some network and FUSE filesystems cannot sync a folder. There it is up to their server.
        if error.errno not in _UNSUPPORTED:
            raise


def flush_folder(path: str) -> None:
    """Put a folder's names on stable storage."""
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        flush_names(descriptor)
    finally:
        os.close(descriptor)


def write_all(descriptor: int, chunks: Sequence[Buffer]) -> None:
    """Write every byte, however the system splits the work."""
    rest = list(chunks)
    while rest:
        rest = _skip_bytes(rest, os.writev(descriptor, rest[:_MOST_BUFFERS]))


def read_all(descriptor: int, offset: int, buffers: Sequence[Buffer]) -> int:
    """Fill the buffers from an offset, and return the bytes read: fewer only at the end of the file."""
    total_bytes, rest = 0, list(buffers)
    while rest and (got := os.preadv(descriptor, rest[:_MOST_BUFFERS], offset + total_bytes)):
        total_bytes += got
        rest = _skip_bytes(rest, got)
    return total_bytes


def suits_direct(offset: int, buffers: Sequence[Buffer]) -> bool:
    """Return whether a transfer is big and aligned enough to go past the page cache."""
    sizes = list(map(len, buffers))
    return sum(sizes) >= _DIRECT_BYTES and not any(size % _PAGE_BYTES for size in (offset, *sizes))


def read_direct(descriptor: int, offset: int, buffers: Sequence[Buffer]) -> int:
    """Read past the page cache, which saves a copy. Return 0 where that cannot be done."""
    if not suits_direct(offset, buffers):
        return 0
    try:
        fcntl.fcntl(descriptor, fcntl.F_SETFL, getattr(os, "O_DIRECT", 0))
        return read_all(descriptor, offset, buffers)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        fcntl.fcntl(descriptor, fcntl.F_SETFL, 0)
        return 0


def _skip_bytes(buffers: Sequence[Buffer], done_bytes: int) -> list[Buffer]:
    for index, buffer in enumerate(buffers):
        if done_bytes < len(buffer):
            return [memoryview(buffer)[done_bytes:], *buffers[index + 1 :]]
        done_bytes -= len(buffer)
    return []
