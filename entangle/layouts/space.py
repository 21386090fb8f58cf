"""How much room the drives have."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress

from entangle.drives.base import Drive
from entangle.format.records import Commit

_LABEL_BYTES = 1 << 10
_LABEL_BYTES_PER_DRIVE = 64
UNLIMITED_BYTES = 1 << 60


def physical_room(drives: Mapping[int, Drive]) -> dict[int, int]:
    """Return the bytes free on each drive. Drives on one filesystem share its space equally."""
    spaces = {}
    for member, drive in drives.items():
        with suppress(OSError):
            if space := drive.space():
                spaces[member] = space
    sharers = Counter(key for key, _ in spaces.values())
    shares = {member: free_bytes // sharers[key] for member, (key, free_bytes) in spaces.items()}
    return {member: shares.get(member, UNLIMITED_BYTES) for member in drives}


def if_bounded(free_bytes: int) -> int | None:
    """Return None for space that only drives of unknown size could give."""
    return None if free_bytes > UNLIMITED_BYTES >> 2 else free_bytes


def metadata_reserve(head: Commit) -> int:
    """Return the room that a commit may need: a merge of the whole catalog, and a second label."""
    label_bytes = _LABEL_BYTES + _LABEL_BYTES_PER_DRIVE * len(head.members)
    return head.catalog_bytes + 2 * (
        label_bytes + sum(len(row) for code in head.codes for row in code.parity)
    )


def room(head: Commit, drives: Mapping[int, Drive]) -> dict[int, int]:
    """Return the bytes that striped segments may still take on each member."""
    rooms = physical_room(drives)
    reserve_bytes = metadata_reserve(head)
    for member in head.members:
        allowed_bytes = (head.drive_bytes or UNLIMITED_BYTES) - member.segment_bytes - head.catalog_bytes
        rooms[member.id] = max(0, min(rooms[member.id], allowed_bytes) - reserve_bytes)
    return rooms
