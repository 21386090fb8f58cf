"""Write a new file, leaving its runs of zeros as holes."""

import os
import re
from collections.abc import Iterable, Iterator

from entangle.io.file_content import ZEROS

_PAGE_BYTES = 4096
_ZERO_RUN = re.compile(rb"\0{1,64}")


def _is_zero(piece: memoryview) -> bool:
    return ZEROS.startswith(piece)  # A memcmp, where comparing memoryviews goes item by item.


def _holes(chunk: memoryview, offset: int) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each all-zero page, or run of them, in a chunk at this offset of its file.

    Only pages that start with a zero are looked at, so ordinary data costs one byte's read for each page.
    A page that the chunk covers in part counts too: it stays a hole if the next chunk skips the rest.
    """
    first = -offset % _PAGE_BYTES
    if first and _is_zero(chunk[:first]):
        yield 0, first
    for run in _ZERO_RUN.finditer(chunk[first::_PAGE_BYTES].tobytes()):
        start, end = first + run.start() * _PAGE_BYTES, first + run.end() * _PAGE_BYTES
        if _is_zero(chunk[start:end]):
            yield start, end
        else:
            for page in range(start, end, _PAGE_BYTES):
                if _is_zero(chunk[page : page + _PAGE_BYTES]):
                    yield page, page + _PAGE_BYTES


def write_sparse(descriptor: int, chunks: Iterable[memoryview]) -> None:
    """Fill an empty file. A filesystem that has no holes writes the zeros itself."""
    offset = written_end = 0
    for chunk in chunks:
        position, size_bytes = 0, len(chunk)
        holes = [(0, size_bytes)] if chunk.obj is ZEROS else _holes(chunk, offset)
        for start, end in (*holes, (size_bytes, size_bytes)):
            while position < start:
                position += os.pwrite(descriptor, chunk[position:start], offset + position)
                written_end = offset + position
            position = end
        offset += size_bytes
    if written_end < offset:
        os.ftruncate(descriptor, offset)
