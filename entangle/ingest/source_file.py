"""Read a file for `sync`: its holes, its data, and the hashes by which it is known again."""

import errno
import os
import stat
import time
from collections.abc import Callable, Iterator
from operator import itemgetter

from xxhash import xxh3_64_digest

from entangle.ingest.file_writer import CannotStore
from entangle.io.file_content import ZEROS
from entangle.writing.appender import copy_into

_BLOCK_BYTES = 1 << 20
_MOST_HOLES = 100_000
_TICK_NS = 20_000_000
_COARSE_TICK_NS = 2_000_000_000

Holes = tuple[tuple[int, int], ...]


def fingerprint(status: os.stat_result) -> bytes:
    """Return a value that changes when a file is written or replaced, even if its time is set back."""
    return xxh3_64_digest(b"%d %d" % (status.st_ino, status.st_ctime_ns))


class Content:
    """The bytes that `read(offset, size)` gives, of which `holes` are known to be zeros.

    The digest leaves out blocks of zeros. So holes need not be read, and a copy that has lost its holes
    still has the same digest.
    """

    def __init__(self, read: Callable[[int, int], bytes], size_bytes: int, holes: Holes) -> None:
        self.read, self.size_bytes, self.holes = read, size_bytes, holes
        self.data_bytes = size_bytes - sum(map(itemgetter(1), holes))
        self._digest = b""

    def digest(self) -> bytes:
        """Return the content's hash. It is read for that, unless it has been already."""
        if not self._digest:
            for _ in self._data():
                pass
        return self._digest

    def reader(self) -> Callable[[memoryview], int]:
        """Return a function that fills buffers with the content, its holes cut out."""
        pieces, rest = self._data(), memoryview(b"")

        def read_into(room: memoryview) -> int:
            nonlocal rest
            rest = rest or next(pieces, rest)
            size_bytes = copy_into(rest, room)
            # Asking for the next piece at once lets the last one complete the digest.
            rest = rest[size_bytes:] or next(pieces, rest[:0])
            return size_bytes

        return read_into

    def _data(self) -> Iterator[memoryview]:
        import hashlib  # It loads OpenSSL, which slows the start of every command.

        hasher = None if self._digest else hashlib.sha256()
        block_start, block = -1, b""
        offset = 0
        for hole_start, hole_bytes in (*self.holes, (self.size_bytes, 0)):
            while offset < hole_start:
                if (start := offset - offset % _BLOCK_BYTES) != block_start:
                    block_start, block = start, self._block(start)
                    if hasher and not ZEROS.startswith(block):
                        hasher.update(start.to_bytes(8))
                        hasher.update(block)
                piece = memoryview(block)[offset - start : hole_start - start]
                offset += len(piece)
                yield piece
            offset += hole_bytes
        if hasher:
            hasher.update(self.size_bytes.to_bytes(8))
            self._digest = hasher.digest()

    def _block(self, start: int) -> bytes:
        size_bytes = min(_BLOCK_BYTES, self.size_bytes - start)
        block = self.read(start, size_bytes)
        while len(block) < size_bytes:
            if not (more := self.read(start + len(block), size_bytes - len(block))):
                raise CannotStore("it changed while it was being read")
            block += more
        return block


class SourceFile(Content):
    """An open file. Call `check_unchanged` after reading it, and then `close`."""

    def __init__(self, path: bytes) -> None:
        # If a link or a FIFO has taken the file's place since the walk, this neither follows it nor hangs.
        self._descriptor = descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        try:
            self.status = status = os.fstat(descriptor)
            if not stat.S_ISREG(status.st_mode):
                raise CannotStore("it stopped being a file")
            holes = _holes(descriptor, status.st_size) if status.st_blocks * 512 < status.st_size else ()
        except BaseException:
            os.close(descriptor)
            raise
        super().__init__(lambda offset, size: os.pread(descriptor, size, offset), status.st_size, holes)
        # Another write in the same tick of the filesystem's clock would leave the change time as it is.
        tick_ns = _TICK_NS if status.st_ctime_ns % 10**9 else _COARSE_TICK_NS
        self.fingerprint = fingerprint(status) if abs(time.time_ns() - status.st_ctime_ns) > tick_ns else b""

    def assume_digest(self, digest: bytes) -> None:
        """Take the digest that was found under another name of the same file."""
        self._digest = digest

    def check_unchanged(self) -> None:
        """Raise `CannotStore` if the file was written to since it was opened."""
        before, after = self.status, os.fstat(self._descriptor)
        steady = after.st_mtime_ns == before.st_mtime_ns and after.st_ctime_ns == before.st_ctime_ns
        grew = after.st_size != before.st_size or (not before.st_size and self.read(0, 1))
        if grew or not steady:
            raise CannotStore("it changed while it was being read")

    def close(self) -> None:
        """Close the file."""
        os.close(self._descriptor)


def _holes(descriptor: int, size_bytes: int) -> Holes:
    """Return a file's holes. Past the most that an entry may list, the smallest are stored as zeros."""
    holes, offset = [], 0
    try:
        while offset < size_bytes and (start := os.lseek(descriptor, offset, os.SEEK_HOLE)) < size_bytes:
            try:
                offset = min(size_bytes, os.lseek(descriptor, start, os.SEEK_DATA))
            except OSError as error:
                if error.errno != errno.ENXIO:
                    raise
                offset = size_bytes
            holes.append((start, offset - start))
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENXIO):
            raise
        return ()
    return tuple(sorted(sorted(holes, key=itemgetter(1))[-_MOST_HOLES:]))
