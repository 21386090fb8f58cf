"""Cut a file into chunks by its content, and store those that are new.

The catalog's index has only a sample of the chunks: each file's first, and one in 16 of the others. A hit
loads the table of that chunk's pack, and so finds its neighbours too. The packs of the file's last version
are loaded as well. So memory is bounded, and most chunks cost no look-up.
"""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING

from msgspec.structs import replace

from entangle.errors import DataLost
from entangle.format.catalog.packs import NAME_BYTES, Chunk, Pack, Redirect, append_span, joined_span
from entangle.format.encryption import frames
from entangle.format.records import Entry, Span
from entangle.ingest.content import ReadInto
from entangle.ingest.file_writer import FileWriter
from entangle.io.file_reader import FileReader
from entangle.space.ledger import Ledger
from entangle.state.array_state import ArrayState
from entangle.writing.pack_writer import PackWriter

if TYPE_CHECKING:
    from pyfastcdc import FastCDC

LEAST_CHUNK_BYTES, USUAL_CHUNK_BYTES, MOST_CHUNK_BYTES = 2 << 10, 8 << 10, 64 << 10
PACK_BYTES = 512 << 10
_LEAST_PACKS = 256
WINDOW_BYTES = 4 << 20
"""So much is cut and looked up at once."""
_SAMPLED_ONE_IN = 16
_LARGE_CATALOG_BYTES = 16 << 20
_MOST_KNOWN = 200_000
_COMMIT_PACKS = 8192
_PACK_NUMBER_BITS = 16
_CHUNK_RECORD_BYTES = 56
"""More than a chunk takes in its table and the index."""
_PACK_RECORD_BYTES = 160


