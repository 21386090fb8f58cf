"""Mounts and mount points. Below a mount point with nothing mounted, a path leads to the wrong disk."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

FSTAB = "/etc/fstab"
MOUNTINFO = "/proc/self/mountinfo"


class Mount(NamedTuple):
    """A line of Linux's table of mounts. See proc_pid_mountinfo(5)."""

    id: int
    device: int
    """The number of the whole filesystem, which its bind mounts and btrfs subvolumes share."""
    point: str
    kind: str
    source: str
    options: tuple[str, ...]


def _unescape(field: bytes) -> str:
    """Decode a field of fstab or of the table of mounts, where separators are written in octal."""
    return os.fsdecode(re.sub(rb"\\([0-3][0-7]{2})", lambda octal: bytes([int(octal[1], 8)]), field))


def _read_lines(path: str) -> list[bytes]:
    try:
        with open(path, "rb") as file:
            return [line for line in file.read().split(b"\n") if line.strip()]
    except OSError:
        return []


def mount_table() -> list[Mount]:
    """Return every mount, or none on a system that has no such table."""
    table = []
    for line in _read_lines(MOUNTINFO):
        fields = line.split(b" ")
        kind, source, options = fields[fields.index(b"-", 6) + 1 :][:3]
        device = os.makedev(*map(int, fields[2].split(b":")))
        each_option = tuple(map(_unescape, options.split(b",")))
        point, kind_name, source_name = map(_unescape, (fields[4], kind, source))
        table.append(Mount(int(fields[0]), device, point, kind_name, source_name, each_option))
    return table


def mount_id(path: str | bytes) -> int | None:
    """Return the `Mount.id` of the mount that holds a path, or None on a system that does not tell."""
    if not hasattr(os, "O_PATH"):
        return None
    descriptor = os.open(path, os.O_PATH)
    try:
        facts = _read_lines(f"/proc/self/fdinfo/{descriptor}")
    finally:
        os.close(descriptor)
    return next((int(line.split()[1]) for line in facts if line.startswith(b"mnt_id:")), None)


def mount_of(path: str) -> Mount | None:
    """Return the mount that holds a path. On an overlay or btrfs, the path's device number may name none."""
    own_id = mount_id(path)
    return next((each for each in mount_table() if each.id == own_id), None)


def is_mount_point(path: str | bytes) -> bool:
    """Return whether something is mounted at a path. A link to a mount point is none.

    `os.path.ismount` compares device numbers, so it misses a bind mount within one filesystem, and takes
    every btrfs subvolume for a mount point.
    """
    path = os.path.abspath(os.fsdecode(path))
    with suppress(OSError):
        if path != os.sep and not os.path.islink(path) and (own := mount_id(path)) is not None:
            return own != mount_id(os.path.dirname(path))
    return os.path.ismount(path)


def mount_point(path: str) -> str:
    """Return where the filesystem that holds a path is mounted."""
    path = os.path.realpath(path)
    while not is_mount_point(path):
        path = os.path.dirname(path)
    return path


def _unmounted_in_fstab() -> set[str]:
    """Return fstab's mount points, with links resolved. Mounted ones are not touched, as one may hang."""
    rows = [line.split() for line in _read_lines(FSTAB) if not line.lstrip().startswith(b"#")]
    points = {os.path.normpath(_unescape(row[1])) for row in rows if row[1:] and row[1].startswith(b"/")}
    return set(map(os.path.realpath, points - {mount.point for mount in mount_table()}))


def bare_mount_point(path: str, seen: Iterable[str] = ()) -> str | None:
    """Return the mount point at or above a path that has nothing mounted, of those `seen` or in fstab."""
    points = {*seen, *_unmounted_in_fstab()}
    folder = os.path.realpath(path)
    while folder != os.sep and not is_mount_point(folder):
        if folder in points:
            return folder
        folder = os.path.dirname(folder)
    return None
