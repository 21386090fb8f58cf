"""Recognise the array's own files, by whatever path they are reached: links and bind mounts too."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial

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


def own_folder_test(state: ArrayState | None) -> Callable[[os.stat_result], bool]:
    """Return a test of whether a folder is the array's, is a drive, or is in a present mount of the array."""
    if state is None:
        return lambda status: False
    folders = own_folders(state)
    devices = {mount.device for mount in mounts.mount_table() if mount.source == mount_name(state.head.array)}
    return lambda status: status.st_dev in devices or (status.st_dev, status.st_ino) in folders
