"""The stored bytes that no present file needs: those that `compact` would free, and those snapshots keep."""

from collections.abc import Iterable
from typing import NamedTuple

from entangle.format.catalog.lost_names import NameLosses
from entangle.format.records import Entry
from entangle.space.pack_use import PackUse, stored_share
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
    is_locked = state.catalog.is_locked()
    entries = (state.history.all_extents if is_locked else state.history.all_entries)(NameLosses())
    live_bytes, stored_bytes = _reached_bytes(state, entries)
    # Where parity spans segments, stored bytes never move, so none can be freed.
    reclaimable_bytes = 0 if state.layout.spans_segments else max(0, stored_bytes - live_bytes)
    if is_locked:  # Without the key, a block with any live byte counts as all live.
        return OldData(reclaimable_bytes, None)
    snapshot_bytes = 0
    if next(state.history.old_versions(NameLosses()), None):
        snapshot_bytes = live_bytes - _reached_bytes(state, state.catalog.entries(losses=NameLosses()))[0]
    state.home.cache.set(old_data=(state.head.id, reclaimable_bytes, snapshot_bytes))
    return OldData(reclaimable_bytes, snapshot_bytes)


def _reached_bytes(state: ArrayState, entries: Iterable[tuple[bytes, Entry]]) -> tuple[int, int]:
    """Return the data in the segments that these entries need, and all of it."""
    use = PackUse(state.history.packs)
    live, stored_bytes = Reachability(use.passing(entries)), 0
    live_bytes = sum(stored_share(pack, size_bytes) for _, pack, size_bytes in use.live_packs())
    for segment in state.each_segment():
        live_bytes += live.live_bytes(segment.id)
        stored_bytes += segment.size_bytes
    return live_bytes, stored_bytes
