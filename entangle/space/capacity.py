"""How much data fits on the drives at one moment, and where the next segment goes. This is pure arithmetic.

A drive has up to three limits: its share of its disk's free bytes, where objects are rounded up to the
filesystem's blocks; its share of the disk's inodes; and the array's drive size. New files leave three things
free below each limit: room for a commit, a margin, and the *spare*. That is room for one segment, which
`compact` writes before it can free one. Every drive keeps it, so that it outlives the loss of any of them.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping
from math import ceil
from typing import NamedTuple

from entangle.drives.disk_space import UNLIMITED, DiskSpace
from entangle.format.records import Commit
from entangle.layouts import new_placer
from entangle.layouts.domain_spread import Domains
from entangle.layouts.placement import Drives, NewSegment, Rooms
from entangle.space import overheads
from entangle.space.tally import shares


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
    """`disks` has those of the `usable` members that report their space."""

    def __init__(
        self, head: Commit, disks: Mapping[int, DiskSpace], usable: Collection[int], domains: Domains = ()
    ) -> None:
        self._head = head
        self.placer = placer = new_placer(head, usable, domains, disks)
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
        self._left_bytes = {member: sizes[member] - used for member, used in self._used.items()}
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
        return self.placer.count_segments(
            self._used[member] // self.placer.block_bytes, stripes, self.lengths
        )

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
            count = ceil(segments[member])
            blocks = (
                max(0, min(room - kept_bytes[u] - count * (u - 1) for room, u, _ in limits)) // block_bytes
            )
            rooms[member] = self._within_objects(member, blocks, limits[-1].objects - kept_objects)
        return rooms

    def _within_objects(self, member: int, blocks: int, objects: int) -> int:
        """Return how many of these blocks a member can take in so many objects."""
        if blocks <= objects or self._segments(member, blocks) <= objects:
            return blocks
        return bisect_right(range(1, blocks + 1), objects, key=lambda n: ceil(self._segments(member, n)))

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

    def _spare(self, longest_bytes: int) -> int:
        return max(self.lengths.longest, -(-longest_bytes // self.stripe_bytes))

    def free_bytes(self, catalog_bytes: int = 0, longest_bytes: int = 0) -> int:
        """Return the data that new files may add with this much more catalog; negative if that does not fit.

        `longest_bytes` is the data in the longest segment that is stored already.
        """
        stripes, _ = self._solve(self._with_names(catalog_bytes), True, self._spare(longest_bytes))
        return stripes * self.stripe_bytes

    def movable_bytes(self, new_segments: int = 0) -> int:
        """Return the data that can be written and committed, using up the margin and the spare."""
        return max(0, self._solve(new_segments * self.placer.record_bytes, False)[0]) * self.stripe_bytes

    def place(
        self, name_bytes: int, new_segments: int, longest_bytes: int | None = None
    ) -> NewSegment | None:
        """Return the next segment, or None if there is no room. The margin is used last.

        Room is left for the names and the segments that the catalog is yet to take in. New files give
        `longest_bytes`, as for `free_bytes`, so that a pool goes round each drive's spare.
        """
        records_bytes = new_segments * self.placer.record_bytes
        catalog_bytes = self._with_names(name_bytes) + records_bytes
        attempts = [(catalog_bytes, True, 0), (records_bytes, False, 0)]
        if longest_bytes is not None and len(self._used) > self.placer.code.n:
            attempts.insert(0, (catalog_bytes, True, self._spare(longest_bytes)))
        for attempt in attempts:
            stripes, rooms = self._solve(*attempt)
            if stripes > 0:
                return self.placer.place(rooms, self._left_bytes, min(self.lengths.next, stripes))
        return None

    def place_on(self, drives: Drives, stripes: int, new_segments: int) -> NewSegment | None:
        """Return a segment of up to `stripes` on just these drives, or None if one of them has no room."""
        rooms = self._rooms(new_segments * self.placer.record_bytes, stripes, keeps_margin=False)
        stripes = min(stripes, *(rooms[member] for member in drives)) if rooms else 0
        return self.placer.new_segment(drives, stripes) if stripes else None

    def limits(self, member: int, catalog_bytes: int) -> list[Limit]:
        """Return a member's limits on more objects, without the margin and this much more catalog."""
        kept_objects = overheads.margin_objects(self._head)
        return [
            Limit(room_bytes - self._margins[unit] - catalog_bytes, unit, objects - kept_objects)
            for room_bytes, unit, objects in self._limits[member]
        ]
