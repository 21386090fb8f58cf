"""How much data fits on the drives at one moment, and where the next segment goes. This is pure arithmetic.

A drive has up to three limits: its share of its disk's free bytes, where objects are rounded up to the
filesystem's blocks; its share of the disk's inodes; and the array's drive size. New files leave three things
free below each limit: room for a commit, a margin, and the *spare*. That is room for one segment, which
`compact` writes before it can free one. Every drive keeps it, so that it outlives the loss of any of them.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping
from functools import partial
from math import ceil
from typing import NamedTuple

from entangle.drives.disk_space import UNLIMITED
from entangle.format.records import Segment
from entangle.layouts import new_placer
from entangle.layouts.domain_spread import Domains
from entangle.layouts.placement import NewSegment, Rooms, longest_stripes
from entangle.space import overheads
from entangle.space.balance import Balance, shares

_OVERHANG_BYTES = 5 << 18
"""More than the two packs of chunks that a segment can share with others, and that are moved with it."""
_OVERHANG_PARTS = 128
"""A small array's packs are shorter: two take no more than one of this many parts of it."""
_LONG_SEGMENT_BYTES = 1 << 20
_NEARLY_FULL = 16
"""A drive with less than this part of its size left is used last, as it needs room for the catalog."""


class Limit(NamedTuple):
    """What a drive has left once a commit has its room."""

    room_bytes: int
    allocation_bytes: int
    objects: int = UNLIMITED

    def after(self, size_bytes: int) -> "Limit":
        """Return what is left once the drive holds one more object of this size."""
        room_bytes, unit, objects = self
        return Limit(room_bytes - size_bytes - -size_bytes % unit, unit, objects - 1)

    def holds(self, size_bytes: int) -> bool:
        """Return whether one more object of this size fits."""
        return self.objects > 0 and self.after(size_bytes).room_bytes >= 0


