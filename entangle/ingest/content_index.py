"""Find a file's content among the bytes that are stored already, in the present or in any snapshot."""

import io
from collections import defaultdict
from collections.abc import Container
from contextlib import suppress

from xxhash import xxh3_64_digest

from entangle.errors import DataLost
from entangle.format.records import Entry
from entangle.ingest.source_file import Content
from entangle.io import file_content
from entangle.io.reader import Reader
from entangle.state.array_state import ArrayState

_HEAD_BYTES = 4096


class ContentIndex:
    """The stored files of the given `sizes`, apart from the `lost` ones.

    What `put` stored has no digest. Such a file is read and hashed only when a source has its size, and
    starts as it does.
    """

    def __init__(self, state: ArrayState, sizes: Container[int], lost: Container[str]) -> None:
        self._state, self._reader = state, Reader(state)
        self._sizes: set[int] = set()
        self._by_digest: dict[bytes, Entry] = {}
        self._by_size: dict[int, list[Entry]] = defaultdict(list)
        self._by_head: dict[int, dict[bytes, list[Entry]]] = defaultdict(dict)
        self._added: dict[bytes, bytes] = {}
        self._lost: dict[bytes, list[bytes]] = defaultdict(list)
        for name, entry in state.history.all_entries() if sizes else ():
            if not (size_bytes := entry.size_bytes) or size_bytes not in sizes:
                continue
            if lost and state.history.describe(name) in lost:
                self._lost[entry.digest].append(name)
                continue
            self._sizes.add(size_bytes)
            if entry.digest:
                self._by_digest.setdefault(entry.digest, entry)
            else:
                self._by_size[size_bytes].append(entry)

    def find(self, source: Content, likely: Entry | None) -> Entry | None:
        """Return an entry with the source's content, by preference `likely`, which must not be lost."""
        size_bytes = source.size_bytes
        if size_bytes not in self._sizes:
            return None
        digest = source.digest()
        if likely and likely.size_bytes == size_bytes and (likely.digest or self._digest(likely)) == digest:
            return likely
        if digest in self._added:  # It is looked up again, as a full disk may have undone it.
            entry = self._state.catalog.entry(self._added[digest])
            if entry and entry.digest == digest:
                return entry
        if digest not in self._by_digest:
            for entry in self._starting_like(source):
                self._by_digest.setdefault(self._digest(entry), entry)
        return self._by_digest.get(digest)

    def note(self, name: bytes, entry: Entry) -> None:
        """Add content that has just been stored."""
        self._sizes.add(entry.size_bytes)
        self._added[entry.digest] = name

    def lost_copies(self, digest: bytes) -> list[bytes]:
        """Return the names and version names whose content this was, before it was lost."""
        return self._lost.get(digest, [])

    def _starting_like(self, source: Content) -> list[Entry]:
        by_head = self._by_head[source.size_bytes]
        for entry in sorted(self._by_size.pop(source.size_bytes, ()), key=lambda entry: entry.extents):
            with suppress(DataLost):
                by_head.setdefault(xxh3_64_digest(self._read(entry, 0, _HEAD_BYTES)), []).append(entry)
        return by_head.pop(xxh3_64_digest(source.read(0, _HEAD_BYTES)), []) if by_head else []

    def _read(self, entry: Entry, offset: int, size_bytes: int) -> bytes:
        gathered = io.BytesIO()
        gathered.writelines(file_content.chunks(self._reader, entry, offset, offset + size_bytes))
        return gathered.getvalue()

    def _digest(self, entry: Entry) -> bytes:
        """Return a stored file's digest, or nothing if it cannot be decoded."""
        try:
            return Content(lambda at, size: self._read(entry, at, size), entry.size_bytes, ()).digest()
        except DataLost:
            return b""
