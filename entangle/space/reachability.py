"""Which stored bytes are live: one walk over `History.all_entries`, the present and all snapshots.

Entries may share an extent, or overlap in part of one. Such bytes count once.
"""

from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable
from itertools import chain, groupby
from operator import itemgetter

from entangle.drives.listing import IdMap
from entangle.format.records import Entry

Range = tuple[int, int]
"""The offsets of a first byte and of the byte after the last, in a segment's data."""

_Holders = Iterable[tuple[bytes, Entry]]

_BUCKETS = 251
_COLUMNS = 4


class Reachability:
    """The live ranges of each segment, and the names that reach them.

    Each extent is a row of four numbers in a flat array: its segment, start and end, and its entry's number.
    The rows are spread over buckets by segment, so that each is small enough to sort.
    """

    def __init__(self, entries: _Holders, uncopied: _Holders = ()) -> None:
        self._buckets: dict[int, array[int]] = defaultdict(lambda: array("Q"))
        self._names, self._name_ends = bytearray(), array("Q", [0])
        self._extent_counts = array("I")
        self._add(entries)
        self._first_uncopied = len(self._extent_counts)
        self._add(uncopied)
        self._live_bytes = IdMap()
        for key, bucket in self._buckets.items():
            rows = sorted(zip(*(bucket[column::_COLUMNS] for column in range(_COLUMNS)), strict=True))
            self._buckets[key] = array("Q", chain.from_iterable(rows))
            for segment_id, own in groupby(rows, itemgetter(0)):
                self._live_bytes[segment_id] = sum(
                    end - start for start, end in union(row[1:3] for row in own)
                )

    def _add(self, entries: _Holders) -> None:
        for name, entry in entries:
            if not entry.extents:
                continue
            number = len(self._extent_counts)
            self._names += name
            self._name_ends.append(len(self._names))
            self._extent_counts.append(len(entry.extents))
            for segment_id, offset, size_bytes in entry.extents:
                self._buckets[segment_id % _BUCKETS].extend((segment_id, offset, offset + size_bytes, number))

    def _column(self, segment_id: int, column: int) -> memoryview:
        """Return one of the four numbers for each of a segment's extents, in order of their starts."""
        bucket = memoryview(self._buckets[segment_id % _BUCKETS])
        ids = bucket[::_COLUMNS]
        return bucket[column::_COLUMNS][bisect_left(ids, segment_id) : bisect_right(ids, segment_id)]

    def ranges(self, segment_id: int) -> list[Range]:
        """Return a segment's live ranges, in order, but for the `uncopied` ones. No two of them touch."""
        rows = zip(*(self._column(segment_id, column) for column in (1, 2, 3)), strict=True)
        return union(row[:2] for row in rows if row[2] < self._first_uncopied)

    def live_bytes(self, segment_id: int) -> int:
        """Return how many of a segment's bytes some entry reaches."""
        return self._live_bytes.get(segment_id, 0)

    def names(self, segment_id: int) -> dict[bytes, int]:
        """Return the names that have bytes in a segment, each with the number of all its extents."""
        ends = self._name_ends
        return {
            bytes(self._names[ends[number] : ends[number + 1]]): self._extent_counts[number]
            for number in self._column(segment_id, 3)
        }


def union(ranges: Iterable[tuple[int, ...]]) -> list[Range]:
    """Join ranges, which are sorted, where they touch or overlap."""
    merged: list[Range] = []
    for start, end in ranges:
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged
