"""Where the chunks that `sync` stores are: the catalog's records of packs, lists of spans and the index.

New chunks are gathered, end to end, into a *pack*, which is compressed and stored as one. A file is a list of
*spans*, each a run of whole chunks in one pack. Only a pack has extents, so moving, trimming or healing it
changes no entry.
"""

from collections.abc import Container, Iterator, Mapping
from typing import Annotated, NamedTuple

from msgspec import Meta

from entangle.errors import DataLost
from entangle.format.catalog import keys
from entangle.format.catalog.catalog import Catalog
from entangle.format.catalog.keys import numbered_key
from entangle.format.encryption.frames import stored_size
from entangle.format.records import (
    FRAME_BYTES,
    Count,
    Entry,
    Extent,
    Kind,
    Span,
    SpanList,
    Stored,
    append_extent,
    decode,
    encode,
)

MAX_PACK_BYTES = 16 << 20
NAME_BYTES = 20
SAMPLE_BYTES = 8
"""How much of a chunk's name the index has."""
UNKNOWN_EXTENT = Extent(0, 0, 0)
"""Stands for bytes whose record in the catalog is lost. No segment has its identity."""

_SPANS_IN_ENTRY = 16
_LEAST_LIST_SPANS, _USUAL_LIST_SPANS, _MOST_LIST_SPANS = 16, 64, 512
_CACHED_PACKS = 4096


class Redirect(NamedTuple):
    """The chunks from `offset` in a damaged pack were stored again, as `target`."""

    offset: Count
    target: Span


class Pack(Stored, frozen=True, array_like=True, gc=False):
    """`size_bytes` of chunks. Those that are not among its `kept_bytes` were trimmed, and are zeros."""

    size_bytes: Annotated[int, Meta(ge=1, le=MAX_PACK_BYTES)]
    kept_bytes: Count
    is_compressed: bool
    extents: tuple[Extent, ...]
    salt: bytes = b""
    redirects: tuple[Redirect, ...] = ()
    """In order."""

    def as_entry(self) -> Entry:
        """Return its stored bytes as a file, since they are encrypted and read as a file's are."""
        return Entry(Kind.FILE, 0, 0, 0, self.extents, salt=self.salt)

    def extents_of(self, offset: int, size_bytes: int) -> Iterator[Extent]:
        """Yield the extents that a range of its chunks needs: all of them, if it is compressed."""
        start, end = (0, 1 << 63) if self.is_compressed else (offset, offset + size_bytes)
        if self.salt:
            start, end = stored_size(start - start % FRAME_BYTES), stored_size(end + -end % FRAME_BYTES)
        for segment_id, position, length in self.extents:
            if (first := max(0, start)) < (last := min(length, end)):
                yield Extent(segment_id, position + first, last - first)
            start, end = start - length, end - length


class Chunk(NamedTuple):
    """A line of a pack's table of chunks."""

    name: bytes
    offset: Count
    size_bytes: Count


def joined_span(first: Span, second: Span) -> Span | None:
    """Return two spans as one, if the second starts where the first ends."""
    if first.pack == second.pack and first.offset + first.size_bytes == second.offset:
        return Span(first.pack, first.offset, first.size_bytes + second.size_bytes)
    return None


def append_span(spans: list[Span], span: Span) -> None:
    """Add a span to a list, joined to the last one if it can be."""
    if spans and (whole := joined_span(spans[-1], span)):
        spans[-1] = whole
    else:
        spans.append(span)


