"""Find the table of a segment's checksums: in its objects' footers, in the catalog, or from its blocks."""

from functools import lru_cache

from xxhash import xxh3_64_digest

from entangle.errors import DataLost, OutOfReach
from entangle.format.records import CHECKSUM_BYTES, Block, Segment
from entangle.state.drive_reads import DriveReads
from entangle.state.known_damage import StateParts

TABLES_KEPT = 128


class ChecksumTables:
    """`of` returns a segment's verified table, or raises `DataLost`. The last few are kept."""

    def __init__(self, state: StateParts, reads: DriveReads) -> None:
        self._state, self._reads = state, reads
        self.of = lru_cache(maxsize=TABLES_KEPT)(self._load)
        self._hashed = lru_cache(maxsize=32)(self._hash_blocks)
        self._offered: dict[Segment, bytes] = {}

    def offer(self, segment: Segment, footer: bytes) -> None:
        """Keep a footer that was read along with blocks, if it is good. That saves `of` a seek."""
        if xxh3_64_digest(footer) == segment.table_checksum:
            self._offered[segment] = footer
            self.of(segment)
            self._offered.pop(segment, None)

    def _load(self, segment: Segment) -> bytes:
        if offered := self._offered.get(segment):
            return offered
        name = segment.name(0)
        if segment.footer_bytes:
            where = segment.blocks_bytes, segment.footer_bytes
            return self._reads.verified(segment.drives, name, *where, segment.table_checksum)
        table = self._state.catalog.table(segment) or self._hashed(segment)
        if xxh3_64_digest(table) != segment.table_checksum:
            whole = all(self._state.slots[member].readable for member in segment.drives)
            raise (DataLost if whole else OutOfReach)(f"the catalog has lost the checksums of {name}")
        if len(table) != segment.stripes * len(segment.drives) * CHECKSUM_BYTES:
            raise DataLost(f"the array's metadata is not valid: the table of {name} does not fit it")
        return table

    def _hash_blocks(self, segment: Segment) -> bytes:
        blocks = (Block(segment, s, p) for s in range(segment.stripes) for p in range(len(segment.drives)))
        return b"".join(
            xxh3_64_digest(self._reads.unchecked(b.member, b.object_name, b.offset, b.size_bytes))
            for b in blocks
            if self._state.slots[b.member].readable
        )