class Chunker:
    """Stores the chunks of one `sync`. With no `writer`, it only counts them.

    `is_intact` checks a pack's stored bytes, before any chunk in it is shared.
    """

    def __init__(
        self, state: ArrayState, writer: FileWriter | None, is_intact: Callable[[Entry], bool]
    ) -> None:
        self._state, self._writer, self._is_intact = state, writer, is_intact
        self._known: dict[bytes, Span] = {}
        self._loaded: set[int] = set()
        self._verdicts: dict[int, bool] = {}
        """Whether each pack that was checked or written is intact."""
        self._packs = PackWriter(state, writer.appender if writer else None)
        self._number, self._data, self._table = 0, bytearray(), list[Chunk]()
        self._uncommitted_packs = 0
        # `compact` writes a pack again as a whole, and a small array keeps room for two of this size.
        self._pack_bytes = max(1, min(PACK_BYTES, Ledger(state).left_bytes() // _LEAST_PACKS))
        from blake3 import blake3

        secret = state.catalog.key().chunk_secret if state.head.encryption else None
        self._hash = partial(blake3, key=secret(b"names")) if secret else blake3
        self._seed = int.from_bytes(secret(b"cuts")[:8]) >> 1 if secret else 0

    @property
    def stored_bytes(self) -> int:
        """The size in the log of the new chunks, as of the last `flush`."""
        return self._packs.stored_bytes

    @cached_property
    def _cutter(self) -> "FastCDC":
        from pyfastcdc import FastCDC  # It takes 30 ms, which a night with no large file is spared.

        return FastCDC(
            USUAL_CHUNK_BYTES, min_size=LEAST_CHUNK_BYTES, max_size=MOST_CHUNK_BYTES, seed=self._seed
        )

    def store(self, read_into: ReadInto, size_bytes: int, old: Entry | None) -> tuple[list[Span], int]:
        """Return the spans of a file's data, and how many bytes were new. `old` is likely to be similar."""
        spans: list[Span] = []
        position, new_bytes, healed = 0, 0, None
        for chunks in self._windows(read_into, size_bytes):
            names = [self._hash(chunk).digest(NAME_BYTES) for chunk in chunks]
            self._look_up(names, position, old, spans[-1] if spans else None)
            new = {
                name: len(chunk)
                for name, chunk in zip(names, chunks, strict=True)
                if not self._can_share(name)
            }
            if new:
                self._reserve(len(new), sum(new.values()))
            for name, chunk in zip(names, chunks, strict=True):
                previous, healed = healed, None
                if new and new.pop(name, 0):
                    healed = self._known.get(name)  # If it is known, its pack is damaged.
                    self._add(name, chunk, is_first=not position)
                    new_bytes += len(chunk)
                append_span(spans, span := self._known[name])
                if healed:
                    self._redirect(healed, span)
                elif previous:
                    self._heal_old_end(previous, chunk, span)
                position += len(chunk)
            if self._writer and position < size_bytes:
                self._writer.commit_if_due(self._uncommitted_packs >= _COMMIT_PACKS)
        return spans, new_bytes

    def heal(self, read_into: ReadInto, size_bytes: int, versions: list[Entry]) -> None:
        """Store again the damaged chunks of a file's old versions that its data still has, and no others."""
        ends, position = [end for old in versions for end in self._last_chunk(old)], 0
        for chunks in self._windows(read_into, size_bytes):
            for old in versions:
                self._look_up([], position, old, None)
            for chunk in chunks:
                # Where the file has grown, an old version's last chunk is the start of a longer one.
                for part in (chunk, *(chunk[:size] for start, size in ends if start == position)):
                    name = self._hash(part).digest(NAME_BYTES)
                    if (damaged := self._known.get(name)) and not self._can_share(name):
                        self._reserve(1, len(part))
                        self._add(name, part, is_first=not position)
                        self._redirect(damaged, self._known[name])
                position += len(chunk)

    def _last_chunk(self, entry: Entry) -> Iterator[tuple[int, int]]:
        """Yield the position and size of an entry's last chunk, unless its records are lost."""
        packs = self._state.history.packs
        with suppress(DataLost):
            for last_byte in packs.spans(entry, entry.data_bytes - 1):
                for _, offset, size_bytes in packs.table(last_byte.pack):
                    if offset + size_bytes == last_byte.offset + 1:
                        yield entry.data_bytes - size_bytes, size_bytes

    def _windows(self, read_into: ReadInto, left_bytes: int) -> Iterator[list[memoryview]]:
        """Yield the chunks, a few MiB at a time. They are good until the next are asked for."""
        buffer, filled_bytes = memoryview(bytearray(min(left_bytes, WINDOW_BYTES))), 0
        while left_bytes:
            while left_bytes and filled_bytes < len(buffer):
                got_bytes = read_into(buffer[filled_bytes:])
                filled_bytes, left_bytes = filled_bytes + got_bytes, left_bytes - got_bytes
            data = buffer[:filled_bytes]
            is_short = filled_bytes <= LEAST_CHUNK_BYTES
            chunks = [data] if is_short else [chunk.data for chunk in self._cutter.cut_buf(data)]
            rest = bytes(chunks.pop()) if left_bytes else b""  # Its end may be only that of the buffer.
            yield chunks
            buffer[: (filled_bytes := len(rest))] = rest

    def _look_up(self, names: list[bytes], position: int, old: Entry | None, before: Span | None) -> None:
        """Load the tables of the packs that are likely to have these chunks."""
        packs, known = self._state.history.packs, self._known
        if len(known) > _MOST_KNOWN:
            known.clear()
            self._loaded.clear()
        if before:
            self._load(before.pack)
            self._load(before.pack + 1)
        if old and old.is_chunked:
            with suppress(DataLost):
                for span in packs.spans(old, position - WINDOW_BYTES, position + 2 * WINDOW_BYTES):
                    self._load(span.pack)
        # In a large index each look-up reads a page, so fewer of the samples are tried.
        one_in = _SAMPLED_ONE_IN * (4 if self._state.head.catalog_bytes > _LARGE_CATALOG_BYTES else 1)
        for place, name in enumerate(names):
            is_sampled = not name[0] % one_in or not (place or position)
            if is_sampled and name not in known and (number := packs.sampled(name)):
                self._load(number)
        # A run of chunks that was stored together goes on in the packs before and after.
        for step, order in ((1, names), (-1, reversed(names))) if len(names) > 1 else ():
            last = None
            for name in order:
                if last and name not in known:
                    self._load(last.pack + step)
                last = known.get(name)

    def _load(self, number: int) -> None:
        if number not in self._loaded:
            packs = self._state.history.packs
            if pack := packs.get(number):
                self._loaded.add(number)
                table = packs.table(number)
                # Where a page is lost, an older table shows through, whose chunks may be zeros by now.
                is_outdated = sum(chunk.size_bytes for chunk in table) > pack.kept_bytes
                for name, offset, size_bytes in () if is_outdated else table:
                    if not any(0 <= offset - start < to.size_bytes for start, to in pack.redirects):
                        self._known[name] = Span(number, offset, size_bytes)

    def _can_share(self, name: bytes) -> bool:
        if (span := self._known.get(name)) is None:
            return False
        if (verdict := self._verdicts.get(span.pack)) is None:
            pack = self._state.history.packs.get(span.pack)
            verdict = pack is not None and self._is_intact(pack.as_entry())
            # Where nothing is compacted, a repair gives the lost blocks of removed files new checksums.
            if verdict and self._writer and self._state.layout.spans_segments:
                verdict = self._matches_table(span.pack)
            self._verdicts[span.pack] = verdict
        return verdict

    def _matches_table(self, number: int) -> bool:
        """Return whether each chunk of a pack still has the content that its name stands for."""
        with closing(FileReader(self._state)) as reader, suppress(DataLost):
            return all(
                self._hash(reader.packs.read(number, offset, size_bytes)).digest(NAME_BYTES) == name
                for name, offset, size_bytes in self._state.history.packs.table(number)
            )
        return False

    def _reserve(self, chunks: int, size_bytes: int) -> None:
        """Set aside the room of new chunks as they are. Each commit gives back what compression has saved."""
        if self._writer:
            log_bytes = frames.stored_size(size_bytes) if self._state.head.encryption else size_bytes
            packs = min(chunks, size_bytes // self._pack_bytes) + (not self._data)
            self._writer.reserve_bytes(log_bytes, chunks * _CHUNK_RECORD_BYTES + packs * _PACK_RECORD_BYTES)

    def _add(self, name: bytes, chunk: memoryview, is_first: bool) -> None:
        packs = self._state.history.packs
        if self._data and len(self._data) + len(chunk) > self._pack_bytes:
            self._end_pack()
        if not self._data:
            # With the commit's sequence number in it, a number is new whatever the catalog has lost.
            self._number = max(self._number + 1, self._state.head.sequence + 1 << _PACK_NUMBER_BITS)
            while packs.get(self._number):
                self._number += 1
            self._verdicts[self._number] = True
            self._loaded.add(self._number)
        span = self._known[name] = Span(self._number, len(self._data), len(chunk))
        self._table.append(Chunk(name, span.offset, span.size_bytes))
        self._data += chunk
        if self._writer and (is_first or not name[0] % _SAMPLED_ONE_IN):
            packs.set_sampled(name, self._number)

    def _redirect(self, damaged: Span, good: Span) -> None:
        """Heal every file that has a chunk, in snapshots too."""
        packs = self._state.history.packs
        if self._writer and (pack := packs.get(damaged.pack)):
            packs.set(damaged.pack, _redirected(pack, Redirect(damaged.offset, good)))

    def _heal_old_end(self, healed: Span, chunk: memoryview, span: Span) -> None:
        """Heal the chunk after `healed` if it was the end of a file that has grown, and so starts `chunk`."""
        for name, offset, size_bytes in self._state.history.packs.table(healed.pack):
            is_next = offset == healed.offset + healed.size_bytes and size_bytes <= len(chunk)
            if is_next and self._hash(chunk[:size_bytes]).digest(NAME_BYTES) == name:
                damaged, good = Span(healed.pack, offset, size_bytes), span._replace(size_bytes=size_bytes)
                if self._known.get(name) == damaged:
                    self._known[name] = good
                    self._redirect(damaged, good)

    def _end_pack(self) -> None:
        if data := self._data:
            if self._writer:
                self._state.history.packs.set_table(self._number, self._table)
            self._data, self._table = bytearray(), []
            self._uncommitted_packs += 1
            self._packs.add(self._number, Pack(len(data), len(data), False, ()), data)

    def flush(self) -> bool:
        """Write the chunks that are still in memory, and return whether any pack is yet to be committed."""
        self._end_pack()
        self._packs.flush()
        count, self._uncommitted_packs = self._uncommitted_packs, 0
        return count > 0


def _redirected(pack: Pack, new: Redirect) -> Pack:
    """Return a pack with one more redirect, joined to the one before if their chunks are still neighbours."""
    joined: list[Redirect] = []
    for offset, target in sorted((*pack.redirects, new)):
        if joined:
            start, last = joined[-1]
            if start + last.size_bytes == offset and (whole := joined_span(last, target)):
                joined.pop()
                offset, target = start, whole
        joined.append(Redirect(offset, target))
    return replace(pack, redirects=tuple(joined))
