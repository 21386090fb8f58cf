"""The one way in which a file is stored: source, holes, stored copies, chunks, encryption, log.

`put`, `sync`, batches and streams all come through here, and `is_current` is the one test of "changed".
The pipeline makes entries and reserves their room. The caller gives them their names, with `FileWriter`.
"""

import io
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

from msgspec.structs import replace
from xxhash import xxh3_64, xxh3_64_intdigest

from entangle.damage.losses import LostBytes
from entangle.errors import DataLost
from entangle.format.catalog.packs import append_span
from entangle.format.encryption import frames
from entangle.format.encryption.keys import new_salt
from entangle.format.records import Entry, Extent, Kind, Span
from entangle.ingest import fingerprints
from entangle.ingest.chunker import WINDOW_BYTES, Chunker
from entangle.ingest.content import Content, ReadInto, StoredBytes
from entangle.ingest.file_writer import FileWriter, committed
from entangle.ingest.source_file import SourceFile, read_small
from entangle.ingest.stored_copies import StoredCopies, with_content
from entangle.ingest.walk import Source
from entangle.names.attributes import owner_of, read_attributes, with_attributes
from entangle.names.diff import looks_same
from entangle.names.path_warnings import PathWarnings
from entangle.progress import Meter
from entangle.state.array_state import ArrayState

_HOLE_BYTES, _SPAN_BYTES, _CHECKSUM_BYTES = 19, 16, 11
_DIGEST_BYTES = 44
"""What a digest and a hard link's group add to an entry."""
_Outcome = TypeVar("_Outcome")


class NewEntry(NamedTuple):
    """An entry that is ready for its name, and how many bytes of data were written for it."""

    entry: Entry
    data_bytes: int = 0


def restores_alike(old: Entry, new: Entry) -> bool:
    """Return whether `new` may take the place of `old`, in snapshots too. It may add an unknown owner."""
    same_access = old.owner is None or (old.owner, old.xattrs) == (new.owner, new.xattrs)
    return same_access and old.hard_link == new.hard_link and looks_same(old, new)


