"""Copy live bytes to new segments, commit, and drop the old ones. Used by `compact` and `convert`.

Each live byte is copied once, so entries that shared bytes still share them afterwards.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from operator import itemgetter

from msgspec.structs import replace

from entangle.errors import DataLost
from entangle.format.records import Extent, Segment, append_extent
from entangle.io.extent_reader import ExtentReader
from entangle.io.file_reader import FileReader
from entangle.progress import Meter, Progress
from entangle.space.move_batches import emptiest_on_top, next_batch
from entangle.space.pack_use import LiveBytes, pack_in
from entangle.state.array_state import ArrayState
from entangle.writing.appender import Appender
from entangle.writing.pack_writer import PackWriter
from entangle.writing.session import Session

Moves = list[tuple[int, Extent]]
"""Where the pieces of one segment went: each one's old offset, in order, and its new place."""


def relocate(
    session: Session, old: Iterable[int], live: LiveBytes, progress: Progress | None
) -> tuple[int, list[str]]:
    """Replace these segments, a batch to a commit. Return the bytes moved, and the files that are lost.

    A segment that holds part of a lost file stays as it is.
    """
    state = session.state
    stack, moved_bytes = emptiest_on_top(old, live), 0
    meter = Meter(progress, lambda: sum(map(live.live_bytes, stack)))
    lost: set[bytes] = set()
    while stack:
        live.prune_records()
        limits = session.ledger.plan_move(state.segment(stack[-1]), live.most_moved_bytes(stack[-1]))
        batch = list(map(state.segment, next_batch(stack, live, *limits)))
        appender, reader = Appender(session), ExtentReader(state, session.writes.queues)
        ranges = deque(
            Extent(each.id, start, end - start) for each in batch for start, end in live.ranges(each.id)
        )
        moves: dict[int, Moves] = {}
        trimmed: set[int] = set()
        for segment in batch:
            try:
                moves[segment.id] = list(_copy(appender, reader, segment, ranges, meter))
                _trim(state, appender, segment, live, trimmed)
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
                if (number := pack_in(name)) is not None:
                    if pack := state.history.packs.get(number):
                        state.history.packs.set(number, replace(pack, extents=_redirect(pack.extents, moves)))
                elif entry := state.catalog.entry(name):
                    state.catalog.set_entry(name, replace(entry, extents=_redirect(entry.extents, moves)))
            for segment in batch:
                session.segments.drop(segment)
            session.commit()
            live.trimmed -= trimmed
            moved_bytes += sum(live.live_bytes(segment.id) for segment in batch)
    live.prune_records()
    state.reads.warn_of_trouble()
    return moved_bytes, sorted(map(state.history.describe, lost))


def _copy(
    appender: Appender, reader: ExtentReader, segment: Segment, ranges: deque[Extent], meter: Meter
) -> Iterator[tuple[int, Extent]]:
    """Copy a segment's ranges, which are first in the queue. The reader goes on to those that follow."""
    while ranges and ranges[0].segment_id == segment.id:
        _, offset, size_bytes = old = ranges.popleft()
        for extent in appender.copy(reader.pieces([old], lambda: ranges)):
            yield offset, extent
            offset += extent.size_bytes
        meter.add(size_bytes)


def _trim(state: ArrayState, appender: Appender, segment: Segment, live: LiveBytes, done: set[int]) -> None:
    """Write again, with zeros for their dead chunks, the packs of a segment that have any."""
    numbers = (live.trimmed - done).intersection(map(pack_in, live.names(segment.id))) if live.trimmed else ()
    with closing(FileReader(state)) as reader:
        writer = PackWriter(state, appender)
        for number in sorted(numbers):
            if pack := state.history.packs.get(number):
                kept, ranges = bytearray(pack.size_bytes), live.use.ranges(number)
                for start, end in ranges:
                    kept[start:end] = reader.packs.read(number, start, end - start)
                writer.add(number, replace(pack, kept_bytes=sum(end - start for start, end in ranges)), kept)
            done.add(number)
        writer.flush()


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


def _unreadable(state: ArrayState, segment: Segment, live: LiveBytes) -> set[bytes]:
    """Return the names whose bytes in a segment, or in a pack that lies partly there, cannot be decoded."""
    reader, history, names = ExtentReader(state), state.history, live.names(segment.id)

    def is_lost(extents: Iterable[Extent]) -> bool:
        with suppress(DataLost):
            deque(reader.pieces(extents), maxlen=0)
            return False
        return True

    packs = {number: history.packs.get(number) for name in names if (number := pack_in(name))}
    lost = {number: pack for number, pack in packs.items() if pack and is_lost(pack.extents)}
    entries = ((name, state.catalog.entry(name)) for name in names if not pack_in(name))
    found = {
        n for n, entry in entries if entry and is_lost(e for e in entry.extents if e.segment_id == segment.id)
    }
    for name, entry in history.all_entries() if lost else ():
        spans = (span for span in history.packs.spans(entry) if span.pack in lost)
        if any(is_lost(lost[number].extents_of(offset, size_bytes)) for number, offset, size_bytes in spans):
            found.add(name)
    return found
