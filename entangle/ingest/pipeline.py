"""The one way in which a file is stored: source, holes, stored copies, chunks, encryption, log.

`put`, `sync`, batches and streams all come through here, and `is_current` is the one test of "changed".
The pipeline makes entries and reserves their room. The caller gives them their names, with `FileWriter`.
"""

import os
import stat
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

from msgspec.structs import replace
from xxhash import xxh3_64_intdigest

from entangle.damage.losses import LostBytes
from entangle.errors import DataLost, StoreError
from entangle.format.catalog.keys import split_version
from entangle.format.catalog.lost_names import NameLosses
from entangle.format.catalog.packs import append_span
from entangle.format.encryption import frames
from entangle.format.encryption.keys import new_salt
from entangle.format.records import Entry, Kind, Span
from entangle.ingest import fingerprints
from entangle.ingest.chunker import WINDOW_BYTES, Chunker
from entangle.ingest.content import CannotStore, Content, StoredBytes
from entangle.ingest.file_writer import FileWriter
from entangle.ingest.small_files import SmallFiles
from entangle.ingest.source_file import SourceFile
from entangle.ingest.stored_copies import StoredCopies, with_content
from entangle.ingest.walk import Source
from entangle.names.attributes import read_attributes, with_attributes
from entangle.names.diff import looks_same
from entangle.names.path_warnings import PathWarnings
from entangle.progress import Meter
from entangle.state.array_state import ArrayState

