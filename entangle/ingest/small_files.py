"""The short path of `put`, for small, ordinary files, where the pipeline's steps would outweigh the bytes.

Neighbours in a folder are read one by one, and then take their room, their place in the log and their names
together. Any other source, and any error, is left to the pipeline, which stores it or says why not.
"""

import os
import stat
from collections.abc import Iterable, Iterator
from itertools import groupby

from entangle.format.encryption.keys import new_salt
from entangle.format.records import FRAME_BYTES, TAG_BYTES, Entry, Extent, Kind
from entangle.ingest.content import CannotStore
from entangle.ingest.file_writer import FileWriter
from entangle.ingest.fingerprints import Fingerprints, is_still
from entangle.ingest.walk import Source
from entangle.names.attributes import owner_of, read_xattrs
from entangle.state.array_state import ArrayState

_MOST_FILES = 128

_Read = tuple[Source, os.stat_result, bytes, bytes]
"""A file with its status, fingerprint and content."""


class SmallFiles:
    """Files of one folder that have been read. Making this claims their names, or raises `CannotStore`."""

    def __init__(self, state: ArrayState, writer: FileWriter, files: list[_Read]) -> None:
        self._writer, self._key = writer, state.catalog.key() if state.head.encryption else None
        self.sources, self._statuses, self._fingerprints, self._contents = zip(*files, strict=True)
        self._names = [source.name for source in self.sources]
        self.old_entries = writer.claim_files(self._names)
        self.data_bytes = sum(map(len, self._contents))

    def reserve(self) -> bool:
        """Set room aside for all the files, and return whether there was enough."""
        tag_bytes = TAG_BYTES * len(self._names) if self._key else 0
        return self._writer.reserve_all(self._names, self.data_bytes + tag_bytes)

    def store(self) -> None:
        """Append the files to the log, and name them. They all go into the same commit."""
        contents, kind, stamp = list(self._contents), Kind.FILE, self._writer.stamp
        salts = [new_salt() for _ in contents] if self._key else [b""] * len(contents)
        if key := self._key:  # Each file is one frame.
            contents = [
                key.content_cipher(s).encrypt(0, each) for s, each in zip(salts, contents, strict=True)
            ]
        places = _cut(self._writer.appender.copy([memoryview(b"".join(contents))]), map(len, contents))
        entries = [
            Entry(
                kind,
                status.st_mode & 0o7777,
                status.st_mtime_ns,
                stamp,
                extents,
                salt=salt,
                fingerprint=fingerprint,
                owner=owner_of(status.st_uid, status.st_gid),
            )
            for status, fingerprint, extents, salt in zip(
                self._statuses, self._fingerprints, places, salts, strict=True
            )
        ]
        self._writer.add_all(self._names, entries, self.old_entries, self.data_bytes)


def gather(state: ArrayState, writer: FileWriter, walk: Iterable[Source]) -> Iterator[Source | SmallFiles]:
    """Yield the sources in order, with small neighbours as one item where they all fit."""

    def together(files: list[_Read]) -> list[Source] | list[SmallFiles]:
        try:
            if files and (gathered := SmallFiles(state, writer, files)).reserve():
                return [gathered]
        except CannotStore:
            pass
        return [source for source, *_ in files]

    fingerprints, file_kind = Fingerprints(), Kind.FILE
    for _, neighbours in groupby(walk, lambda source: source.name.rpartition(b"/")[0]):
        files: list[_Read] = []
        for source in neighbours:
            if file := source.kind is file_kind and not source.problem and _read(source, fingerprints):
                files.append(file)
            if not file or len(files) == _MOST_FILES or writer.is_commit_due():
                yield from together(files)
                files = []
            if not file:
                yield source
        yield from together(files)


def _read(source: Source, fingerprints: Fingerprints) -> _Read | None:
    """Read a file, if it is small and has nothing unusual about it."""
    try:
        descriptor = source.open()
        try:
            status, disk = os.fstat(descriptor), source.disk
            size_bytes = status.st_size
            if not (0 < size_bytes <= FRAME_BYTES and size_bytes <= status.st_blocks * 512):
                return None
            if not (
                stat.S_ISREG(status.st_mode) and status.st_nlink == 1 and 0 <= status.st_mtime_ns < 2**63
            ):
                return None
            if disk is None or disk.device != status.st_dev or read_xattrs(descriptor):
                return None
            fingerprint, is_leased = fingerprints.hold(descriptor, status)
            content = os.read(descriptor, size_bytes + 1) if fingerprint else b""
            is_whole = len(content) == size_bytes and (is_leased or is_still(status, os.fstat(descriptor)))
            return (source, status, fingerprint, content) if is_whole else None
        finally:
            os.close(descriptor)
    except OSError:
        return None


def _cut(extents: list[Extent], sizes: Iterable[int]) -> Iterator[tuple[Extent, ...]]:
    """Yield the extents of each of the files that lie end to end in these."""
    later, segment_id, offset, left_bytes = iter(extents), 0, 0, 0
    for size_bytes in sizes:
        start: tuple[Extent, ...] = ()
        while size_bytes > left_bytes:
            if left_bytes:
                start += (Extent(segment_id, offset, left_bytes),)
            size_bytes -= left_bytes
            segment_id, offset, left_bytes = next(later)
        yield (*start, Extent(segment_id, offset, size_bytes))
        offset, left_bytes = offset + size_bytes, left_bytes - size_bytes
