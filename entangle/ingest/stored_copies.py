"""Deduplicate: find a stored copy of a file's content, and check it before a new entry shares it."""

from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property

from msgspec.structs import replace
from xxhash import xxh3_64_digest

from entangle.errors import DataLost
from entangle.format.records import Block, Entry, Extent, Segment
from entangle.ingest.content import Content, StoredBytes
from entangle.io import blocks
from entangle.io.file_reader import FileReader
from entangle.state.array_state import ArrayState

_HEAD_BYTES = 4096


def with_content(entry: Entry, holder: Entry) -> Entry:
    """Return an entry that shares the bytes of `holder`."""
    return replace(
        entry,
        extents=holder.extents,
        salt=holder.salt,
        holes=holder.holes,
        spans=holder.spans,
        span_lists=holder.span_lists,
        checksum=holder.checksum,
    )


class StoredCopies:
    """The stored files that a new entry may share its bytes with.

    What `put` stored has no digest. Such a file is read and hashed only when a source has its size, and
    starts as it does.
    """

    def __init__(self, state: ArrayState) -> None:
        self._state, self.reader = state, FileReader(state)
        self._sizes: set[int] = set()
        self._by_digest: dict[bytes, dict[Hashable, Entry]] = defaultdict(dict)
        self._undigested: dict[int, list[Entry]] = defaultdict(list)
        self._by_head: dict[tuple[int, bytes], list[Entry]] = defaultdict(list)
        self._added: dict[bytes, bytes] = {}
        """The name under which each digest was stored in this run."""
        self._checked: dict[int, int] = defaultdict(int)
        """For each segment, a bit for each stripe that was found intact."""
        self.damaged: dict[Hashable, bytes] = {}
        """The stored copies that were found damaged, each with the digest of what it should hold."""

    @cached_property
    def _altered(self) -> Container[bytes]:
        return self._state.damage.record().summary.altered

    def index(self, sizes: Container[int]) -> None:
        """Take in the files of these sizes that are not in chunks, current and old."""
        for _, entry in self._state.history.all_entries():
            if not entry.is_chunked and (size_bytes := entry.size_bytes) and size_bytes in sizes:
                self._sizes.add(size_bytes)
                if entry.digest:
                    self._by_digest[entry.digest][entry.place] = entry
                else:
                    self._undigested[size_bytes].append(entry)

    def add(self, name: bytes, entry: Entry) -> None:
        """Take in a file with a digest, which is about to be given this name."""
        self._sizes.add(entry.size_bytes)
        self._added[entry.digest] = name

    def find(self, content: Content, likely: Entry | None) -> Entry | None:
        """Return an entry that has this content intact, by preference `likely`."""
        if not content.data_bytes:
            return None
        if likely and self.is_equal(likely, content) and self._is_good_copy(likely, content):
            return likely
        if content.size_bytes not in self._sizes:
            return None
        if added := self._added_entry(content.digest()):
            return added
        return next((each for each in self._copies(content) if self._is_good_copy(each, content)), None)

    def mended_entries(self) -> Iterator[tuple[bytes, Entry]]:
        """Yield each entry, in snapshots too, with good bytes from this run in place of its damaged ones."""
        for name, entry in self._state.history.all_entries() if self.damaged else ():
            if holder := self._added_entry(self.damaged.get(entry.place, b"")):
                yield name, with_content(entry, holder)

    def _added_entry(self, digest: bytes) -> Entry | None:
        """It is looked up, as a full disk may have undone it."""
        entry = self._state.catalog.entry(self._added[digest]) if digest in self._added else None
        return entry if entry and entry.digest == digest and entry.place not in self.damaged else None

    def _copies(self, content: Content) -> Iterable[Entry]:
        size_bytes = content.size_bytes
        for entry in sorted(self._undigested.pop(size_bytes, ()), key=lambda entry: entry.extents):
            self._by_head[size_bytes, _head(StoredBytes(self.reader, entry))].append(entry)
        for entry in self._by_head.pop((size_bytes, _head(content)), ()) if self._by_head else ():
            self._by_digest[self._digest(entry)][entry.place] = entry
        return self._by_digest.get(content.digest(), {}).values()

    def is_equal(self, entry: Entry, content: Content) -> bool:
        """Return whether an entry was stored with this content."""
        if entry.size_bytes != content.size_bytes:
            return False
        starts_alike = entry.digest or _head(StoredBytes(self.reader, entry)) == _head(content)
        return bool(starts_alike) and self._digest(entry) == content.digest()

    def _digest(self, entry: Entry) -> bytes:
        """Return a stored file's digest, or nothing if it has none and cannot be decoded."""
        with suppress(DataLost):
            return StoredBytes(self.reader, entry).digest()
        return b""

    def _is_good_copy(self, entry: Entry, content: Content) -> bool:
        if entry.place not in self.damaged and not self.is_intact(entry):
            self.damaged[entry.place] = content.digest()
        return entry.place not in self.damaged

    def is_intact(self, entry: Entry) -> bool:
        """Return whether an entry's bytes are as well protected as new ones would be, by reading them.

        So each block of their stripes, parity too, must be good on every drive that takes part in writes.
        """
        state = self._state
        if entry.salt and entry.salt in self._altered:
            return False
        with suppress(DataLost):
            if not all(slot.usable for slot in state.slots.values()):
                StoredBytes(self.reader, entry).read_through()
            extents = state.history.packs.extents(entry)
            return all(self._has_good_blocks(state.segment(each.segment_id), each) for each in extents)
        return False

    def _has_good_blocks(self, segment: Segment, extent: Extent) -> bool:
        state, step = self._state, blocks.batch_stripes(self._state, segment)
        covering = range(extent.offset // segment.stripe_bytes, -(-extent.end // segment.stripe_bytes))
        stripes = [stripe for stripe in covering if not self._checked[segment.id] >> stripe & 1]
        positions = [position for position, member in enumerate(segment.drives) if state.slots[member].usable]
        for first in range(0, len(stripes), step):
            wanted = [Block(segment, s, p) for s in stripes[first : first + step] for p in positions]
            if blocks.load(state, {block: blocks.buffer_for(block) for block in wanted}):
                return False
        self._checked[segment.id] |= sum(1 << stripe for stripe in stripes)
        return True


def _head(content: Content) -> bytes:
    """Return a hash of the first bytes, or nothing if they are lost."""
    room = memoryview(bytearray(min(content.size_bytes, _HEAD_BYTES)))
    with suppress(DataLost):
        return xxh3_64_digest(room[: content.read_at(0, room)])
    return b""
