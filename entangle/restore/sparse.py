"""Write and compare the content of files, without writing or reading their holes."""

import errno
import os
import re
from collections.abc import Iterator

from entangle.io.file_reader import ZEROS
from entangle.restore.selection import Pieces

_PAGE_BYTES = 4096
_ZERO_READ_BYTES = 256 << 10
_ZERO_RUN = re.compile(rb"\0{1,64}")


def _holes(chunk: memoryview, offset: int) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each all-zero page, or run of them, in a chunk at this offset of its file.

    Only pages that start with a zero are looked at, so ordinary data costs one byte's read for each page.
    A page that the chunk covers in part counts too: it stays a hole if the next chunk skips the rest.
    """
    first = -offset % _PAGE_BYTES  # `startswith` is a memcmp, where comparing views goes item by item.
    if first and ZEROS.startswith(chunk[:first]):
        yield 0, first
    for run in _ZERO_RUN.finditer(chunk[first::_PAGE_BYTES].tobytes()):
        start, end = first + run.start() * _PAGE_BYTES, first + run.end() * _PAGE_BYTES
        if ZEROS.startswith(chunk[start:end]):
            yield start, end
        else:
            for page in range(start, end, _PAGE_BYTES):
                if ZEROS.startswith(chunk[page : page + _PAGE_BYTES]):
                    yield page, page + _PAGE_BYTES


def write_sparse(descriptor: int, pieces: Pieces, size_bytes: int) -> None:
    """Fill an empty file, and leave runs of zeros as holes. A filesystem that has none writes the zeros."""
    written_end = 0
    for offset, chunk in pieces:
        position, chunk_bytes = 0, len(chunk)
        holes = _holes(chunk, offset) if size_bytes > _PAGE_BYTES else ()
        for start, end in (*holes, (chunk_bytes, chunk_bytes)):
            while position < start:
                position += os.pwrite(descriptor, chunk[position:start], offset + position)
                written_end = offset + position
            position = end
    if written_end < size_bytes:
        os.ftruncate(descriptor, size_bytes)


def has_content(descriptor: int, pieces: Pieces, size_bytes: int) -> bool:
    """Return whether a file of this size has these pieces, and zeros between them."""
    end = 0
    for offset, chunk in pieces:
        if not (
            _has_zeros(descriptor, end, offset) and os.pread(descriptor, len(chunk), offset).startswith(chunk)
        ):
            return False
        end = offset + len(chunk)
    return _has_zeros(descriptor, end, size_bytes)


def _has_zeros(descriptor: int, start: int, end: int) -> bool:
    while start < end:
        try:
            start = os.lseek(descriptor, start, os.SEEK_DATA)
        except OSError as error:  # Any other error means that the filesystem cannot tell where data is.
            if error.errno == errno.ENXIO:
                return True
        if start < end:
            data = os.pread(descriptor, min(end - start, _ZERO_READ_BYTES), start)
            if not (data and ZEROS.startswith(data)):
                return False
            start += len(data)
    return True
