"""Copy live bytes to new segments, commit, and drop the old ones. Used by `compact` and `convert`.

Each live byte is copied once, so entries that shared bytes still share them afterwards.
"""

from array import array
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from operator import itemgetter

from msgspec.structs import replace

from entangle.errors import DataLost, StoreError
from entangle.format.records import Extent, Segment, append_extent
from entangle.io.reader import Reader
from entangle.progress import Meter, Progress
from entangle.space.reachability import Reachability
from entangle.state.array_state import ArrayState
from entangle.writing.appender import Appender
from entangle.writing.session import Session

_EXTENTS_PER_SEGMENT = 64
_USUAL_SEGMENTS = 2048
_SORTED_BITS = 8

Moves = list[tuple[int, Extent]]
"""Where the pieces of one segment went: each one's old offset, in order, and its new place."""


def require_movable(state: ArrayState, verb: str) -> None:
    """Refuse to move bytes that other segments' parities are built on."""
    if state.layout.spans_segments:
        raise StoreError(
            f"cannot {verb} {state.home.shown}: in the {state.layout.name} layout each parity is "
            "built on those before it, so stored bytes never move. Copy the files to a new array instead."
        )


def roughly_sorted(segment_ids: Iterable[int], key: Callable[[int], int]) -> "array[int]":
    """Sort identities by a number, to within 1% of it, which takes far less memory than an exact sort."""
    groups: dict[int, array[int]] = defaultdict(lambda: array("Q"))
    for segment_id in segment_ids:
        number = key(segment_id)
        dropped_bits = max(0, number.bit_length() - _SORTED_BITS)
        groups[number >> dropped_bits << dropped_bits].append(segment_id)
    return array("Q", chain.from_iterable(groups[number] for number in sorted(groups)))


def emptiest_on_top(segment_ids: Iterable[int], live: Reachability) -> "array[int]":
    """Return a stack of the segments to move. Each then frees room for the next, which needs more."""
    stack = roughly_sorted(segment_ids, live.live_bytes)
    stack.reverse()
    return stack


def next_batch(stack: "array[int]", live: Reachability, usual_bytes: int, most_bytes: int) -> list[int]:
    """Take the segments for one commit from the stack: the first, and more up to `usual_bytes` of data.

    A commit rewrites each entry that it touches, whole. So where files have many extents the batch goes on,
    up to `most_bytes`. Otherwise the work would grow with the square of a file's size.
    """
    batch: list[int] = []
    names: set[bytes] = set()
    batch_bytes = extra_extents = 0
    while stack:
        size_bytes = live.live_bytes(stack[-1])
        is_costly = extra_extents > _EXTENTS_PER_SEGMENT * len(batch)
        limit_bytes = most_bytes if is_costly else min(usual_bytes, most_bytes)
        # Segments with nothing live go first and alone, as freeing them takes no room.
        if batch and size_bytes and (not batch_bytes or batch_bytes + size_bytes > limit_bytes):
            break
        if len(batch) >= _USUAL_SEGMENTS and not is_costly:
            break
        batch.append(stack.pop())
        batch_bytes += size_bytes
        extents = live.names(batch[-1])
        extra_extents += sum(count - 1 for name, count in extents.items() if name not in names)
        names.update(extents)
    return sorted(batch)  # In this order, looking them up reads each page of the catalog once.


def relocate(
    session: Session, old: Iterable[int], live: Reachability, progress: Progress | None
) -> tuple[int, list[str]]:
    """Replace these segments, a batch to a commit. Return the bytes moved, and the files that are lost.

    A segment that holds part of a lost file stays as it is.
    """
    state = session.state
    stack, moved_bytes = emptiest_on_top(old, live), 0
    meter = Meter(progress, lambda: sum(map(live.live_bytes, stack)))
    lost: set[bytes] = set()
    while stack:
        batch = list(map(state.segment, next_batch(stack, live, *state.layout.batch_limits())))
        appender, reader = Appender(session), Reader(state, session.writes.queues)
        ranges = deque(
            Extent(each.id, start, end - start) for each in batch for start, end in live.ranges(each.id)
        )
        moves: dict[int, Moves] = {}
        for segment in batch:
            try:
                moves[segment.id] = list(_copy(appender, reader, segment, ranges, meter))
            except DataLost:
                session.roll_back()
                if not (unreadable := _unreadable(state, segment, live)):
                    raise
                lost |= unreadable
                stack.extend(other.id for other in reversed(batch) if other != segment)
                break
        else:
            reader.close()
            appender.seal()
            for name in sorted({name for segment in batch for name in live.names(segment.id)}):
                if entry := state.catalog.entry(name):
                    state.catalog.set_entry(name, replace(entry, extents=_redirect(entry.extents, moves)))
            for segment in batch:
                session.drop_segment(segment)
            session.commit()
            moved_bytes += sum(live.live_bytes(segment.id) for segment in batch)
    state.reads.warn_of_trouble()
    return moved_bytes, sorted(map(state.history.describe, lost))


def _copy(
    appender: Appender, reader: Reader, segment: Segment, ranges: deque[Extent], meter: Meter
) -> Iterator[tuple[int, Extent]]:
    """Copy a segment's ranges, which are first in the queue. The reader goes on to those that follow."""
    while ranges and ranges[0].segment_id == segment.id:
        _, offset, size_bytes = old = ranges.popleft()
        for extent in appender.copy(reader.chunks([old], lambda: ranges)):
            yield offset, extent
            offset += extent.size_bytes
        meter.add(size_bytes)


def _redirect(extents: Iterable[Extent], moves: dict[int, Moves]) -> tuple[Extent, ...]:
    """Return a file's extents after the moves, joined where they have become neighbours."""
    joined: list[Extent] = []
    for extent in extents:
        for piece in _pieces(extent, moves[extent.segment_id]) if extent.segment_id in moves else [extent]:
            append_extent(joined, piece)
    return tuple(joined)


def _pieces(extent: Extent, moves: Moves) -> Iterator[Extent]:
    _, offset, left_bytes = extent
    index = bisect_right(moves, offset, key=itemgetter(0)) - 1
    while left_bytes:
        old_offset, (segment_id, new_offset, moved_bytes) = moves[index]
        size_bytes = min(left_bytes, old_offset + moved_bytes - offset)
        yield Extent(segment_id, new_offset + offset - old_offset, size_bytes)
        offset, left_bytes, index = offset + size_bytes, left_bytes - size_bytes, index + 1


def _unreadable(state: ArrayState, segment: Segment, live: Reachability) -> set[bytes]:
    """Return the names whose bytes in a segment cannot be decoded."""
    reader, names = Reader(state), set()
    for name in live.names(segment.id):
        if entry := state.catalog.entry(name):
            try:
                deque(
                    reader.chunks([extent for extent in entry.extents if extent.segment_id == segment.id]),
                    maxlen=0,
                )
            except DataLost:
                names.add(name)
    return names
