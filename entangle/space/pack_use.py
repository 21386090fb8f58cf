"""Which parts of the packs some file needs, and so what a move of the live bytes keeps of them."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain

from msgspec.structs import replace

from entangle.errors import DataLost
from entangle.format.catalog.packs import SAMPLE_BYTES, Pack, Packs
from entangle.format.records import Entry
from entangle.space.reachability import Range, Reachability, union
from entangle.state.array_state import ArrayState

_MOST_UNJOINED = 512
_PACK_PREFIX = b"/"
"""No entry's name starts so."""


class PackUse:
    """The live ranges of each pack, for the entries that `passing` has been given."""

    def __init__(self, packs: Packs) -> None:
        self._packs = packs
        self._bounds: dict[int, array[int]] = defaultdict(lambda: array("I"))
        self.span_lists: set[bytes] = set()
        self.is_whole = True
        """False if a record that these entries need is lost."""

    def passing(self, entries: Iterable[tuple[bytes, Entry]]) -> Iterator[tuple[bytes, Entry]]:
        """Take in the entries that are stored as chunks, and yield the others."""
        for name, entry in entries:
            if not entry.is_chunked:
                yield name, entry
            elif entry.spans:
                self._add(entry)
            for each in entry.span_lists:
                if each.name not in self.span_lists:  # The versions of a file share most of them.
                    self.span_lists.add(each.name)
                    self._add(replace(entry, span_lists=(each,)))

    def _add(self, entry: Entry) -> None:
        try:
            for number, offset, size_bytes in self._packs.spans(entry):
                (bounds := self._bounds[number]).extend((offset, offset + size_bytes))
                if not len(bounds) % _MOST_UNJOINED:
                    bounds[:] = array("I", chain.from_iterable(self.ranges(number)))
        except DataLost:
            self.is_whole = False

    def ranges(self, number: int) -> list[Range]:
        """Return a pack's live ranges, in order."""
        bounds = self._bounds.get(number, array("I"))
        return union(sorted(zip(bounds[::2], bounds[1::2], strict=True)))

    def live_packs(self) -> Iterator[tuple[int, Pack, int]]:
        """Yield each pack that has live chunks: its number, its record, and their size."""
        for number in sorted(self._bounds):
            if (pack := self._packs.get(number)) and pack.kept_bytes:
                yield number, pack, sum(end - start for start, end in self.ranges(number))
            else:
                self.is_whole = False


def stored_share(pack: Pack, size_bytes: int) -> int:
    """Return about how much of a pack's stored size is for chunks of this size."""
    return pack.as_entry().log_bytes * size_bytes // pack.kept_bytes


def pack_in(name: bytes) -> int | None:
    """Return the number of the pack that a name of `LiveBytes` stands for, unless it is an entry's."""
    return int.from_bytes(name[1:]) if name.startswith(_PACK_PREFIX) else None


class LiveBytes(Reachability):
    """What `compact` and `convert` must keep: the extents of entries, and of the packs with a live chunk.

    A pack that has dead chunks too is not copied, but `trimmed`: written again with zeros in their place.
    """

    def __init__(self, state: ArrayState) -> None:
        self._state, self.use = state, PackUse(state.history.packs)
        self.trimmed: set[int] = set()
        self.trimmed_bytes: Counter[int] = Counter()
        """For each segment, about how much less its live bytes will take once they are trimmed."""
        self.overhang_bytes: Counter[int] = Counter()
        """For each segment, how much of its packs to trim lies in others. That is written with it."""
        self._pruned_at: int | None = None
        entries = self.use.passing(state.history.all_entries())
        super().__init__(chain(entries, self._packs(False)), uncopied=self._packs(True))
        if not self.use.is_whole:
            raise DataLost("the catalog has lost records of chunks, so it is not known which bytes are live")

    def _packs(self, is_trimmed: bool) -> Iterator[tuple[bytes, Entry]]:
        for number, pack, live_bytes in self.use.live_packs():
            if is_trimmed == (live_bytes < pack.kept_bytes):
                if is_trimmed:
                    self.trimmed.add(number)
                    for segment_id, _, size_bytes in pack.extents:
                        self.overhang_bytes[segment_id] += pack.as_entry().log_bytes - size_bytes
                        self.trimmed_bytes[segment_id] += (
                            size_bytes - size_bytes * live_bytes // pack.kept_bytes
                        )
                yield _PACK_PREFIX + number.to_bytes(8), pack.as_entry()

    def most_moved_bytes(self, segment_id: int) -> int:
        """Return at most what moving a segment writes."""
        return self.live_bytes(segment_id) + self.overhang_bytes[segment_id]

    def prune_records(self) -> None:
        """Have the next commit forget the dead chunks, before any of their bytes go."""
        state, packs = self._state, self._state.history.packs
        if self._pruned_at not in (None, state.head.sequence):
            return
        self._pruned_at = state.head.sequence
        samples: dict[int, set[bytes]] = {}
        for number, pack in packs.all():
            ranges = self.use.ranges(number)
            if pack.kept_bytes and (number in self.trimmed or not ranges):
                chunks = [
                    chunk
                    for chunk in packs.table(number)
                    if any(start <= chunk.offset <= end - chunk.size_bytes for start, end in ranges)
                ]
                packs.set_table(number, chunks)
                samples[number] = {chunk.name[:SAMPLE_BYTES] for chunk in chunks}
            if pack.kept_bytes and not ranges:  # An entry may still go through its redirects.
                packs.set(
                    number, replace(pack, kept_bytes=0, extents=(), salt=b"") if pack.redirects else None
                )
        packs.drop_samples(samples)
        packs.drop_span_lists(self.use.span_lists)
