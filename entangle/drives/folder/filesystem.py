"""Which filesystem a folder is on, and how much room that has."""

import os
from contextlib import suppress

from entangle.drives.disk_space import UNLIMITED, DiskSpace
from entangle.drives.folder import mounts


def nearest_existing(path: str) -> str:
    """Return the path, or for a folder that is yet to be made, the parent whose space it will use."""
    while not os.path.exists(path):
        path = os.path.dirname(path)
    return path


def identity(path: str) -> int:
    """Return a number that is the same for all folders whose files go to one filesystem.

    `stat` is not enough: a btrfs subvolume and an overlay each have a device number of their own, although
    they share the disk and its free space.
    """
    device = os.stat(path).st_dev
    if os.major(device):  # Major 0 is a made-up number, not a disk's.
        return device
    if (mount := mounts.mount_of(path)) is None:
        return device
    upper = _upper_layer(path, mount, mounts.mount_table()) if mount.kind == "overlay" else None
    return mount.device if upper is None else identity(upper)


def _upper_layer(path: str, overlay: mounts.Mount, table: list[mounts.Mount]) -> str | None:
    """Return a folder on the filesystem that takes an overlay's writes, if that can be seen from here.

    The option `upperdir` is a path as it was given: it may be relative, or lie outside this container. But an
    overlay reports the size and the free space of that filesystem, by which a local one is recognised too.
    """
    named = [
        option.removeprefix("upperdir=") for option in overlay.options if option.startswith("upperdir=/")
    ]
    local = [each.point for each in table if os.major(each.device) or each.kind in ("btrfs", "tmpfs", "zfs")]
    overlays = {each.id for each in table if each.kind == "overlay"}
    own, gaps = os.statvfs(path), {}
    for folder in (*named, *local):
        with suppress(OSError):
            usage = os.statvfs(folder)
            if usage.f_blocks == own.f_blocks and mounts.mount_id(folder) not in overlays:
                if folder in named:
                    return folder
                gaps[folder] = abs(usage.f_bfree - own.f_bfree) + abs(usage.f_ffree - own.f_ffree)
    # Writes may land between two measurements.
    return min(
        (each for each in gaps if gaps[each] <= own.f_blocks // 100), key=gaps.__getitem__, default=None
    )


def mount_source(device: int) -> tuple[str, str]:
    """Return the type of the filesystem with this `identity`, and what was mounted; empty if unknown."""
    return next(
        ((each.kind, each.source) for each in mounts.mount_table() if each.device == device), ("", "")
    )


def measure(path: str) -> DiskSpace:
    """Return what any user may still write to the filesystem of a folder."""
    device, usage = identity(path), os.statvfs(path)
    # Filesystems that make inodes as they need them report none in all, or through FUSE none that are free.
    counts_inodes = usage.f_files and (usage.f_favail or not mount_source(device)[0].startswith("fuse"))
    inodes = usage.f_favail if counts_inodes and 0 <= usage.f_favail < UNLIMITED else UNLIMITED
    return DiskSpace(device, usage.f_bavail * usage.f_frsize, usage.f_frsize or 1, inodes)
