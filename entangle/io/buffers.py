"""Reusable block buffers. Allocating fresh memory takes longer than encoding it."""

import mmap
import sys
import threading
from contextlib import suppress

_HUGE_PAGE_BYTES = 2 << 20


def _pages(size_bytes: int) -> mmap.mmap:
    """Return memory that starts on a page. Pages cost nothing until they are touched."""
    memory = mmap.mmap(-1, size_bytes, flags=mmap.MAP_PRIVATE)
    if size_bytes >= _HUGE_PAGE_BYTES and hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            memory.madvise(mmap.MADV_HUGEPAGE)
    return memory


def _references(buffers: list[mmap.mmap], index: int) -> int:
    return sys.getrefcount(buffers[index])


_UNUSED = _references([_pages(1)], 0)


class BufferPool:
    """Hands a buffer out again once no view of it is left, so not even an abandoned read can spoil it.

    It keeps unused buffers only while all of them together are within `keep_bytes`.
    """

    def __init__(self, keep_bytes: int) -> None:
        self._keep_bytes = keep_bytes
        self._buffers: list[mmap.mmap] = []
        self._guard = threading.Lock()

    def buffer(self, size_bytes: int) -> memoryview:
        """Return a buffer, with whatever it last held."""
        least_bytes = max(mmap.PAGESIZE, size_bytes + -size_bytes % mmap.PAGESIZE)
        buffers = self._buffers
        with self._guard:
            for index in range(len(buffers)):
                if 1 <= len(buffers[index]) / least_bytes <= 1.25 and _references(buffers, index) == _UNUSED:
                    return memoryview(buffers[index])[:size_bytes]
            excess_bytes = sum(map(len, buffers)) + least_bytes - self._keep_bytes
            for index in reversed(range(len(buffers))):
                if excess_bytes > 0 and _references(buffers, index) == _UNUSED:
                    excess_bytes -= len(buffers.pop(index))
            buffers.append(_pages(least_bytes))
            return memoryview(buffers[-1])[:size_bytes]


def copy_into(source: memoryview, target: memoryview) -> int:
    """Copy as much as fits, and return how much that was."""
    size_bytes = min(len(source), len(target))
    target[:size_bytes] = source[:size_bytes]
    return size_bytes
