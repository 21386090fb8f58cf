"""Write and compare the content of files, without writing or reading their holes."""

import errno
import os
import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from entangle.drives.folder.transfers import write_all
from entangle.drives.workers import Queue, Request
from entangle.io.file_reader import ZEROS
from entangle.restore.selection import Pieces

_PAGE_BYTES = 4096
_LARGE_FILE_BYTES = 2 << 20
_BATCH_BYTES = 8 << 20
_MOST_BATCH_PIECES = 64  # Each may keep a much larger buffer in use.
_QUEUED_BATCHES = 2
_RESERVED_BYTES = 256 << 10
_ZERO_READ_BYTES = 256 << 10
_ZERO_RUN = re.compile(rb"\0{1,64}")


def _holes(piece: memoryview, offset: int) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each all-zero page, or run of them, in a piece at this offset of its file.

    Only pages that start with a zero are looked at, so ordinary data costs one byte's read for each page.
    A page that the piece covers in part counts too: it stays a hole if the next piece skips the rest.
    """
    first = -offset % _PAGE_BYTES  # `startswith` is a memcmp, where comparing views goes item by item.
    if first and ZEROS.startswith(piece[:first]):
        yield 0, first
    for run in _ZERO_RUN.finditer(piece[first::_PAGE_BYTES].tobytes()):
        start, end = first + run.start() * _PAGE_BYTES, first + run.end() * _PAGE_BYTES
        if ZEROS.startswith(piece[start:end]):
            yield start, end
        else:
            for page in range(start, end, _PAGE_BYTES):
                if ZEROS.startswith(piece[page : page + _PAGE_BYTES]):
                    yield page, page + _PAGE_BYTES


def _without_zeros(pieces: Pieces) -> Pieces:
    for offset, piece in pieces:
        position = 0
        for start, end in (*_holes(piece, offset), (len(piece), len(piece))):
            if position < start:
                yield offset + position, piece[position:start]
            position = end


def write_sparse(descriptor: int, pieces: Pieces, size_bytes: int) -> None:
    """Fill an empty file, and leave runs of zeros as holes. A filesystem that has none writes the zeros."""
    data, end = _without_zeros(pieces) if size_bytes > _PAGE_BYTES else pieces, 0
    if size_bytes > _LARGE_FILE_BYTES:
        _write_behind(descriptor, data)
    else:
        for end, piece in data:
            while piece:
                done_bytes = os.pwrite(descriptor, piece, end)
                piece, end = piece[done_bytes:], end + done_bytes
    if end < size_bytes:
        os.ftruncate(descriptor, size_bytes)


class _Run(NamedTuple):
    """Pieces that follow each other in the file."""

    offset: int
    pieces: list[memoryview]


def _batches(pieces: Pieces) -> Iterator[list[_Run]]:
    runs: list[_Run] = []
    end = count = size_bytes = 0
    for offset, piece in pieces:
        if not runs or offset != end:
            runs.append(_Run(offset, []))
        runs[-1].pieces.append(piece)
        end, count, size_bytes = offset + len(piece), count + 1, size_bytes + len(piece)
        if size_bytes >= _BATCH_BYTES or count == _MOST_BATCH_PIECES:
            yield runs
            runs, count, size_bytes = [], 0, 0
    yield runs


def _write_behind(descriptor: int, pieces: Pieces) -> None:
    """Write on another thread, while this one fetches, decrypts and decompresses what comes next."""
    from entangle.restore.preallocate import preallocator

    reserve, queue = preallocator(descriptor), Queue()
    queued: deque[Request[None]] = deque()

    def write(runs: list[_Run]) -> None:
        for run in runs:
            if reserve and (size_bytes := sum(map(len, run.pieces))) >= _RESERVED_BYTES:
                reserve(run.offset, size_bytes)
            os.lseek(descriptor, run.offset, os.SEEK_SET)
            write_all(descriptor, run.pieces)

    try:
        for batch in _batches(pieces):
            queued.append(queue.submit(partial(write, batch)))
            if len(queued) > _QUEUED_BATCHES:
                queued.popleft().result()
        while queued:
            queued.popleft().result()
    finally:
        for request in queued:
            request.cancel()
        queue.submit(tuple).wait()  # The caller closes the descriptor next.


def has_content(descriptor: int, pieces: Pieces, size_bytes: int) -> bool:
    """Return whether a file of this size has these pieces, and zeros between them."""
    end = 0
    for offset, piece in pieces:
        if not (
            _has_zeros(descriptor, end, offset) and os.pread(descriptor, len(piece), offset).startswith(piece)
        ):
            return False
        end = offset + len(piece)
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