_HOLE_BYTES, _SPAN_BYTES, _CHECKSUM_BYTES = 19, 16, 11
_DIGEST_BYTES = 44
"""What a digest and a hard link's group add to an entry."""
_Item = TypeVar("_Item", bound=Source | SmallFiles)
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
        hard_link = self._link_group(source, status)
        if source.kind is not Kind.FILE:
            return old is not None and self._describe(source) == replace(old, stamp=0)
        if old is None or not self._has_bytes(old, status):  # That also shows a change of ACL.
            return False
        owner = status.st_uid, status.st_gid
        return old.mode == stat.S_IMODE(status.st_mode) and old.owner == owner and old.hard_link == hard_link

    def _has_bytes(self, old: Entry, status: os.stat_result) -> bool:
        return fingerprints.matches(old, status) and not self._lost.touches(old)

    def _link_group(self, source: Source, status: os.stat_result) -> int:
        """Device numbers change from one mount to the next, so a group is known by its first name."""
        if status.st_nlink < 2 or source.kind is Kind.FOLDER:
            return 0
        key = status.st_dev, status.st_ino
        return self._link_groups.setdefault(key, xxh3_64_intdigest(source.name) >> 1)

    def _describe(self, source: Source, warn: Callable[[str], object] = lambda _: None) -> Entry:
        """Return the entry of a folder or a link."""
        if source.kind is Kind.LINK:
            target, status = source.readlink(), source.lstat()
            entry = Entry(Kind.LINK, 0, 0, 0, target=target, hard_link=self._link_group(source, status))
            return with_attributes(entry, read_attributes(source.path, status, warn))
        descriptor = source.open()
        try:
            source.check_disk(status := os.fstat(descriptor))
            return with_attributes(Entry(Kind.FOLDER, 0, 0, 0), read_attributes(descriptor, status, warn))
        finally:
            os.close(descriptor)

    def has_content(self, source: Source, entry: Entry) -> bool:
        """Return whether a file has an entry's bytes. Raise `CannotStore` or `OSError`."""
        with SourceFile(source, self._fingerprints) as file:
            return fingerprints.matches(entry, file.status) or self.copies.is_equal(entry, file)

    def store(self, source: Source, old: Entry | None) -> NewEntry:
        """Store a source, or share the bytes of `old` if it has them. Raise `CannotStore` or `OSError`."""
        warn = partial(self.omissions.add, path=source.path)
        try:
            if source.kind is not Kind.FILE:
                return NewEntry(self.reserve(source.name, self._describe(source, warn)))
            with SourceFile(source, self._fingerprints, warn) as file:
                return self._store_file(source, file, old)
        except Exception:
            self._failed.add(source.name)
            raise

    def _look_up(self, source: Source, file: SourceFile, old: Entry | None) -> tuple[Entry, bool]:
        """Return a file's entry, and whether that has its bytes already."""
        status = file.status
        hard_link = self._link_group(source, status)
        if old and self._has_bytes(old, status):
            return replace(with_attributes(old, file.attributes), hard_link=hard_link), True
        entry = Entry(Kind.FILE, 0, 0, 0, holes=file.holes, fingerprint=file.fingerprint, hard_link=hard_link)
        entry = with_attributes(entry, file.attributes)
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
        writer, chunker = self._writer, self._current_chunker()
        if writer and file.data_bytes > WINDOW_BYTES and not writer.has_room(file.data_bytes):
            # Its first chunks must not fill the array for nothing, so work out what all of them take.
            rehearsal = Chunker(self._state, None, is_intact=lambda pack: True)
            rehearsal.store(file.reader(), file.data_bytes, old)
            rehearsal.flush()
            writer.check_room(rehearsal.stored_bytes)
        spans, new_bytes = chunker.store(self._meter.counting(file.reader()), file.data_bytes, old)
        checksum = file.checksum()
        file.check()
        self.reserve(name, entry, extra_bytes=_SPAN_BYTES * len(spans) + _CHECKSUM_BYTES)
        if old and old.holes == entry.holes and self._has_spans(old, spans):
            entry = replace(with_content(entry, old), digest=old.digest)
        else:
            inline, lists = self._state.history.packs.store_spans(spans)
            entry = replace(entry, spans=inline, span_lists=lists)
        return NewEntry(replace(entry, checksum=checksum), new_bytes)

    def _current_chunker(self) -> Chunker:
        writer, chunker = self._writer, self._chunker
        if chunker is None or (writer and not writer.flush_chunks):  # A full disk has undone what it knew.
            self._chunker = chunker = Chunker(self._state, writer, self.copies.is_intact)
            if writer:
                writer.flush_chunks = chunker.flush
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
        if (writer := self._writer) is None:
            raise ValueError("a dry run writes nothing")
        read_into, salt = self._meter.counting(content.reader()), b""
        log_bytes = 0 if content.is_stream else content.data_bytes
        if self._state.head.encryption is not None:
            cipher = self._state.catalog.key().content_cipher(salt := new_salt())
            most_bytes = frames.UNKNOWN_BYTES if content.is_stream else log_bytes
            read_into = frames.Encryptor(cipher, read_into, most_bytes).read_into
            log_bytes = frames.stored_size(log_bytes)
        self.reserve(name, entry, log_bytes)
        extents = (
            writer.append_stream(read_into) if content.is_stream else writer.append(read_into, log_bytes)
        )
        content.check()
        holder = Entry(Kind.FILE, 0, 0, 0, tuple(extents), salt=salt if extents else b"", holes=entry.holes)
        return with_content(entry, holder)

    def run(
        self,
        sources: Iterable[_Item | Source],
        store: Callable[[_Item | Source], _Outcome],
        walk_again: Callable[[], Iterable[Source]],
    ) -> Iterator[_Outcome]:
        """Call `store` on each source, and yield what it returns once that is committed.

        Checking stored bytes may show that they have rotted. Their other holders then get the new copy, and
        the sources are gone through again for the files that lay in the same blocks.
        """
        yield from self.committed(sources, store)
        if (writer := self._writer) and self._state.reads.troubled:
            self._mend(writer)
            self._lost = LostBytes(self._state)
            yield from self.committed((each for each in walk_again() if self._is_lost(each)), store)
            self._mend(writer)
        self.omissions.warn()
        self._state.reads.warn_of_trouble()

    def committed(
        self, items: Iterable[_Item | Source], store: Callable[[_Item | Source], _Outcome]
    ) -> Iterator[_Outcome]:
        """Call `store` on each item, and yield what it returns once that is final.

        If a disk fills up unexpectedly, the sources since the last commit are tried again in the room left.
        """
        if not (writer := self._writer):
            yield from map(store, items)
            return
        later, again = iter(items), deque[Source]()
        waiting: deque[tuple[Sequence[Source], _Outcome]] = deque()
        while True:
            item = again.popleft() if again else next(later, None)
            sources: Sequence[Source] = (
                item.sources if isinstance(item, SmallFiles) else [item] if item else []
            )
            try:
                if item is None:
                    writer.commit()
                    break
                waiting.append((sources, store(item)))
            except StoreError as error:
                undone = writer.uncommitted
                if not writer.restart(error):
                    raise
                yield from (outcome for each, outcome in waiting if each[0].name not in undone)
                retried = [source for each, _ in waiting if each[0].name in undone for source in each]
                again.extendleft(reversed([*retried, *sources]))
                waiting.clear()
                continue
            if sources[0].name not in writer.uncommitted:
                yield waiting.pop()[1]
            while waiting and waiting[0][0][0].name not in writer.uncommitted:
                yield waiting.popleft()[1]
        yield from (outcome for _, outcome in waiting)

    def _is_lost(self, source: Source) -> bool:
        if source.problem or source.name in self._failed:
            return False
        old = self._state.catalog.entry(source.name)
        return old is not None and self._lost.touches(old)

    def heal_snapshots(self, walk_again: Callable[[], Iterable[Source]]) -> None:
        """Store again the lost chunks of old versions that the source of their name still has.

        Storing the source does not find them all: `put` stores it whole, and a current one is not read.
        """
        state, lost = self._state, defaultdict[bytes, list[Entry]](list)
        if self._writer and state.history.snapshots() and self._lost:
            for version, entry in state.history.old_versions(NameLosses()):
                if entry.is_chunked and self._lost.touches(entry):
                    lost[split_version(version)[0]].append(entry)

        def heal(source: Source) -> None:
            with suppress(CannotStore, OSError), SourceFile(source, self._fingerprints) as file:
                self._current_chunker().heal(file.reader(), file.data_bytes, lost[source.name])

        if lost:
            sources = (each for each in walk_again() if each.name in lost and not each.problem)
            deque(self.committed(sources, heal), maxlen=0)

    def _mend(self, writer: FileWriter) -> None:
        for name, entry in list(self.copies.mended_entries()):
            writer.amend(name, entry)
        writer.commit()
