"""Whether a conversion has enough space to finish, found by going through it without writing."""

from array import array
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from math import ceil

from msgspec.structs import replace

from entangle.drives.base import Drive
from entangle.errors import ArrayFull
from entangle.format.records import Commit
from entangle.layouts.placement import unconverted
from entangle.space import overheads
from entangle.space.balance import Balance
from entangle.space.capacity import Capacity
from entangle.space.ledger import Ledger
from entangle.space.move_batches import emptiest_on_top, next_batch
from entangle.space.pack_use import LiveBytes
from entangle.state.array_state import ArrayState
from entangle.state.failure_domains import failure_domains

_SPARE_COMMITS = 8


def check_room_to_convert(
    state: ArrayState, head: Commit, new_drives: Mapping[int, Drive], live: LiveBytes
) -> None:
    """Refuse unless every step of the conversion to the code and the members of `head` has room."""
    old = array("Q", (segment.id for segment in unconverted(head, state.each_segment())))
    if (old or new_drives) and (short_bytes := _DryRun(state, head, new_drives).shortfall_bytes(old, live)):
        raise ArrayFull(
            f"{state.home.shown} has too little space for {head.codes[head.code].spec}: it lacks room for "
            f"about {short_bytes:,} bytes of data. Nothing was changed.\n"
            f"A code with more data drives needs less. {Ledger(state).advice()}"
        )


class _DryRun:
    def __init__(self, state: ArrayState, head: Commit, new_drives: Mapping[int, Drive]) -> None:
        drives = {**{member: slot.drive for member, slot in state.slots.items()}, **new_drives}
        self._state, self._members, self._balance = state, drives.keys(), Balance(head, drives)
        self._domains = failure_domains(state.home, state.catalog.hardware(), drives)
        described = state.catalog.hardware()
        self._unplaced = state.unplaced.union(new_drives if described and described.domains else ())
        for member in new_drives:
            for size_bytes in overheads.metadata_bytes(head):
                self._balance.count_object(member, size_bytes)
        self._more_segments = self._more_catalog_bytes = 0
        if head.code != state.head.code:
            # Allow for the commits that follow interruptions, and for moved entries that compress less well.
            # A conversion that is resumed may have used this up, and must not be refused for that.
            self._more_catalog_bytes = (
                _SPARE_COMMITS * overheads.COMMIT_RECORD_BYTES + head.catalog_bytes // 32
            )

    def _capacity(self) -> Capacity:
        return Capacity(self._balance, self._members, self._domains, unplaced=self._unplaced)

    def _new_records(self, capacity: Capacity) -> int:
        """Return how much the catalog may have grown, in records of segments."""
        return max(0, self._more_segments) + ceil(self._more_catalog_bytes / capacity.placer.record_bytes)

    def _drop(self, segment_ids: Iterable[int]) -> None:
        for segment_id in segment_ids:
            self._balance.count_segment(self._state.segment(segment_id), -1)
            self._more_segments -= 1

    def shortfall_bytes(self, old: Sequence[int], live: LiveBytes) -> int:
        """Return about how much data finds no room if these segments are moved; 0 if all does.

        At the end there must still be room to move the longest new segment, so that the array can shrink.
        """
        left_bytes = sum(map(live.live_bytes, old))
        catalog_bytes = self._state.head.catalog_bytes // 8 + len(old) * overheads.COMMIT_RECORD_BYTES
        if self._capacity().free_bytes(catalog_bytes) >= left_bytes:
            return 0
        stack, longest_bytes = emptiest_on_top(old, live), 1
        while stack:
            capacity = self._capacity()
            usual_bytes = capacity.lengths.full * capacity.stripe_bytes
            batch = next_batch(stack, live, usual_bytes, capacity.movable_bytes())
            batch_bytes = sum(map(live.most_moved_bytes, batch))
            while batch_bytes:
                if not (placed := capacity.place(0, self._new_records(capacity))):
                    self._drop(chain(batch, stack))  # They would have given their room back.
                    return max(batch_bytes, left_bytes - self._capacity().free_bytes())
                size_bytes = min(batch_bytes, placed.most_stripes * capacity.stripe_bytes)
                self._balance.count_segment(replace(placed.segment, size_bytes=size_bytes))
                self._more_segments += 1
                batch_bytes, left_bytes = batch_bytes - size_bytes, left_bytes - size_bytes
                capacity, longest_bytes = self._capacity(), max(longest_bytes, size_bytes)
            self._drop(batch)
            self._more_catalog_bytes += overheads.COMMIT_RECORD_BYTES
        capacity = self._capacity()
        return max(0, longest_bytes - capacity.movable_bytes(self._new_records(capacity)))
