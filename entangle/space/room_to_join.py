"""Whether new drives have the room that an array needs of them."""

from bisect import bisect_left
from math import ceil

from msgspec.structs import replace

from entangle.drives.base import Drive
from entangle.drives.disk_space import UNLIMITED, DiskSpace
from entangle.errors import ArrayFull
from entangle.format.records import Commit, load_code
from entangle.layouts import layout_class, new_placer
from entangle.space import overheads
from entangle.space.balance import Balance, shares
from entangle.state.home import Home

_FIRST_OBJECTS = 2
"""A drive's label and its catalog."""


def _shares(head: Commit, drives: list[Drive]) -> dict[int, DiskSpace]:
    return shares(Balance(head, dict(enumerate(drives))).measured)


def _with_blocks_for(head: Commit, room_bytes: int) -> Commit:
    block_bytes = layout_class(head).default_block_bytes(load_code(head.codes[head.code]), room_bytes)
    return replace(head, block_bytes=min(head.block_bytes, block_bytes))


def fit_blocks(head: Commit, drives: list[Drive]) -> Commit:
    """Return a new array's state with a default block size that suits the smallest of these drives too."""
    room_bytes = min((disk.free_bytes for disk in _shares(head, drives).values()), default=UNLIMITED)
    return _with_blocks_for(head, room_bytes)


def _needs(head: Commit, unit: int) -> tuple[int, int]:
    """Return the free bytes and objects that a drive must have, where objects are rounded up to `unit`."""
    placer = new_placer(head, {member.id for member in head.members})
    stripes, catalog_bytes = placer.commitment()
    size_bytes = head.catalog_bytes + overheads.label_bytes(head) + placer.repair_room_bytes(unit)
    size_bytes += overheads.commit_bytes(head, unit) + overheads.margin_bytes(head, unit)
    objects = _FIRST_OBJECTS + overheads.commit_objects(head) + overheads.margin_objects(head)
    if stripes:
        segments = ceil(placer.count_segments(0, stripes, placer.lengths({})))
        size_bytes += stripes * placer.block_bytes + (segments + _FIRST_OBJECTS) * unit
        size_bytes += overheads.growth_bytes(head, catalog_bytes + overheads.promised_name_bytes(0))
        objects += segments
    return size_bytes, objects


def check_room_to_join(home: Home, head: Commit, drives: list[Drive]) -> None:
    """Refuse real drives with less room than the layout requires."""
    real = [drive for drive in drives if not home.is_simulated(drive)]
    for index, disk in sorted(_shares(head, real).items(), key=lambda share: share[1].free_bytes):
        needed_bytes, objects = _needs(head, disk.allocation_bytes)
        if disk.free_objects < objects:
            raise ArrayFull(
                f"{real[index].address} has {disk.free_objects:,} free inodes, "
                f"but a drive of this array needs {objects:,}."
            )
        if disk.free_bytes < needed_bytes:
            largest_kib = 0 if head.sequence else _largest_drive_kib(head, disk)
            raise ArrayFull(
                f"{real[index].address} has room for {disk.free_bytes:,} bytes, but a drive of this array "
                f"needs {needed_bytes:,}, with the catalog and the room for repairs."
                + (f"\nThe most that fits is --drive-size {largest_kib}KiB." if largest_kib else "")
            )


def _largest_drive_kib(head: Commit, disk: DiskSpace) -> int:
    """Return the largest smaller drive size that a new array could have on this disk, or 0."""

    def is_too_big(size_kib: int) -> bool:
        smaller = replace(head, drive_bytes=size_kib << 10)
        options = smaller, _with_blocks_for(smaller, size_kib << 10)
        return any(_needs(each, disk.allocation_bytes)[0] > disk.free_bytes for each in options)

    sizes_kib = range((head.block_bytes + 1023) >> 10, ((head.drive_bytes or 0) >> 10) + 1)
    fitting = bisect_left(sizes_kib, True, key=is_too_big)
    return sizes_kib[fitting - 1] if fitting else 0
