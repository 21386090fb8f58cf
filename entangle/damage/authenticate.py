"""Find the encrypted files that were altered on the drives, with their checksums made to fit."""

from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import closing
from itertools import product

from msgspec.structs import replace

from entangle.errors import DataLost
from entangle.format.catalog.keys import PACK, entry_key, numbered_key
from entangle.format.catalog.lost_names import NameLosses
from entangle.format.encryption.frames import content_size
from entangle.format.encryption.keys import Altered
from entangle.format.records import Entry
from entangle.io.file_reader import FileReader
from entangle.space.pack_use import PackUse
from entangle.space.reachability import Range
from entangle.state.array_state import ArrayState


def can_authenticate(state: ArrayState) -> bool:
    """Return whether the array is encrypted, and its key is at hand."""
    return state.head.encryption is not None and not state.catalog.is_locked()


class Authenticator:
    """Decrypts what the files hold in the segments with `segment_ids`, or with None in all of them."""

    def __init__(self, segment_ids: set[int] | None) -> None:
        self.segment_ids = segment_ids
        self._altered: set[bytes] = set()
        self._done_up_to = b""

    def read(self, state: ArrayState, pace: Callable[[], None]) -> None:
        """Put the files that fail on record. A call with a newer state does what is left."""
        on_record = state.damage.record().summary.altered
        with closing(FileReader(state)) as reader:
            for key, entry, live in _encrypted_holders(state):
                if entry.salt and key > self._done_up_to:
                    is_known = entry.salt in on_record  # Then it stays so, unless all of it passes.
                    ranges = _ranges_in(entry, None if is_known else self.segment_ids)
                    ranges = ranges if live is None else _overlaps(ranges, live)
                    passed = _authenticate(state, reader, replace(entry, holes=()), ranges, pace)
                    if passed is False or (is_known and not passed):
                        self._altered.add(entry.salt)
                    self._done_up_to = key
        state.damage.note_altered(self._altered)


def _encrypted_holders(state: ArrayState) -> Iterator[tuple[bytes, Entry, list[Range] | None]]:
    """Yield the entries and the packs that files need, under their keys in the catalog and in that order.

    With each goes the part of it that they need, or None for all. The rest may have been written off.
    """
    use = PackUse(state.history.packs)
    for name, entry in use.passing(state.history.all_entries(NameLosses())):
        yield entry_key(name), entry, None
    for number, pack, _ in use.live_packs():
        yield numbered_key(PACK, number), pack.as_entry(), None if pack.is_compressed else use.ranges(number)


def _overlaps(ranges: Iterable[Range], others: list[Range]) -> Iterator[Range]:
    for (start, end), (other_start, other_end) in product(ranges, others):
        if (first := max(start, other_start)) < (last := min(end, other_end)):
            yield first, last


def _authenticate(
    state: ArrayState,
    reader: FileReader,
    entry: Entry,
    ranges: Iterable[tuple[int, int]],
    pace: Callable[[], None],
) -> bool | None:
    """Return whether these ranges of a file are authentic, or None if damage keeps them from being read."""
    try:
        for start, end in ranges:
            for _ in reader.pieces(entry, start, end):
                pace()
    except Altered:
        return False
    except DataLost:
        if state.superseded():
            raise
        # If no drive is to blame, the records in the clear were altered.
        return None if state.reads.troubled or not state.damage.is_clear() else False
    return True


def _ranges_in(entry: Entry, segment_ids: Container[int] | None) -> Iterator[tuple[int, int]]:
    """Yield the ranges of a file's content, less its holes, whose frames lie in these segments."""
    if segment_ids is None:
        yield 0, content_size(entry.log_bytes)
        return
    start = 0
    for extent in entry.extents:
        if extent.segment_id in segment_ids:
            yield max(0, content_size(start) - 1), content_size(start + extent.size_bytes)
        start += extent.size_bytes