class Pipeline:
    """Stores the files of one command. With no `writer`, it only works out what would be stored.

    With `deduplicates`, as in `sync`, files are cut into chunks, and content that is stored under any name is
    not stored again. Otherwise they are stored as they are, and only the names of one file share bytes.
    """

    def __init__(
        self, state: ArrayState, writer: FileWriter | None, meter: Meter, deduplicates: bool = False
    ) -> None:
        self._state, self._writer, self._meter, self._deduplicates = state, writer, meter, deduplicates
        self.copies, self.omissions = StoredCopies(state), PathWarnings()
        self._fingerprints = fingerprints.Fingerprints()
        self._link_groups: dict[tuple[int, int], int] = {}
        self._digests: dict[tuple[int, int, bytes], bytes] = {}
        """The digests of the files that may be met twice, by device, inode and fingerprint."""
        self._chunker: Chunker | None = None
        self._failed: set[bytes] = set()

    @cached_property
    def _lost(self) -> LostBytes:
        return LostBytes(self._state)

    def is_current(self, source: Source, status: os.stat_result, old: Entry | None) -> bool:
        """Return whether `old` is known to be the source as it is now. It reads no content."""
        if source.kind is not Kind.FILE:
            return old is not None and _describe(source) == replace(old, stamp=0)
        hard_link = self._link_group(source, status) if status.st_nlink > 1 else 0
        if old is None or not self._has_bytes(old, status):  # That also shows a change of ACL.
            return False
        owner = status.st_uid, status.st_gid
        return old.mode == stat.S_IMODE(status.st_mode) and old.owner == owner and old.hard_link == hard_link

    def _has_bytes(self, old: Entry, status: os.stat_result) -> bool:
        return fingerprints.matches(old, status) and not self._lost.touches(old)

    def _link_group(self, source: Source, status: os.stat_result) -> int:
        """Device numbers change from one mount to the next, so a group is known by its first name."""
        key = status.st_dev, status.st_ino
        return self._link_groups.setdefault(key, xxh3_64_intdigest(source.name) >> 1)

    def has_content(self, source: Source, entry: Entry) -> bool:
        """Return whether a file has an entry's bytes. Raise `CannotStore` or `OSError`."""
        with SourceFile(source, self._fingerprints, lambda _: None) as file:
            return fingerprints.matches(entry, file.status) or self.copies.is_equal(entry, file)

    def store(self, source: Source, old: Entry | None) -> NewEntry:
        """Store a source, or share the bytes of `old` if it has them. Raise `CannotStore` or `OSError`."""
        warn = partial(self.omissions.add, path=source.path)
        try:
            if source.kind is not Kind.FILE:
                return NewEntry(self.reserve(source.name, _describe(source, warn)))
            with SourceFile(source, self._fingerprints, warn) as file:
                return self._store_file(source, file, old)
        except Exception:
            self._failed.add(source.name)
            raise

    def store_small(self, source: Source) -> Entry | None:
        """Store a small, ordinary file, for which `store`'s steps would take longer than its bytes.

        Return None for any other, which `store` then takes.
        """
        if not (writer := self._writer) or not (small := read_small(source, self._fingerprints)):
            return None
        status, fingerprint, data = small
        read_into, size_bytes = io.BytesIO(data).readinto, len(data)
        extents: tuple[Extent, ...] = ()
        if not (is_encrypted := self._state.head.encryption is not None):
            writer.reserve(source.name, size_bytes)
            extents = tuple(writer.append(read_into, size_bytes))
        mode, owner = status.st_mode & 0o7777, owner_of(status.st_uid, status.st_gid)
        entry = Entry(
            Kind.FILE, mode, status.st_mtime_ns, writer.stamp, extents, fingerprint=fingerprint, owner=owner
        )
        self._meter.add(size_bytes)
        return self._append(source.name, entry, read_into, size_bytes) if is_encrypted else entry

    def _look_up(self, source: Source, file: SourceFile, old: Entry | None) -> tuple[Entry, bool]:
        """Return a file's entry, and whether that has its bytes already."""
        status, (mode, mtime_ns, owner, xattrs) = file.status, file.attributes
        hard_link = self._link_group(source, status) if status.st_nlink > 1 else 0
        if old and self._has_bytes(old, status):
            return replace(with_attributes(old, file.attributes), hard_link=hard_link), True
        entry = Entry(
            Kind.FILE,
            mode,
            mtime_ns,
            stamp=0,
            holes=file.holes,
            fingerprint=file.fingerprint,
            hard_link=hard_link,
            owner=owner,
            xattrs=xattrs,
        )
        if self._digests:
            file.known_digest = self._digests.get((status.st_dev, status.st_ino, file.fingerprint), b"")
        if file.holes and not file.data_bytes:
            return replace(entry, digest=file.digest()), True
        if self._deduplicates and old and old.is_chunked:
            old = None  # Its chunks are found one by one.
        if (old or hard_link or self._deduplicates) and (holder := self.copies.find(file, old)):
            return replace(with_content(entry, holder), digest=file.digest()), True
        return entry, not file.size_bytes

    def _store_file(self, source: Source, file: SourceFile, old: Entry | None) -> NewEntry:
        entry, is_stored = self._look_up(source, file, old)
        data_bytes = 0 if is_stored else file.data_bytes
        if data_bytes and entry.hard_link:
            file.digest()  # It joins the names of the file, also where they come to be stored apart.
        if not data_bytes:
            self.reserve(source.name, entry)
            file.check()
        elif self._deduplicates:
            entry, data_bytes = self._write_chunks(source.name, entry, file, old)
        else:
            entry = self.write(source.name, entry, file)
        if file.known_digest and not is_stored:
            entry = replace(entry, digest=file.known_digest)
        if entry.hard_link and entry.digest and file.fingerprint:
            self._digests[file.status.st_dev, file.status.st_ino, file.fingerprint] = entry.digest
        if entry.digest and (not is_stored or self.copies.damaged):
            self.copies.add(source.name, entry)
        self._meter.add(file.size_bytes - (0 if is_stored else file.data_bytes))
        return NewEntry(entry, data_bytes)

    def _write_chunks(self, name: bytes, entry: Entry, file: SourceFile, old: Entry | None) -> NewEntry:
        writer, chunker, status = self._writer, self._current_chunker(), file.status
        twin = chunker.linked.get((status.st_dev, status.st_ino)) if entry.hard_link else None
        if twin and fingerprints.matches(twin, status):
            self._meter.add(file.data_bytes)
            return NewEntry(self.reserve(name, with_content(entry, twin)))
        if writer and file.data_bytes > WINDOW_BYTES and not writer.has_room(file.data_bytes):
            # Its first chunks must not fill the array for nothing, so work out what all of them take.
            rehearsal = Chunker(self._state, None, is_intact=lambda pack: True)
            rehearsal.store(file.reader(), file.data_bytes, old)
            rehearsal.flush()
            writer.check_room(rehearsal.stored_bytes)
        read_into, checksum = self._meter.counting(file.reader()), xxh3_64()

        def read_and_hash(room: memoryview) -> int:
            checksum.update(room[: (got_bytes := read_into(room))])
            return got_bytes

        spans, new_bytes = chunker.store(read_and_hash, file.data_bytes, twin or old)
        file.check()
        self.reserve(name, entry, extra_bytes=_SPAN_BYTES * len(spans) + _CHECKSUM_BYTES)
        if old and old.holes == entry.holes and self._has_spans(old, spans):
            entry = replace(with_content(entry, old), digest=old.digest)
        else:
            inline, lists = self._state.history.packs.store_spans(spans)
            entry = replace(entry, spans=inline, span_lists=lists)
        entry = replace(entry, checksum=checksum.digest())
        if entry.hard_link:
            chunker.linked[status.st_dev, status.st_ino] = entry
        return NewEntry(entry, new_bytes)

    def _current_chunker(self) -> Chunker:
        writer, chunker = self._writer, self._chunker
        if chunker is None or (writer and writer.chunks is None):  # A full disk has undone what it knew.
            self._chunker = chunker = Chunker(self._state, writer, self.copies.is_intact)
            if writer:
                writer.chunks = chunker
        return chunker

    def _has_spans(self, old: Entry, spans: list[Span]) -> bool:
        """Return whether an entry leads to these spans, as it does once its lost chunks are stored again."""
        found: list[Span] = []
        with suppress(DataLost):
            for span in self._state.history.packs.spans(old):
                append_span(found, span)
            return found == spans
        return False

    def chunk_bytes(self) -> int:
        """Return the size in the log of the chunks that were new."""
        if self._chunker and not self._writer:
            self._chunker.flush()
        return self._chunker.stored_bytes if self._chunker else 0

    def copy(self, name: bytes, entry: Entry) -> Entry:
        """Return a copy of a stored file. It shares the bytes if they are intact, and else writes them."""
        if self.copies.is_intact(entry):
            return self.reserve(name, entry)
        return self.write(name, entry, StoredBytes(self.copies.reader, entry))

    def reserve(self, name: bytes, entry: Entry, log_bytes: int = 0, extra_bytes: int = 0) -> Entry:
        """Set room aside for an entry and for this much more of the log, and return the entry."""
        if self._writer:
            extra_bytes += len(entry.target) + _HOLE_BYTES * len(entry.holes)
            if entry.xattrs:
                extra_bytes += sum(len(key) + len(value) for key, value in entry.xattrs)
            if self._deduplicates or entry.hard_link:  # A snapshot may keep the old version under the name.
                extra_bytes += _DIGEST_BYTES + len(name)
            self._writer.reserve(name, log_bytes, extra_bytes)
        return entry

    def write(self, name: bytes, entry: Entry, content: Content) -> Entry:
        """Append content to the log, without its holes and encrypted if the array is. Return its entry."""
        read_into = self._meter.counting(content.reader())
        entry = self._append(name, entry, read_into, None if content.is_stream else content.data_bytes)
        content.check()
        return replace(entry, spans=(), span_lists=(), checksum=b"")

    def _append(self, name: bytes, entry: Entry, read_into: ReadInto, data_bytes: int | None) -> Entry:
        """The size is None for a stream."""
        if (writer := self._writer) is None:
            raise ValueError("a dry run writes nothing")
        log_bytes, salt = data_bytes or 0, b""
        if self._state.head.encryption is not None:
            cipher = self._state.catalog.key().content_cipher(salt := new_salt())
            most_bytes = frames.UNKNOWN_BYTES if data_bytes is None else data_bytes
            read_into = frames.Encryptor(cipher, read_into, most_bytes).read_into
            log_bytes = frames.stored_size(log_bytes)
        self.reserve(name, entry, log_bytes)
        extents = (
            writer.append_stream(read_into) if data_bytes is None else writer.append(read_into, log_bytes)
        )
        return replace(entry, extents=tuple(extents), salt=salt if extents else b"")

    def run(
        self,
        sources: Iterable[Source],
        store: Callable[[Source], _Outcome],
        walk_again: Callable[[], Iterable[Source]],
    ) -> Iterator[_Outcome]:
        """Call `store` on each source, and yield what it returns once that is committed.

        Checking stored bytes may show that they have rotted. Their other holders then get the new copy, and
        the sources are gone through again for the files that lay in the same blocks.
        """
        if not (writer := self._writer):
            yield from map(store, sources)
        else:
            yield from committed(writer, iter(sources), store)
            if self._state.reads.troubled:
                self._mend(writer)
                self._lost = LostBytes(self._state)
                yield from committed(writer, filter(self._is_lost, walk_again()), store)
                self._mend(writer)
        self.omissions.warn()
        self._state.reads.warn_of_trouble()

    def _is_lost(self, source: Source) -> bool:
        if source.problem or source.name in self._failed:
            return False
        old = self._state.catalog.entry(source.name)
        return old is not None and self._lost.touches(old)

    def _mend(self, writer: FileWriter) -> None:
        for name, entry in list(self.copies.mended_entries()):
            writer.amend(name, entry)
        writer.commit()


def _describe(source: Source, warn: Callable[[str], object] = lambda _: None) -> Entry:
    """Return the entry of a folder or a link."""
    if source.kind is Kind.LINK:
        entry = Entry(Kind.LINK, 0, 0, 0, target=source.readlink())
        return with_attributes(entry, read_attributes(source.path, source.lstat(), warn))
    descriptor = source.open()
    try:
        source.check_disk(status := os.fstat(descriptor))
        return with_attributes(Entry(Kind.FOLDER, 0, 0, 0), read_attributes(descriptor, status, warn))
    finally:
        os.close(descriptor)
