"""The one account of an array's space. It gives `free_bytes`, admits writes, and finds room for segments.

It admits no file that would take the room which `rm` and `compact` need, so a full array can always shrink.
What `free_bytes` promises is what it admits, since both come from one `Capacity`.
"""

import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import chain

from msgspec.structs import replace

from entangle.drives.disk_space import UNLIMITED
from entangle.errors import ArrayFull, DataLost, StoreError
from entangle.format.encryption.frames import content_size
from entangle.format.records import Segment
from entangle.layouts.placement import NewSegment, survives, unconverted
from entangle.remedy import Step, advise
from entangle.space import overheads
from entangle.space.balance import Balance
from entangle.space.capacity import Capacity
from entangle.state.array_state import ArrayState

_MOST_RETRIES = 40


class Ledger:
    """A writer's ledger lasts for its session, which tells it of each segment, commit and rollback.

    Sizes of data are those in the log: after encryption, and without parity.
    """

    def __init__(self, state: ArrayState) -> None:
        self._state = state
        self._ceiling_bytes = UNLIMITED
        """A bound on what is admitted, where the drives have less room than they report, as under a quota."""
        self._retries = 0
        self.reset()

    def reset(self) -> None:
        """Forget what was measured and admitted. Call it once the state is back at a commit."""
        self._data_bytes = self._catalog_bytes = self._new_segments = 0
        self._covered_bytes = 0
        """The catalog that placement leaves room for: at least what is admitted."""
        self._room: Callable[[int], int] | None = None
        self._longest_bytes = cache(self._find_longest_bytes)
        self._queued: Balance | None = None
        self._confined: Segment | None = None
        self._load: Counter[int] = Counter()

    def note_commit(self) -> None:
        """Take note that all that was admitted is committed."""
        self._ceiling_bytes -= self._data_bytes + self._catalog_bytes
        self.reset()

    def note_segment(self, segment: Segment) -> None:
        """Take note of a segment whose objects are queued."""
        self._new_segments += 1
        if self._queued:
            self._queued.count_segment(segment)

    def retry(self, roll_back: Callable[[], None]) -> bool:
        """After a drive has had no room for admitted data, roll back if it is worth going on, and say so."""
        data_bytes, catalog_bytes = self._data_bytes, self._catalog_bytes
        if not data_bytes or self._retries == _MOST_RETRIES:
            return False
        roll_back()
        if self._retries and self.left_bytes(catalog_bytes) >= data_bytes:
            self._ceiling_bytes = (data_bytes + catalog_bytes) // 2
        self._retries += 1
        return True

    @contextmanager
    def keeping_promise(self) -> Iterator[None]:
        """Wrap the recovery from a crash. Its commit takes a little of the margin, not of `free_bytes`."""
        before = self._measure_room()
        yield
        after = self._measure_room()
        self._room = cache(lambda catalog_bytes: max(before(catalog_bytes), after(catalog_bytes)))

    def _balance(self) -> Balance:
        return Balance(self._state.head, self._state.writable_drives)

    def _balance_with_absent_drives(self) -> Balance:
        """A drive that is out keeps its share of a disk that others are on, and the room to be rebuilt in."""
        state, writable = self._state, self._state.writable_drives
        if len(writable) == len(state.slots) or state.home.folder is None:
            return self._balance()
        folders = {m: slot for m, slot in state.slots.items() if os.path.isabs(slot.drive.address)}
        balance = Balance(state.head, writable | {m: s.drive for m, s in folders.items() if not s.error})
        # The path of an unmounted disk leads to another one, but has a mount point of its own on record.
        mounts = state.home.cache.read().mounts
        disks = {
            m: (d.filesystem, mounts.get(state.slots[m].drive.address)) for m, d in balance.measured.items()
        }
        in_use = {disk for member, disk in disks.items() if member in writable}
        for member, disk in disks.items():
            if disk not in in_use:
                del balance.measured[member]
            elif state.slots[member].state == "missing":
                held = (segment.object_bytes for segment in state.each_segment() if member in segment.drives)
                for size_bytes in chain(held, overheads.metadata_bytes(state.head)):
                    balance.count_object(member, size_bytes)
        return balance

    def capacity(self, balance: Balance | None = None, usable: Collection[int] | None = None) -> Capacity:
        """Return the capacity of the drives that take writes, by default as they are now."""
        state = self._state
        domains = state.domains if state.head.placement == "declustered" else ()
        unplaced = state.unplaced if state.head.placement else ()
        return Capacity(
            balance or self._balance(),
            usable or state.writable_drives,
            domains,
            self._longest_bytes,
            unplaced,
        )

    def _find_longest_bytes(self) -> int:
        with suppress(DataLost):
            return max((segment.size_bytes for segment in self._state.catalog.segments()), default=0)
        return 0

    def _without(self, segments: Iterable[Segment]) -> tuple[Capacity, int]:
        """Return the capacity if these segments were gone, and the data that they hold."""
        balance, data_bytes = self._balance(), 0
        with suppress(DataLost):
            for segment in segments:
                data_bytes += segment.size_bytes
                balance.count_segment(segment, -1)
        return self.capacity(balance), data_bytes

    def fits_without_absent_drives(self, reclaimable_bytes: int) -> bool:
        """Return whether the drives that take writes could hold all data, once `compact` frees this much."""
        state = self._state
        emptied, data_bytes = self._without(state.each_segment())
        # A clustered pool still writes to a group that lacks a drive, so it compacts only if short of room.
        is_short = len(state.writable_drives) >= state.code.n and self.left_bytes() <= reclaimable_bytes
        may_compact = emptied.placer.avoids_absent_drives or is_short
        return may_compact and emptied.free_bytes() >= data_bytes - reclaimable_bytes

    def _measure_room(self, balance: Balance | None = None) -> Callable[[int], int]:
        """Look at the drives once, and return the data that fits as a function of the catalog's growth."""
        head, now = self._state.head, self.capacity(balance or self._balance_with_absent_drives())
        if head.converting_from is None:
            return now.free_bytes
        # What a conversion has yet to move needs its room in the new code, which new files must not take.
        later, moving_bytes = self._without(unconverted(head, self._state.catalog.segments()))
        return lambda growth: min(now.free_bytes(growth), later.free_bytes(growth) - moving_bytes)

    def _free_bytes(self, catalog_bytes: int) -> int:
        """Return the data that fitted at the last commit, beside this much more catalog."""
        self._room = self._room or cache(self._measure_room())
        return self._room(catalog_bytes)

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
        advice = self._state.layout.advice_when_full(max(0, self._free_bytes(0)))
        if self._state.head.placement and self._state.unplaced:
            return f"To use the drives that were added or moved, run: {self._state.commands.hardware()}"
        if self.capacity().lacks_inodes:
            return f"A disk is short of inodes, of which each segment takes one. {advice}"
        return advice

    def next_segment(
        self,
        usable: Collection[int],
        wait_for_writes: Callable[[], None],
        beside: Collection[NewSegment] = (),
    ) -> NewSegment | None:
        """Return the segment to write next, on these members if they are enough.

        Far from full it counts on from the last measurement, and need not wait for the queued writes.
        With segments open `beside` it, return None unless one more would keep more drives busy, and has room.
        """
        state, balance = self._state, self._queued
        # Where a segment builds on the parity of others, those must have landed too.
        if balance is None or not balance.is_reliable() or state.layout.spans_segments:
            wait_for_writes()
            balance = self._queued = self._balance()
        with balance.supposing(replace(s, size_bytes=stripes * s.stripe_bytes) for s, stripes in beside):
            capacity, commands = self.capacity(balance, usable), state.commands
        if beside and not capacity.has_room_beside(len(beside)):
            return None
        if not capacity.placer.can_write:
            raise StoreError(
                f"too many drives of {commands.array} are out. {advise(Step.SEE_STATUS, commands)}"
            )
        placed = self._confined and capacity.place_like(self._confined, self._new_segments)
        # Whatever has asked for the room of new files goes round each drive's spare.
        placed = placed or capacity.place(
            self._covered_bytes, self._new_segments, self._room is not None, self._load
        )
        if placed and self.stores_files:
            self._load.update(placed.segment.drives)
        if placed or beside:
            return placed
        raise ArrayFull(
            f"{commands.array} is full: its drives have no room for another segment.\n"
            f"If other files have filled a disk, free some space there. {self.advice()}"
        )

    @property
    def stores_files(self) -> bool:
        """Whether what is written now is new files, and not bytes that are moved."""
        return bool(self._data_bytes or self._covered_bytes)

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
            self._confined = first
        return 0, 0

    def must_merge(self) -> bool:
        """Return whether the next commit must merge the whole catalog, which keeps it at its smallest.

        One more run would eat into the room for a later merge, and a full array could then not shrink.
        """
        head, balance = self._state.head, self._balance()
        if self._measure_room(balance)(2 * self._state.catalog.pending_bytes()) >= 0:
            return False
        # If others have filled a disk, a small run may still fit where the merged catalog does not.
        for member, disk in balance.measured.items():
            balance.reserve(
                member, sum(map(disk.taken_by, (head.catalog_bytes, overheads.label_bytes(head))))
            )
        return not balance.overdrawn()
