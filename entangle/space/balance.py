"""One measurement of the drives' free space, and the objects that are added and dropped after it.

Whatever must know the space at a later time counts here: queued writes, and the dry runs of `convert`,
`retire` and `rebuild`.
"""

import time
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial

from msgspec.structs import replace

from entangle.drives.base import Drive
from entangle.drives.disk_space import DiskSpace
from entangle.drives.workers import run_watched
from entangle.format.records import Commit, Segment

_TRUSTED_SECONDS = 30.0
"""Other programs may write to the disks too."""


def _measure(drives: Mapping[int, Drive]) -> dict[int, DiskSpace]:
    disks: dict[int, DiskSpace] = {}
    first_seen: dict[Hashable, DiskSpace] = {}
    for member, drive in drives.items():
        with suppress(OSError):
            if disk := drive.space():
                disks[member] = first_seen.setdefault(disk.filesystem, disk)
    return disks


def shares(disks: Mapping[int, DiskSpace]) -> dict[int, DiskSpace]:
    """Return each drive's part of its disk, if those on one filesystem share it equally."""
    sharers = Counter(disk.filesystem for disk in disks.values())
    return {
        member: DiskSpace(key, free_bytes // sharers[key], unit, free_objects // sharers[key])
        for member, (key, free_bytes, unit, free_objects) in disks.items()
    }


class Balance:
    """Starts from the commit `head`, and from a measurement of these drives with no write under way."""

    def __init__(self, head: Commit, drives: Mapping[int, Drive]) -> None:
        self.measured = run_watched(partial(_measure, drives), drives.values())
        """The disk of each drive that reports its space, as it was."""
        self._head, self._expires = head, time.monotonic() + _TRUSTED_SECONDS
        self.added_bytes: Counter[int] = Counter()
        """By how much each member's segments have grown."""
        self._taken_bytes: Counter[Hashable] = Counter()
        self._taken_objects: Counter[Hashable] = Counter()
        self._segments_made = 0

    def reserve(self, member: int, size_bytes: int, objects: int = 0) -> None:
        """Count bytes and objects against a member's disk. Negative numbers give them back."""
        if disk := self.measured.get(member):
            self._taken_bytes[disk.filesystem] += size_bytes
            self._taken_objects[disk.filesystem] += objects

    def count_object(self, member: int, size_bytes: int, sign: int = +1) -> None:
        """Add an object to a member's disk (+1), or delete it (-1)."""
        if disk := self.measured.get(member):
            self.reserve(member, sign * disk.taken_by(size_bytes), sign)

    def count_share(self, member: int, segment: Segment, sign: int = +1) -> None:
        """Give a member one of a segment's objects (+1), or take it away (-1)."""
        self.added_bytes[member] += sign * segment.object_bytes
        self.count_object(member, segment.object_bytes, sign)

    def count_segment(self, segment: Segment, sign: int = +1) -> None:
        """Add a segment (+1), or drop it (-1)."""
        self._segments_made += sign > 0
        for member in segment.drives:
            self.count_share(member, segment, sign)

    @contextmanager
    def supposing(self, segments: Iterable[Segment]) -> Iterator[None]:
        """Count these segments for a moment."""
        for segment in (counted := list(segments)):
            self.count_segment(segment)
        yield
        for segment in counted:
            self.count_segment(segment, -1)

    def head(self) -> Commit:
        """Return the commit as it would be now."""
        head = self._head
        members = (replace(m, segment_bytes=m.segment_bytes + self.added_bytes[m.id]) for m in head.members)
        return replace(head, members=tuple(members), segments_made=head.segments_made + self._segments_made)

    def disk(self, member: int) -> DiskSpace:
        """Return a measured member's disk as it would be now. What is free may be negative."""
        key, free_bytes, unit, free_objects = self.measured[member]
        return DiskSpace(
            key, free_bytes - self._taken_bytes[key], unit, free_objects - self._taken_objects[key]
        )

    def disks(self) -> dict[int, DiskSpace]:
        """Return `disk` for each measured member."""
        return {member: self.disk(member) for member in self.measured}

    def overdrawn(self) -> list[int]:
        """Return the members whose disks lack the bytes or the objects that are counted against them."""
        return [
            member for member, disk in self.disks().items() if min(disk.free_bytes, disk.free_objects) < 0
        ]

    def is_reliable(self) -> bool:
        """Return whether the measurement is recent, and at least half of what was free is left everywhere."""
        return time.monotonic() < self._expires and all(
            2 * self._taken_bytes[key] <= free_bytes and 2 * self._taken_objects[key] <= free_objects
            for key, free_bytes, _, free_objects in self.measured.values()
        )
