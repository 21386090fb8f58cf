"""Recognise the array's own files, by whatever path they are reached: links and bind mounts too."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from entangle.drives.folder import mounts
from entangle.drives.timed import in_time
from entangle.errors import StoreError
from entangle.format import envelope
from entangle.format.records import LABEL, SealedLabel
from entangle.state.array_state import ArrayState

FolderTest = Callable[[bytes, os.stat_result], bool]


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


def own_folder_test(state: ArrayState | None) -> FolderTest:
    """Return a test of whether a folder is the array's, is a drive, or is in a present mount of the array."""
    if state is None:
        return lambda path, status: False
    folders, array_id = own_folders(state), state.head.array
    devices = {mount.device for mount in mounts.mount_table() if mount.source == mount_name(array_id)}
    return lambda path, status: (
        status.st_dev in devices or (status.st_dev, status.st_ino) in folders or _is_drive(path, array_id)
    )


def _is_drive(folder: bytes, array_id: int) -> bool:
    """Know a drive by its label, since an overlay or a share shows it with another device and inode.

    A label that someone has saved among other files lacks its catalog, and so does not count.
    """
    path = os.path.join(os.fsdecode(folder), LABEL)
    with suppress(OSError, StoreError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                sealed = envelope.unseal(file.read(envelope.MAX_BYTES), SealedLabel, path)
            if (label := sealed and sealed.opened()) and label.commit.array == array_id:
                return any(os.path.exists(path.removesuffix(LABEL) + run.name) for run in label.commit.runs)
    return False
