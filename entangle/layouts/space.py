"""How much room the drives have, and what the catalog and the labels take of it.

Every drive holds the whole catalog, and keeps room for a second copy, since a merge writes the new one
before it deletes the old. That room is what lets a full array commit a removal.
"""

from collections import Counter
from collections.abc import Hashable, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from entangle.drives.base import Drive
from entangle.drives.workers import run_watched
from entangle.format.encryption.frames import content_size
from entangle.format.records import Commit

UNLIMITED_BYTES = 1 << 60

ENTRY_BYTES = 40
"""More than an entry takes in the catalog, apart from its name, once compressed."""
ENCRYPTED_ENTRY_BYTES = 112
"""More than encryption adds to that: the entry's salt, and its footprint twice."""

_ENCRYPTED_LABEL_BYTES = 1 << 9
_LABEL_BYTES = 1 << 10
_LABEL_BYTES_PER_DRIVE = 48
_SLACK_BYTES = 1 << 10
_LEAST_NAME_BYTES = 320


class Disk(NamedTuple):
    """The space below a drive. Drives with the same `filesystem` share it."""

    filesystem: Hashable
    free_bytes: int
    allocation_bytes: int

    def taken_by(self, size_bytes: int) -> int:
        """Return the space that an object of this size takes."""
        return size_bytes + -size_bytes % self.allocation_bytes


def measure(drives: Mapping[int, Drive]) -> dict[int, Disk]:
    """Return the disk of each drive that reports its space."""
    return run_watched(partial(_measure, drives), drives.values())


def _measure(drives: Mapping[int, Drive]) -> dict[int, Disk]:
    disks: dict[int, Disk] = {}
    seen: dict[Hashable, Disk] = {}
    for member, drive in drives.items():
        with suppress(OSError):
            if space := drive.space():
                if space[0] not in seen:
                    seen[space[0]] = Disk(*space, drive.allocation_bytes())
                disks[member] = seen[space[0]]
    return disks


def shares(disks: Mapping[int, Disk]) -> dict[int, int]:
    """Return the bytes free for each drive, if those on one filesystem share its space equally."""
    sharers = Counter(disk.filesystem for disk in disks.values())
    return {member: disk.free_bytes // sharers[disk.filesystem] for member, disk in disks.items()}


def shortfalls(disks: Mapping[int, Disk], needed_bytes: Mapping[int, int]) -> dict[int, int]:
    """Return the drives whose filesystem cannot meet these needs, each with all that is needed there."""
    totals: Counter[Hashable] = Counter()
    for member, disk in disks.items():
        totals[disk.filesystem] += needed_bytes[member]
    return {
        m: totals[disk.filesystem] for m, disk in disks.items() if totals[disk.filesystem] > disk.free_bytes
    }


def if_bounded(free_bytes: int) -> int | None:
    """Return None for space that only drives of unknown size could give."""
    return None if free_bytes > UNLIMITED_BYTES >> 4 else free_bytes


def free_for_files(head: Commit, free_bytes: int) -> int | None:
    """Return the largest file that this much room in the log holds, or None if it is unbounded."""
    return if_bounded(content_size(free_bytes) if head.encryption else free_bytes)


def label_bytes(head: Commit) -> int:
    """Return more than the size of a label."""
    matrix_bytes = sum(len(row) + 8 for code in head.codes for row in code.parity)
    key_bytes = _ENCRYPTED_LABEL_BYTES if head.encryption else 0
    return _LABEL_BYTES + _LABEL_BYTES_PER_DRIVE * len(head.members) + matrix_bytes + key_bytes


def _runs_written(head: Commit) -> int:
    return 2 if head.encryption else 1


def commit_bytes(head: Commit, allocation_bytes: int) -> int:
    """Return the room that a commit may need on each drive: the merged catalog, and a second label."""
    return head.catalog_bytes + label_bytes(head) + (_runs_written(head) + 1) * (allocation_bytes - 1)


def margin_bytes(head: Commit, allocation_bytes: int) -> int:
    """Return the room that `put` leaves beyond `commit_bytes`.

    Removing names and moving bytes change how well the catalog compresses, and each commit adds a record.
    """
    return head.catalog_bytes // 8 + _SLACK_BYTES + _runs_written(head) * (allocation_bytes - 1)


def growth_bytes(catalog_bytes: int) -> int:
    """Return the room that more catalog takes: its own size, and its part of the two reserves above."""
    return 2 * catalog_bytes + catalog_bytes // 8


def promised_name_bytes(room_bytes: int) -> int:
    """Return the bytes of names and entries that `free_bytes` allows for, on a drive with this room."""
    return max(_LEAST_NAME_BYTES, room_bytes >> 10)
