"""The stored bytes that no present file needs: those that `compact` would free, and those snapshots keep."""

from typing import NamedTuple

from entangle.format.catalog.lost_names import NameLosses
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

    That takes a walk over every entry, whose result is cached until the next commit.
    """
    if (cached := state.home.cache.read().old_data) and cached[0] == state.head.id:
        return OldData(*cached[1:])
    live_bytes, stored_bytes = _reached_bytes(state, Reachability(state.history.all_extents(NameLosses())))
    # Where parity spans segments, stored bytes never move, so none can be freed.
    reclaimable_bytes = 0 if state.layout.spans_segments else max(0, stored_bytes - live_bytes)
    if state.catalog.is_locked():  # Without the key, a block with any live byte counts as all live.
        return OldData(reclaimable_bytes, None)
    snapshot_bytes = 0
    if next(state.history.old_versions(NameLosses()), None):
        present = Reachability(state.catalog.entries(losses=NameLosses()))
        snapshot_bytes = live_bytes - _reached_bytes(state, present)[0]
    state.home.cache.set(old_data=(state.head.id, reclaimable_bytes, snapshot_bytes))
    return OldData(reclaimable_bytes, snapshot_bytes)


def _reached_bytes(state: ArrayState, live: Reachability) -> tuple[int, int]:
    """Return the data in the segments that is live, and all of it."""
    live_bytes = stored_bytes = 0
    for segment in state.each_segment():
        live_bytes += live.live_bytes(segment.id)
        stored_bytes += segment.size_bytes
    return live_bytes, stored_bytes
