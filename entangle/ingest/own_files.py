"""Recognise the array's own files, by whatever path they are reached: links and bind mounts too."""

import os
from contextlib import suppress
from functools import partial
from pathlib import Path

from entangle.drives.folder import mounts
from entangle.drives.timed import in_time
from entangle.state.array_state import ArrayState


def own_folders(state: ArrayState) -> set[tuple[int, int]]:
    """Return the device and inode of the array's folder, and of each drive that is a folder."""
    found = set()
    for drive in (state.home.folder, *(slot.drive for slot in state.slots.values())):
        with suppress(OSError):
            if drive is not None:
                status = in_time(drive, partial(os.stat, drive.address))
                found.add((status.st_dev, status.st_ino))
    return found


def mount_name(array_id: int) -> str:
    """Return what the table of mounts calls an array that `entangle mount` shows."""
    return f"entangle-{array_id:016x}"


class OwnFiles:
    """The array's folder, its drives and its mounts. With no array, there are none."""

    def __init__(self, state: ArrayState | None) -> None:
        self._folders = own_folders(state) if state else set()
        self._mount_name = mount_name(state.head.array) if state else None

    def has_folder(self, status: os.stat_result, may_be_mount: bool) -> bool:
        """Return whether a folder is the array's, is a drive, or is in a mount of the array."""
        return (status.st_dev, status.st_ino) in self._folders or (
            may_be_mount and self._is_mount(status.st_dev)
        )

    def surround(self, real_path: bytes) -> bool:
        """Return whether a path, which leads through no link, is one of these folders or lies in one."""
        path = Path(os.fsdecode(real_path))
        for each in (path, *path.parents):
            with suppress(OSError):
                status = each.lstat()
                if self.has_folder(status, may_be_mount=each == path):
                    return True
        return False

    def _is_mount(self, device: int) -> bool:
        return any((each.device, each.source) == (device, self._mount_name) for each in mounts.mount_table())
