"""Which filesystem a folder is on, and how much room that has."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def nearest_existing(path: str) -> str:
    """Return the path, or for a folder that is yet to be made, the parent whose space it will use."""
    while not os.path.exists(path):
        path = os.path.dirname(path)
    return path


def identity(path: str) -> int:
    """Return a number that is the same for all folders of one mounted filesystem.

    `stat` is not enough: btrfs gives each subvolume a device number of its own, although they share the
    disk and its free space. Linux's table of mounts has the number of the whole filesystem.
    """
    device = os.stat(path).st_dev
    if os.major(device) == 0 and hasattr(os, "O_PATH"):  # Major 0 is a made-up number, not a disk's.
        with suppress(FileNotFoundError):  # /proc may not be mounted.
            return {mount: number for mount, number, _ in _mounts()}.get(_mount_id(path), device)
    return device


def _mount_id(path: str) -> bytes:
    descriptor = os.open(path, os.O_PATH)
    try:
        facts = Path(f"/proc/self/fdinfo/{descriptor}").read_bytes()
    finally:
        os.close(descriptor)
    return facts.partition(b"mnt_id:")[2].partition(b"\n")[0].strip()


def _mounts() -> Iterator[tuple[bytes, int, bytes]]:
    """Yield each mount's id, its device number and its other fields. See proc_pid_mountinfo(5)."""
    for line in filter(None, Path("/proc/self/mountinfo").read_bytes().split(b"\n")):
        mount, _, device, rest = line.split(b" ", 3)
        yield mount, os.makedev(*map(int, device.split(b":"))), rest


def mount_source(device: int) -> tuple[str, str]:
    """Return the type of the filesystem with this `identity`, and what was mounted; empty if unknown."""
    with suppress(FileNotFoundError):
        for _, number, rest in _mounts():
            if number == device:
                kind, source = rest.partition(b" - ")[2].split(b" ")[:2]
                return os.fsdecode(kind), os.fsdecode(source)
    return "", ""


def free_bytes(path: str) -> int:
    """Return the bytes that any user may still write."""
    usage = os.statvfs(path)
    return usage.f_bavail * usage.f_frsize


def allocation_bytes(path: str) -> int:
    """Return the unit that the size of each file is rounded up to."""
    return os.statvfs(path).f_frsize or 1
