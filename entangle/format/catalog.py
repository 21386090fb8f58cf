"""The catalog: one sorted map, kept as runs of which the newest wins.

The first byte of a key says what its value is. Changes wait in `pending` for the next commit; look-ups
by key see them, and scans do not.
"""

import heapq
from collections.abc import Callable, Iterable, Iterator
from itertools import takewhile
from operator import itemgetter

from entangle.errors import DataLost
from entangle.format.records import Entry, Run, Segment, decode, encode
from entangle.format.runs import Fetch, Item, RunReader, raw_size, write_run

_COMMIT, _ENTRY, _ROW, _SEGMENT, _TABLE = b"c", b"f", b"r", b"s", b"t"
_ALWAYS_MERGED_BYTES = 2 << 10


def _key(kind: bytes, number: int) -> bytes:
    return kind + number.to_bytes(8)


def _newest(sources: list[Iterable[Item]]) -> Iterator[Item]:
    """Merge sorted sources, newest first, keeping each key's first item."""
    previous = None
    for item in heapq.merge(*sources, key=itemgetter(0)):
        if item[0] != previous:
            previous = item[0]
            yield item


class Catalog:
    """Names, segments and the line of commits."""

    def __init__(self, runs: tuple[Run, ...], fetch: Fetch) -> None:
        self._fetch = fetch
        self._readers: dict[Run, RunReader] = {}
        self.pending: dict[bytes, bytes | None] = {}
        self.reset(runs)

    def reset(self, runs: tuple[Run, ...]) -> None:
        """Forget the pending changes, and read from these runs."""
        self._readers = {run: self.reader(run) for run in reversed(runs)}
        self.pending = {}

    def reader(self, run: Run) -> RunReader:
        """Return a reader of one run."""
        return self._readers.get(run) or RunReader(run, self._fetch)

    def _get(self, key: bytes) -> bytes | None:
        if key in self.pending:
            return self.pending[key]
        for reader in self._readers.values():
            if item := reader.find(key):
                return item[1]
        return None

    def _need(self, key: bytes) -> bytes:
        value = self._get(key)
        if value is None:
            raise DataLost(f"the array's metadata is not valid: its catalog lacks the record {key.hex()}")
        return value

    def _scan(self, prefix: bytes, start: bytes = b"") -> Iterator[tuple[bytes, bytes]]:
        merged = _newest([reader.items(max(prefix, start)) for reader in self._readers.values()])
        for key, value in takewhile(lambda item: item[0].startswith(prefix), merged):
            if value is not None:
                yield key, value

    def entry(self, name: bytes) -> Entry | None:
        """Return what is stored under a name."""
        value = self._get(_ENTRY + name)
        return None if value is None else decode(value, Entry)

    def entries(self, prefix: bytes = b"", start: bytes = b"") -> Iterator[tuple[bytes, Entry]]:
        """Yield the names with this prefix, from `start` on, in byte order."""
        for key, value in self._scan(_ENTRY + prefix, _ENTRY + start):
            yield key[1:], decode(value, Entry)

    def set_entry(self, name: bytes, entry: Entry | None) -> None:
        """Store a name, or with None remove it."""
        self.pending[_ENTRY + name] = None if entry is None else encode(entry)

    def segment(self, segment_id: int) -> Segment:
        """Return a segment that an entry refers to."""
        return decode(self._need(_key(_SEGMENT, segment_id)), Segment)

    def has_segment(self, segment_id: int) -> bool:
        """Return whether there is such a segment."""
        return self._get(_key(_SEGMENT, segment_id)) is not None

    def segments(self) -> Iterator[Segment]:
        """Yield every segment."""
        return (decode(value, Segment) for _, value in self._scan(_SEGMENT))

    def segment_at(self, row: int) -> Segment:
        """Return the partition array's segment that holds a row."""
        for _, value in self._scan(_ROW, _key(_ROW, row + 1)):
            return self.segment(int.from_bytes(value))
        raise DataLost(f"the array's metadata is not valid: no segment holds row {row}")

    def table(self, segment: Segment) -> bytes:
        """Return the block checksums of a partition array's segment."""
        return self._need(_key(_TABLE, segment.id))

    def set_segment(self, segment: Segment, table: bytes) -> None:
        """Record a segment, with its table if its objects have no footer."""
        self.pending[_key(_SEGMENT, segment.id)] = encode(segment)
        if segment.row is not None:
            self.pending[_key(_TABLE, segment.id)] = table
            self.pending[_key(_ROW, segment.row + segment.stripes)] = segment.id.to_bytes(8)

    def drop_segment(self, segment: Segment) -> None:
        """Forget a striped segment."""
        self.pending[_key(_SEGMENT, segment.id)] = None

    def descends_from(self, sequence: int, commit_id: int) -> bool:
        """Return whether that commit is in the line that led here."""
        return self._get(_key(_COMMIT, sequence)) == commit_id.to_bytes(8)

    def note_commit(self, sequence: int, commit_id: int) -> None:
        """Add a commit to the line."""
        self.pending[_key(_COMMIT, sequence)] = commit_id.to_bytes(8)

    def write(self, run_id: int, emit: Callable[[bytes], None], merge_all: bool) -> tuple[Run, ...]:
        """Write the pending changes as a run, and return the runs that then make up the catalog.

        The run takes in each older one that is at most twice as big as what it has so far. So there
        are few runs, and an item is rewritten a logarithmic number of times.
        """
        kept = list(reversed(self._readers))
        sources: list[Iterable[Item]] = [sorted(self.pending.items())]
        raw_bytes = sum(map(raw_size, self.pending.items()))
        while kept and (merge_all or kept[-1].raw_bytes <= max(2 * raw_bytes, _ALWAYS_MERGED_BYTES)):
            raw_bytes += kept[-1].raw_bytes
            sources.append(self._readers[kept.pop()].items())
        items = _newest(sources)
        if not kept:
            items = (item for item in items if item[1] is not None)
        return (*kept, write_run(run_id, items, emit))