class Capacity:
    """The drives as they are at this point of a balance. The `usable` members take writes.

    `longest_bytes` finds the data in the longest stored segment, which the spare must hold too.
    """

    def __init__(
        self,
        balance: Balance,
        usable: Collection[int],
        domains: Domains = (),
        longest_bytes: Callable[[], int] = int,
        unplaced: Collection[int] = (),
    ) -> None:
        head, disks = balance.head(), balance.disks()
        self._head, self._longest_bytes = head, longest_bytes
        self.placer = placer = new_placer(head, usable, domains, disks, unplaced)
        self.stripe_bytes = placer.stripe_bytes
        self._used = {member.id: member.segment_bytes for member in head.members}
        size_bytes = placer.drive_limit_bytes or UNLIMITED
        cap_bytes = size_bytes - head.catalog_bytes - overheads.label_bytes(head)
        cap_bytes -= overheads.commit_bytes(head, 1)
        self._limits = {member: [Limit(cap_bytes - used, 1)] for member, used in self._used.items()}
        sizes, parts = dict.fromkeys(self._used, size_bytes), shares(disks)
        used_there: dict[Hashable, list[int]] = defaultdict(list)
        for member, disk in disks.items():
            used_there[disk.filesystem].append(self._used[member])
        mean_used = {filesystem: sum(used) // len(used) for filesystem, used in used_there.items()}
        units = {1, *(disk.allocation_bytes for disk in disks.values())}
        commit_bytes = {unit: overheads.commit_bytes(head, unit) for unit in units}
        for member, (filesystem, free_bytes, unit, objects) in parts.items():
            objects -= overheads.commit_objects(head)
            self._limits[member].append(Limit(free_bytes - commit_bytes[unit], unit, objects))
            sizes[member] = min(size_bytes, free_bytes + mean_used[filesystem] + head.catalog_bytes)
        self._margins = {u: overheads.margin_bytes(head, u) + placer.repair_room_bytes(u) for u in units}
        """The margin in bytes, for each unit of allocation."""
        self._sizes = sizes
        self._takes_commits = [limit for member in usable for limit in self._limits.get(member, ())]
        self.lengths = placer.lengths(sizes)

    @property
    def segment_overhead_bytes(self) -> int:
        """What one more segment typically costs on each of its drives, apart from its blocks."""
        return max(self._margins) // 2 + self.placer.record_bytes * len(self._used) // self.placer.code.n

    @property
    def lacks_inodes(self) -> bool:
        """Whether a disk would run out of inodes before bytes, even if all its segments were long."""
        segment_bytes = (self.lengths.longest or self.lengths.full) * self._head.block_bytes
        spare = overheads.margin_objects(self._head) + 2
        return any(
            (limit.objects - spare) * segment_bytes < min(each.room_bytes for each in limits)
            for limits in self._limits.values()
            for limit in limits
        )

    def _segments(self, member: int, stripes: int) -> float:
        """Return at most how many segments a member takes part in, if it gets this many more stripes."""
        held = self._used[member] // self.placer.block_bytes
        return self.placer.count_segments(held, stripes, self.lengths)

    def _rooms(self, catalog_bytes: int, stripes: int, keeps_margin: bool) -> Rooms | None:
        """Return each member's room in blocks, after the overheads of storing this many stripes.

        None if the catalog, grown by `catalog_bytes` and by those stripes' records, is too big for a drive.
        """
        block_bytes = self.placer.block_bytes
        segments = {
            member: self._segments(member, min(stripes, max(0, min(limits).room_bytes) // block_bytes))
            for member, limits in self._limits.items()
        }
        catalog_bytes += self.placer.catalog_bytes(stripes, sum(segments.values()))
        growth_bytes = overheads.growth_bytes(self._head, catalog_bytes)
        kept_bytes = {unit: growth_bytes + keeps_margin * size for unit, size in self._margins.items()}
        kept_objects = keeps_margin * overheads.margin_objects(self._head)
        if any(
            room < kept_bytes[unit] or objects < kept_objects for room, unit, objects in self._takes_commits
        ):
            return None
        rooms = {}
        for member, limits in self._limits.items():
            count, objects = ceil(segments[member]), limits[-1].objects - kept_objects
            room_bytes = min(room - kept_bytes[unit] - count * (unit - 1) for room, unit, _ in limits)
            rooms[member] = blocks = max(0, room_bytes) // block_bytes
            if blocks > objects and self._segments(member, blocks) > objects:
                needed = partial(self._segments, member)
                rooms[member] = bisect_right(range(1, blocks + 1), float(objects), key=needed)
        return rooms

    def _solve(self, catalog_bytes: int, keeps_margin: bool, spare: int = 0) -> tuple[int, Rooms]:
        """Return the most stripes that fit with their own overheads, to 0.1%, and the rooms for them.

        Each drive keeps `spare` blocks free. The number is -1 if not even those and the catalog fit.
        """
        count = self.placer.count_stripes if keeps_margin else self.placer.count_stripes_at_need

        def beyond_spare(rooms: Rooms) -> Rooms:
            return {member: max(0, room - spare) for member, room in rooms.items()} if spare else rooms

        best = self._rooms(catalog_bytes, spare, keeps_margin)
        if best is None or (spare and count(best) < spare):
            return -1, {}
        low, high = 0, count(beyond_spare(best))
        guess = high
        while high - low > high >> 10:
            rooms = self._rooms(catalog_bytes, guess + spare, keeps_margin)
            fitting = 0 if rooms is None else count(beyond_spare(rooms))
            # Overheads grow with the guess, so the answer lies between the guess and what it leaves.
            if rooms is not None and min(guess, fitting) > low:
                low, best = min(guess, fitting), rooms
            high = min(high, fitting if fitting >= guess else guess - 1)
            guess = (low + high + 1) // 2
        return low, beyond_spare(best)

    def _with_names(self, catalog_bytes: int) -> int:
        room_bytes = min((limit.room_bytes for limit in self._takes_commits), default=0)
        return max(catalog_bytes, overheads.promised_name_bytes(room_bytes))

    def _spare(self) -> int:
        """Return the spare in stripes. Stored segments are looked at only if one could be longer."""
        head, spare = self._head, self.lengths.longest
        most = min(max(self._used.values()) // head.block_bytes, longest_stripes(head))
        if 0 < spare < most or head.converting_from is not None:
            spare = max(spare, -(-self._longest_bytes() // self.stripe_bytes))
        part_bytes = self.placer.narrowest(self._sizes) * self.placer.code.k // _OVERHANG_PARTS
        if not spare or 2 * part_bytes < self.stripe_bytes:  # Of very large blocks, one more costs too much.
            return spare
        # A pool can spread the segment over its drives' spares, even with one of them out.
        spread = spare * min(1, self.placer.code.n / (len(self._used) - 1)) if head.placement else spare
        return max(spare, ceil(spread + min(part_bytes, _OVERHANG_BYTES) / self.stripe_bytes))

    def free_bytes(self, catalog_bytes: int = 0) -> int:
        """Return the data that new files may add with this much more catalog; negative if that cannot fit."""
        return self._solve(self._with_names(catalog_bytes), True, self._spare())[0] * self.stripe_bytes

    def movable_bytes(self, new_segments: int = 0) -> int:
        """Return the data that can be written and committed, using up the margin and the spare."""
        return max(0, self._solve(new_segments * self.placer.record_bytes, False)[0]) * self.stripe_bytes

    def place(
        self,
        name_bytes: int,
        new_segments: int,
        keeps_spare: bool = False,
        load: Mapping[int, int] | None = None,
    ) -> NewSegment | None:
        """Return the next segment, or None if there is no room. The margin is used last.

        Room is left for the names and the segments that the catalog is yet to take in. `load` counts the
        segments that each member has got of the same write.
        """
        records_bytes = new_segments * self.placer.record_bytes
        catalog_bytes = self._with_names(name_bytes) + records_bytes
        attempts = [(catalog_bytes, True, 0), (records_bytes, False, 0)]
        if keeps_spare and len(self._used) > self.placer.code.n:
            attempts.insert(0, (catalog_bytes, True, self._spare()))
        for attempt in attempts:
            stripes, rooms = self._solve(*attempt)
            if stripes > 0:
                return self.placer.place(rooms, self._preferences(load), min(self.lengths.next, stripes))
        return None

    def has_room_beside(self, open_segments: int) -> bool:
        """Return whether a further segment would keep more drives busy, and the array is far from full."""
        room_bytes = (open_segments + 2) * self.lengths.next * self.stripe_bytes
        return open_segments < self.placer.segments_at_once() and self.free_bytes() >= room_bytes

    def _preferences(self, load: Mapping[int, int] | None) -> dict[int, int]:
        """Rank the members by the room that they have left; in a long write, by how little they have to do.

        Otherwise the new drives of a pool would take all of it, while the others stood idle.
        """
        left = {member: self._sizes[member] - used for member, used in self._used.items()}
        if not load or self.lengths.next * self._head.block_bytes < _LONG_SEGMENT_BYTES:
            return left
        return {
            member: room
            if room * _NEARLY_FULL < self._sizes[member]
            else (UNLIMITED - load[member]) * UNLIMITED
            for member, room in left.items()
        }

    def place_like(self, old: Segment, new_segments: int) -> NewSegment | None:
        """Return a segment on the drives of another, and no longer; None if one of them has no room."""
        rooms = self._rooms(new_segments * self.placer.record_bytes, old.stripes, keeps_margin=False)
        stripes = min(old.stripes, *(rooms[member] for member in old.drives)) if rooms else 0
        return self.placer.new_segment(old.drives, stripes) if stripes else None

    def limits(self, member: int, catalog_bytes: int) -> list[Limit]:
        """Return a member's limits on more objects, without the margin and this much more catalog."""
        kept_objects = overheads.margin_objects(self._head)
        return [
            Limit(room_bytes - self._margins[unit] - catalog_bytes, unit, objects - kept_objects)
            for room_bytes, unit, objects in self._limits[member]
        ]
