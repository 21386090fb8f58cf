"""Read a file on a disk, without its holes, and make sure that the bytes all come from one version of it."""

import errno
import os
import stat
from collections.abc import Callable
from operator import attrgetter
from typing import Self

from xxhash import xxh3_64

from entangle.errors import StoreError
from entangle.format.records import Hole
from entangle.ingest.content import CHANGED, CannotStore, Content, ReadInto
from entangle.ingest.fingerprints import Fingerprints, is_still
from entangle.ingest.walk import Source
from entangle.io.file_reader import ZEROS
from entangle.names.attributes import Attributes, read_attributes
from entangle.text import plain

_MOST_HOLES = 100_000
_PROBE_BYTES = 64 << 10


class SourceFile(Content):
    """A file up to the size that it has when the `with` block opens it. `warn` is told what is left out."""

    attributes: Attributes

    def __init__(
        self, source: Source, fingerprints: Fingerprints, warn: Callable[[str], object] = lambda _: None
    ) -> None:
        self._source, self._fingerprints, self._warn = source, fingerprints, warn

    def __enter__(self) -> Self:
        self._descriptor = descriptor = self._source.open()
        try:
            self.status = status = os.fstat(descriptor)
            self._source.check_disk(status)
            if not stat.S_ISREG(status.st_mode):
                raise CannotStore("it is not a regular file")
            self.fingerprint = self._fingerprints.of(descriptor, status)
            self.attributes = read_attributes(descriptor, status, self._warn)
            self.size_bytes, self.known_digest = status.st_size, b""
            self.holes = self._find_holes() if status.st_blocks * 512 < status.st_size else ()
        except BaseException:
            os.close(descriptor)
            raise
        self._passes: list[xxh3_64] = []
        """A checksum of what each pass over the data has read."""
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._descriptor)

    def reader(self) -> ReadInto:
        read_into, checksum = super().reader(), xxh3_64()
        self._passes.append(checksum)

        def read_and_hash(room: memoryview) -> int:
            checksum.update(room[: (got_bytes := read_into(room))])
            return got_bytes

        return read_and_hash

    def checksum(self) -> bytes:
        """Return the checksum of what the last pass has read."""
        return self._passes[-1].digest()

    def read_at(self, offset: int, room: memoryview) -> int:
        return os.preadv(self._descriptor, [room], offset)

    def check(self) -> None:
        """A file that may have been written to is read again. It passes if only bytes were added to it."""
        before = self.status
        # A file in /proc has the size 0, whatever it holds.
        has_more = not before.st_size and os.pread(self._descriptor, 1, 0)
        after = os.fstat(self._descriptor)
        if after.st_size < before.st_size or (has_more and not after.st_size):
            raise CannotStore(CHANGED)
        if self.fingerprint and is_still(before, after):
            return
        if (self._passes or self.known_digest) and not self._reads_alike():
            raise CannotStore(CHANGED)

    def _reads_alike(self) -> bool:
        digest, self.known_digest = self.known_digest, b""  # It may come from another name of the file.
        if not digest:
            self.read_through()
        return (
            (not digest or self.digest() == digest)
            and len({checksum.digest() for checksum in self._passes}) == 1
            and all(self._is_zeros(start, start + size_bytes) for start, size_bytes in self.holes)
        )

    def _is_zeros(self, start: int, end: int) -> bool:
        """A hole may turn into data without a write, as when a preallocated page is read ahead."""
        while (start := self._seek(start, os.SEEK_DATA)) < end:
            data = os.pread(self._descriptor, min(end - start, _PROBE_BYTES), start)
            if not data or not ZEROS.startswith(data):
                return False
            start += len(data)
        return True

    def _find_holes(self) -> tuple[Hole, ...]:
        """Past the most holes that an entry may list, the smallest are stored as zeros."""
        holes, offset, size_bytes = [], 0, self.size_bytes
        while offset < size_bytes and (start := self._seek(offset, os.SEEK_HOLE)) < size_bytes:
            offset = self._seek(start, os.SEEK_DATA)
            holes.append(Hole(start, offset - start))
        return tuple(sorted(sorted(holes, key=attrgetter("size_bytes"))[-_MOST_HOLES:]))

    def _seek(self, offset: int, whence: int) -> int:
        """Return where the next hole or data starts, or the file's size if there is none."""
        try:
            return min(self.size_bytes, os.lseek(self._descriptor, offset, whence))
        except OSError as error:
            is_unsupported = whence == os.SEEK_HOLE and error.errno in (errno.EINVAL, errno.ENOTSUP)
            if error.errno != errno.ENXIO and not is_unsupported:
                raise
            return self.size_bytes


class LocalFile(SourceFile):
    """The file that a path leads to, through any links. `on_read` is given the size of each first read."""

    _shared_fingerprints = Fingerprints()

    def __init__(self, path: str, on_read: Callable[[int], object]) -> None:
        real = os.fsencode(os.path.realpath(path, strict=True))
        super().__init__(Source(real, b""), self._shared_fingerprints)
        if not stat.S_ISREG((status := os.stat(real)).st_mode):
            raise StoreError(f"cannot store {plain(path)}: it is not a file or a folder")
        self.size_bytes, self._on_read = status.st_size, on_read

    def read_at(self, offset: int, room: memoryview) -> int:
        got_bytes = super().read_at(offset, room)
        if len(self._passes) == 1:
            self._on_read(got_bytes)
        return got_bytes
