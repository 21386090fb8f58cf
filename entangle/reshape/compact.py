"""Free the space of removed and replaced files."""

from array import array
from collections.abc import Sequence

from entangle.drives.listing import IdMap
from entangle.progress import Progress
from entangle.quantities import real_number
from entangle.reshape.relocate import relocate
from entangle.results import Result
from entangle.space.move_batches import roughly_sorted
from entangle.space.pack_use import LiveBytes
from entangle.space.reclaimable import old_data
from entangle.state.array_state import ArrayState
from entangle.state.home import Home
from entangle.writing import operations
from entangle.writing.session import Session, writing

_MOST_MOVED_PER_FREED = 10


class CompactResult(Result, frozen=True):
    """`freed_bytes` is over all drives. A segment that holds one of the `lost_files` stays as it is."""

    freed_bytes: int
    moved_bytes: int
    lost_files: tuple[str, ...]


def compact(home: Home, max_unused: float, progress: Progress | None) -> CompactResult:
    """Rewrite segments until removed bytes are at most `max_unused` of all that segments hold."""
    max_unused = real_number("the unused share", max_unused, 0, 1)
    with writing(home, operations.PLAN_COMPACT) as session:
        state = session.state
        state.layout.check_movable("compact")
        session.start(_operation(session), allow_degraded=False)
        live = LiveBytes(state)
        before_bytes, old = _stored_bytes(state), _wasteful(state, live, max_unused)
        old.update((segment_id, 0) for segment_id in _tiny(session))
        moved_bytes, lost = relocate(session, old, live, progress)
        # A batch may end in a tiny segment. Gathering those now leaves a second run nothing to do.
        while old and not lost and (tiny := _tiny(session)):
            del live  # Two at once would set the peak of memory.
            segments, live = _count(state), LiveBytes(state)
            more_bytes, lost = relocate(session, tiny, live, None)
            moved_bytes += more_bytes
            if _count(state) >= segments:
                break
        state.catalog.unlock()  # Only then are its encrypted runs merged, which drops the removed names.
        session.tidy(merge_all=True)
        return CompactResult(max(0, before_bytes - _stored_bytes(state)), moved_bytes, tuple(lost))


def _operation(session: Session) -> operations.Operation:
    """Let a degraded array go on if it is a pool with enough drives for whole stripes, or needs the room.

    Otherwise the absent drives would lack the moved bytes, which they could have protected on their return.
    """
    state, ledger = session.state, session.ledger
    if len(session.usable) < len(state.slots) and (
        ledger.capacity().placer.avoids_absent_drives
        or ledger.left_bytes() <= old_data(state).reclaimable_bytes
    ):
        return operations.COMPACT_DEGRADED
    return operations.COMPACT


def _stored_bytes(state: ArrayState) -> int:
    return sum(member.segment_bytes + state.head.catalog_bytes for member in state.head.members)


def _count(state: ArrayState) -> int:
    return sum(1 for _ in state.each_segment())


def _wasteful(state: ArrayState, live: LiveBytes, max_unused: float) -> IdMap:
    """Return the segments to rewrite, taking first those that free the most for each byte moved."""
    unused, live_bytes = IdMap(), 0
    for segment in state.each_segment():
        live_bytes += (own_bytes := live.live_bytes(segment.id) - live.trimmed_bytes[segment.id])
        if own_bytes < segment.size_bytes or not own_bytes:
            unused[segment.id] = segment.size_bytes - own_bytes

    def moved_per_freed(segment_id: int) -> int:
        return (live.live_bytes(segment_id) << 32) // max(1, unused[segment_id])

    unused_bytes = sum(unused.values())
    for segment_id in roughly_sorted(unused, moved_per_freed):
        if live.live_bytes(segment_id) and unused_bytes <= max_unused * (live_bytes + unused_bytes):
            del unused[segment_id]
        else:
            unused_bytes -= unused[segment_id]
    return unused


def _tiny(session: Session) -> Sequence[int]:
    """Return the segments so short that gathering them frees a good part of their space, or scarce inodes."""
    state, capacity = session.state, session.ledger.capacity()
    most_bytes = capacity.lengths.next * state.head.block_bytes // 2
    if not capacity.lacks_inodes:
        most_bytes = min(most_bytes, _MOST_MOVED_PER_FREED * capacity.segment_overhead_bytes)
    tiny = array("Q", (segment.id for segment in state.each_segment() if segment.blocks_bytes < most_bytes))
    return tiny if len(tiny) > 1 and capacity.movable_bytes() else ()
