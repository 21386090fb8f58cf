"""The one account of an array's space. It gives `free_bytes`, admits writes, and finds room for segments.

It admits no file that would take the room which `rm` and `compact` need, so a full array can always shrink.
What `free_bytes` promises is what it admits, since both come from one `Capacity`.
"""

import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import NamedTuple

from entangle.drives.disk_space import UNLIMITED, DiskSpace
from entangle.errors import ArrayFull, DataLost, StoreError
from entangle.format.encryption.frames import content_size
from entangle.format.records import Commit, Segment
from entangle.layouts.placement import Drives, NewSegment, longest_stripes, survives, unconverted
from entangle.space import overheads
from entangle.space.capacity import Capacity
from entangle.space.tally import Tally
from entangle.state.array_state import ArrayState

_TRUSTED_SECONDS = 30.0
"""How long a measurement serves to place segments, as other programs may write to the disks."""
_MOST_RETRIES = 40


class _Room(NamedTuple):
    """One measurement of the room for new files."""

    now: Capacity
    longest_bytes: int
    """The data in the longest stored segment, or 0 if later ones will be as long."""
    once_converted: Capacity | None = None
    """The drives without the segments that a conversion has yet to move."""
    unconverted_bytes: int = 0
    """The data in those segments. It needs its room in the new code, which new files must not take."""

    def free_bytes(self, catalog_bytes: int) -> int:
        free_bytes = self.now.free_bytes(catalog_bytes, self.longest_bytes)
        if self.once_converted is None:
            return free_bytes
        later_bytes = self.once_converted.free_bytes(catalog_bytes, self.longest_bytes)
        return min(free_bytes, later_bytes - self.unconverted_bytes)