class Packs:
    """The packs as of one commit. Changes wait in the catalog for the next."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._cached: dict[int, Pack | None] = {}

    def get(self, number: int) -> Pack | None:
        """Return a pack, unless it has no record."""
        if (pack := self._cached.get(number)) is None:
            if len(self._cached) >= _CACHED_PACKS:
                self._cached = {}
            pack = self._cached[number] = self._catalog._record(numbered_key(keys.PACK, number), Pack)
        return pack

    def set(self, number: int, pack: Pack | None) -> None:
        """Record a pack, or with None drop it."""
        self._cached[number] = pack
        self._catalog.pending[numbered_key(keys.PACK, number)] = encode(pack) if pack else None

    def all(self) -> Iterator[tuple[int, Pack]]:
        """Yield every committed pack, with its number."""
        for key, value in self._catalog._scan(keys.PACK):
            yield int.from_bytes(key[1:]), decode(value, Pack)

    def table(self, number: int) -> list[Chunk]:
        """Return the chunks in a pack. Only finding them again needs this, so a lost table is empty."""
        return self._catalog._record(numbered_key(keys.CHUNKS, number), list[Chunk]) or []

    def set_table(self, number: int, chunks: list[Chunk]) -> None:
        """Record the chunks in a pack."""
        self._catalog.pending[numbered_key(keys.CHUNKS, number)] = encode(chunks) if chunks else None

    def sampled(self, name: bytes) -> int | None:
        """Return the pack that may have a chunk, if the index has that chunk."""
        return self._catalog._record(keys.SAMPLE + name[:SAMPLE_BYTES], int)

    def set_sampled(self, name: bytes, number: int) -> None:
        """Put a chunk into the index."""
        self._catalog.pending[keys.SAMPLE + name[:SAMPLE_BYTES]] = encode(number)

    def drop_samples(self, tables: Mapping[int, Container[bytes]]) -> None:
        """Take the chunks of these packs out of the index, but for those that are listed."""
        for key, value in self._catalog._scan(keys.SAMPLE) if tables else ():
            if (number := decode(value, int)) in tables and key[1:] not in tables[number]:
                self._catalog.pending[key] = None

    def store_spans(self, spans: list[Span]) -> tuple[tuple[Span, ...], tuple[SpanList, ...]]:
        """Return an entry's `spans` and `span_lists`.

        Many spans are cut into lists by their content, so that a change makes only the lists around it new.
        """
        if len(spans) <= _SPANS_IN_ENTRY:
            return tuple(spans), ()
        from blake3 import blake3

        lists, start = [], 0
        for end, span in enumerate(spans, 1):
            may_end = end - start >= _LEAST_LIST_SPANS and not (span.pack + span.offset) % _USUAL_LIST_SPANS
            if may_end or end - start == _MOST_LIST_SPANS or end == len(spans):
                name = blake3(value := encode(part := spans[start:end])).digest(NAME_BYTES)
                if self._catalog._get(keys.SPAN_LIST + name) is None:
                    self._catalog.pending[keys.SPAN_LIST + name] = value
                lists.append(SpanList(name, sum(each.size_bytes for each in part)))
                start = end
        return (), tuple(lists)

    def span_list(self, name: bytes) -> list[Span]:
        """Return a list of spans, or raise `DataLost`."""
        if (spans := self._catalog._record(keys.SPAN_LIST + name, list[Span])) is None:
            raise DataLost("the page of the catalog with its list of chunks has no good copy")
        return spans

    def drop_span_lists(self, kept: Container[bytes]) -> None:
        """Drop all lists of spans but these."""
        unused = [key for key, _ in self._catalog._scan(keys.SPAN_LIST) if key[1:] not in kept]
        self._catalog.pending.update(dict.fromkeys(unused))

    def spans(self, entry: Entry, offset: int = 0, end: int = 1 << 63) -> Iterator[Span]:
        """Yield where a range of a file's data is now, in order. Its holes do not count."""
        position, parts = 0, entry.span_lists or [SpanList(b"", 1 << 63)]
        for name, size_bytes in parts:
            if position + size_bytes <= offset:
                position += size_bytes
                continue
            for span in self.span_list(name) if name else entry.spans:
                if position >= end:
                    return
                first, last = max(0, offset - position), min(span.size_bytes, end - position)
                position += span.size_bytes
                if first < last:
                    yield from self._follow(Span(span.pack, span.offset + first, last - first))

    def _follow(self, span: Span) -> Iterator[Span]:
        pack = self.get(span.pack)
        number, start, end = span.pack, span.offset, span.offset + span.size_bytes
        for offset, target in pack.redirects if pack else ():
            first, last = max(start, offset), min(end, offset + target.size_bytes)
            if first < last:
                if start < first:
                    yield Span(number, start, first - start)
                yield from self._follow(Span(target.pack, target.offset + first - offset, last - first))
                start = last
        if start < end:
            yield Span(number, start, end - start)

    def holders(self, entry: Entry) -> list[Pack | None]:
        """Return the packs that a file needs, in the order of their first use. None is a lost record."""
        if not entry.is_chunked:
            return []
        try:
            return list(map(self.get, dict.fromkeys(span.pack for span in self.spans(entry))))
        except DataLost:
            return [None]

    def extents(self, entry: Entry) -> tuple[Extent, ...]:
        """Return the extents that any file needs: its own, or those of its packs."""
        if not entry.is_chunked:
            return entry.extents
        needed: dict[Extent, None] = {}
        try:
            for number, offset, size_bytes in self.spans(entry):
                pack = self.get(number)
                needed |= dict.fromkeys(pack.extents_of(offset, size_bytes) if pack else [UNKNOWN_EXTENT])
        except DataLost:
            return (UNKNOWN_EXTENT,)
        extents: list[Extent] = []
        for extent in needed:
            append_extent(extents, extent)
        return tuple(extents)
