"""The stored bytes that no present file needs: those that `compact` would free, and those snapshots keep."""

from typing import NamedTuple

from entangle.format.catalog.lost_names import Losses
from entangle.format.features import SNAPSHOTS
from entangle.space.reachability import Reachability
from entangle.state.array_state import ArrayState


class OldData(NamedTuple):
    """Sizes of data, without its parity."""

    reclaimable_bytes: int
    """Nothing refers to it."""
    snapshot_bytes: int | None
    """Only snapshots refer to it. None if that takes a key that is not at hand."""


def old_data(state: ArrayState) -> OldData:
    """Return the removed and replaced data that segments still hold.

    In format 1 each stored byte belongs to one file, so the commit's total tells what is live. Otherwise it
    takes a walk over every entry, whose result is cached until the next commit.
    """
    head = state.head
    if not head.features:
        return _sizes(state, sum(each.size_bytes for each in state.each_segment()) - head.data_bytes, 0)
    if (cached := state.home.cache.read().old_data) and cached[0] == head.id:
        return _sizes(state, *cached[1:])
    unused_bytes = _unreached_bytes(state, Reachability(state.history.all_extents(Losses())))
    if state.catalog.is_locked():  # Without the key, a block with any live byte counts as all live.
        return _sizes(state, unused_bytes, None if SNAPSHOTS in head.features else 0)
    snapshot_bytes = 0
    if SNAPSHOTS in head.features:
        present = Reachability(state.catalog.entries(losses=Losses()))
        snapshot_bytes = _unreached_bytes(state, present) - unused_bytes
    state.home.cache.set(old_data=(head.id, unused_bytes, snapshot_bytes))
    return _sizes(state, unused_bytes, snapshot_bytes)


def _unreached_bytes(state: ArrayState, live: Reachability) -> int:
    return sum(segment.size_bytes - live.live_bytes(segment.id) for segment in state.each_segment())


def _sizes(state: ArrayState, unused_bytes: int, snapshot_bytes: int | None) -> OldData:
    """Where parity spans segments, stored bytes never move, so none can be freed."""
    return OldData(0 if state.layout.spans_segments else max(0, unused_bytes), snapshot_bytes)