class Ledger:
    """A writer's ledger lasts for its session, which tells it of each segment, commit and rollback.

    Sizes of data are those in the log: after encryption, and without parity.
    """

    def __init__(self, state: ArrayState) -> None:
        self._state = state
        self._ceiling_bytes = UNLIMITED
        """A bound on what is admitted, where the drives have less room than they report, as under a quota."""
        self._retries = 0
        self._refused: tuple[int, int] | None = None
        """The data and the catalog for which the drives have had no room, if that is not the first time."""
        self.reset()

    def reset(self) -> None:
        """Forget what was measured and admitted. Call it once the state is back at a commit."""
        self._rooms: list[_Room] = []
        self._data_bytes = self._catalog_bytes = self._new_segments = 0
        self._free_beside: dict[int, int] = {}
        self._covered_bytes = 0
        """The catalog that placement leaves room for: at least what is admitted."""
        self._queued: Tally | None = None
        self._expires = 0.0
        self._confined: tuple[Drives, int] | None = None
        if self._refused:
            (data_bytes, catalog_bytes), self._refused = self._refused, None
            if self.left_bytes(catalog_bytes) >= data_bytes:
                self._ceiling_bytes = (data_bytes + catalog_bytes) // 2

    def note_commit(self) -> None:
        """Take note that all that was admitted is committed."""
        self._ceiling_bytes -= self._data_bytes + self._catalog_bytes
        self.reset()

    def note_segment(self, segment: Segment) -> None:
        """Take note of a segment whose objects are queued."""
        self._new_segments += 1
        if self._queued:
            self._queued.count_segment(segment)

    def may_retry(self) -> bool:
        """After a drive has refused admitted data for lack of room, return whether to roll back and go on."""
        if not self._data_bytes or self._retries == _MOST_RETRIES:
            return False
        self._refused = (self._data_bytes, self._catalog_bytes) if self._retries else None
        self._retries += 1
        return True

    @contextmanager
    def keeping_promise(self) -> Iterator[None]:
        """Wrap the recovery from a crash. Its commit takes a little of the margin, not of `free_bytes`."""
        before = self._measure_room()
        yield
        self._rooms, self._free_beside = [self._measure_room(), before], {}

    def _tally(self) -> Tally:
        return Tally(self._state.head, self._state.writable_drives)

    def capacity(
        self,
        disks: Mapping[int, DiskSpace] | None = None,
        usable: Collection[int] | None = None,
        head: Commit | None = None,
    ) -> Capacity:
        """Return the capacity of the drives that take writes, by default as they are now."""
        state, head = self._state, head or self._state.head
        return Capacity(
            head,
            self._tally().measured if disks is None else disks,
            state.writable_drives if usable is None else usable,
            state.domains if head.placement == "declustered" else (),
        )

    def _measure_room(self) -> _Room:
        state, head, tally = self._state, self._state.head, self._tally()
        now, longest_bytes = self.capacity(tally.measured), 0
        used = max(member.segment_bytes for member in head.members) // head.block_bytes
        if head.converting_from is not None or 0 < now.lengths.longest < min(used, longest_stripes(head)):
            with suppress(DataLost):
                longest_bytes = max((segment.size_bytes for segment in state.catalog.segments()), default=0)
        if head.converting_from is None:
            return _Room(now, longest_bytes)
        return _Room(now, longest_bytes, *self._without(tally, unconverted(head, state.catalog.segments())))

    def _without(self, tally: Tally, segments: Iterable[Segment]) -> tuple[Capacity, int]:
        """Return the capacity if these segments were gone, and the data that they hold."""
        data_bytes = 0
        with suppress(DataLost):
            for segment in segments:
                data_bytes += segment.size_bytes
                tally.count_segment(segment, -1)
        return self.capacity(tally.disks(), head=tally.head()), data_bytes

    def fits_without_absent_drives(self, reclaimable_bytes: int) -> bool:
        """Return whether the drives that take writes could hold all data, once `compact` frees this much."""
        emptied, data_bytes = self._without(self._tally(), self._state.each_segment())
        return emptied.placer.avoids_absent_drives and emptied.free_bytes() >= data_bytes - reclaimable_bytes

    def _free_bytes(self, catalog_bytes: int) -> int:
        """Return the data that fitted at the last commit, beside this much more catalog."""
        if catalog_bytes not in self._free_beside:
            self._rooms = self._rooms or [self._measure_room()]
            self._free_beside[catalog_bytes] = max(room.free_bytes(catalog_bytes) for room in self._rooms)
        return self._free_beside[catalog_bytes]

    def free_bytes(self) -> int | None:
        """Return the size of the largest file that fits, or None if only drives of unknown size bound it."""
        free_bytes = max(0, self.left_bytes())
        if free_bytes > UNLIMITED >> 4:
            return None
        return content_size(free_bytes) if self._state.head.encryption else free_bytes

    def left_bytes(self, catalog_bytes: int = 0) -> int:
        """Return the data that still fits beside this much more catalog; negative if that does not fit."""
        catalog_bytes += self._catalog_bytes
        return min(self._free_bytes(catalog_bytes), self._ceiling_bytes - catalog_bytes) - self._data_bytes

    def could_fit(self, data_bytes: int) -> bool:
        """Return whether this much data would fit if the entries admitted so far had taken no room."""
        return self._data_bytes + data_bytes <= self._free_bytes(0)

    def entry_bytes(self, name: bytes) -> int:
        """Return the catalog to ask for with an entry, apart from its holes, link target and attributes."""
        return overheads.entry_bytes(self._state.head, name)

    def admit(self, data_bytes: int, catalog_bytes: int) -> bool:
        """Count this much more data and catalog, if they fit, and return whether they do."""
        data, catalog = self._data_bytes + data_bytes, self._catalog_bytes + catalog_bytes
        if data + catalog > self._ceiling_bytes or not self.could_fit(data_bytes):
            return False
        if catalog > self._covered_bytes or data > self._free_bytes(self._covered_bytes):
            # Working out the room for each file would be slow, so each result allows for later entries.
            covered = next((size for size in (2 * catalog, catalog) if data <= self._free_bytes(size)), None)
            if covered is None:
                return False
            self._covered_bytes = covered
        self._data_bytes, self._catalog_bytes = data, catalog
        return True

    def charge(self, data_bytes: int) -> None:
        """Count data that is not up for refusal: it is written, or was admitted before the last commit."""
        self._free_bytes(0)  # Measure before any more is written.
        self._data_bytes += data_bytes

    def advice(self) -> str:
        """Return how to get more room."""
        free_bytes = max(0, self._free_bytes(0))
        advice = self._state.layout.advice_when_full(free_bytes)
        if self._rooms[0].now.lacks_inodes:
            return f"A disk is short of inodes, of which each segment takes one. {advice}"
        return advice

    def place_early(self, usable: Collection[int]) -> NewSegment | None:
        """Like `next_segment`, while earlier writes are still queued. None if they must land first."""
        tally = self._queued
        if not tally or tally.is_half_spent() or time.monotonic() > self._expires:
            return None
        capacity = self.capacity({m: tally.disk(m) for m in tally.measured if m in usable}, usable)
        placed = self._place(capacity)
        return placed if placed and placed.most_stripes == capacity.lengths.next else None

    def next_segment(self, usable: Collection[int]) -> NewSegment:
        """Return the segment to write next, on these members if they are enough. No write may be queued."""
        tally, self._expires = self._tally(), time.monotonic() + _TRUSTED_SECONDS
        # Where a segment builds on the parity of others, those must have landed.
        self._queued = None if self._state.layout.spans_segments else tally
        capacity, commands = self.capacity(tally.measured, usable), self._state.commands
        if not capacity.placer.can_write:
            raise StoreError(
                f"too many drives of {commands.array} are out. For the next step, run: {commands.status()}"
            )
        if placed := self._place(capacity):
            return placed
        raise ArrayFull(
            f"{commands.array} is full: its drives have no room for another segment.\n"
            f"If other files have filled a disk, free some space there. {self.advice()}"
        )

    def _place(self, capacity: Capacity) -> NewSegment | None:
        if self._confined and (placed := capacity.place_on(*self._confined, self._new_segments)):
            return placed
        longest_bytes = self._rooms[0].longest_bytes if self._rooms else None
        return capacity.place(self._covered_bytes, self._new_segments, longest_bytes)

    def plan_move(self, first: Segment, live_bytes: int) -> tuple[int, int]:
        """Return how much data to move in the next commit as a rule, and how much there is room for.

        The move starts with the `live_bytes` of the segment `first`. In a degraded pool, moving blocks off an
        absent drive takes more room than it frees. That must not use up the spare, so once no other room is
        left, each segment is moved alone, and stays on its own drives.
        """
        capacity, head = self.capacity(), self._state.head
        usual_bytes = capacity.lengths.full * capacity.stripe_bytes
        if head.placement is None or len(self._state.writable_drives) == len(head.members):
            return usual_bytes, capacity.movable_bytes()
        if (free_bytes := self.left_bytes()) >= live_bytes:
            return usual_bytes, free_bytes
        if first.code == head.code and survives(capacity.placer.code, first.drives, capacity.placer.usable):
            self._confined = first.drives, first.stripes
        return 0, 0

    def must_merge(self) -> bool:
        """Return whether the next commit must merge the whole catalog, which keeps it at its smallest.

        One more run would eat into the room for a later merge, and a full array could then not shrink.
        """
        state, head, tally = self._state, self._state.head, self._tally()
        run_bytes = 2 * sum(len(key) + len(value or b"") for key, value in state.catalog.pending.items())
        # Far from full, a bound on the longest segment saves reading all their records.
        k = 0 if state.layout.spans_segments else max(len(code.parity[0]) for code in head.codes)
        longest_bytes = k * max(member.segment_bytes for member in head.members)
        if self.capacity(tally.measured).free_bytes(run_bytes, longest_bytes) >= 0:
            return False
        if self._measure_room().free_bytes(run_bytes) >= 0:
            return False
        # If others have filled a disk, a small run may still fit where the merged catalog does not.
        for member in tally.measured:
            tally.count_object(member, head.catalog_bytes)
            tally.count_object(member, overheads.label_bytes(head))
        return not tally.overdrawn()
