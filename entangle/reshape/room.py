"""Whether new drives have the room that an array needs of them."""

from bisect import bisect_left

from msgspec.structs import replace

from entangle.drives.base import Drive
from entangle.errors import StoreError
from entangle.format.records import Commit
from entangle.layouts import layout_class, space
from entangle.reshape.init_options import fit_blocks
from entangle.state.home import Home


def smallest_room_bytes(drives: list[Drive]) -> int:
    """Return the least free space that any of these drives has."""
    return min(space.shares(space.measure(dict(enumerate(drives)))).values(), default=space.UNLIMITED_BYTES)


def check_room(home: Home, head: Commit, drives: list[Drive]) -> None:
    """Refuse real drives with less room than the layout requires."""
    real = dict(enumerate(drive for drive in drives if not home.is_simulated(drive)))
    disks = space.measure(real)
    for index, room_bytes in sorted(space.shares(disks).items(), key=lambda share: share[1]):
        unit = disks[index].allocation_bytes
        if room_bytes < (needed_bytes := layout_class(head).required_room_bytes(head, unit)):
            largest_kib = 0 if head.sequence else _largest_drive_kib(head, room_bytes, unit)
            raise StoreError(
                f"{real[index].address} has room for {room_bytes:,} bytes, but a drive of this array needs "
                f"{needed_bytes:,}, with the catalog and the room for repairs."
                + (f"\nThe most that fits is --drive-size {largest_kib}KiB." if largest_kib else "")
            )


def _largest_drive_kib(head: Commit, room_bytes: int, allocation_bytes: int) -> int:
    """Return the largest smaller drive size that a new array could have in this room, or 0."""

    def is_too_big(size_kib: int) -> bool:
        smaller = replace(head, drive_bytes=size_kib << 10)
        options = smaller, fit_blocks(smaller, size_kib << 10)
        return any(
            layout_class(head).required_room_bytes(each, allocation_bytes) > room_bytes for each in options
        )

    sizes_kib = range((head.block_bytes + 1023) >> 10, ((head.drive_bytes or 0) >> 10) + 1)
    fitting = bisect_left(sizes_kib, True, key=is_too_big)
    return sizes_kib[fitting - 1] if fitting else 0
