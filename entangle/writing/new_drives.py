"""Check that a folder or URL can become a drive, prepare it, and erase it."""

import os
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from contextlib import suppress
from functools import partial
from itertools import pairwise

from entangle.commands import NEW_PATH
from entangle.drives.base import Drive
from entangle.drives.errors import explain
from entangle.drives.folder.drive import FolderDrive
from entangle.drives.folder.mounts import bare_mount_point, mount_point
from entangle.drives.timed import in_time
from entangle.errors import BadArgument, StoreError
from entangle.format.records import LABEL, OWN_NAME
from entangle.state.array_state import ArrayState, log
from entangle.state.home import Home
from entangle.state.survey import Slot, read_label, read_labels
from entangle.text import some

_MOUNT_FOLDERS = "/mnt", "/media", "/run/media", "/Volumes"
"""Where disks are mounted, also those that fstab does not list."""


def _on_own_disk(home: Home, drive: Drive) -> dict[str, str]:
    """Return {address: mount point} if a drive is on a disk that can be unmounted apart from the array."""
    if home.folder is None or not os.path.isabs(drive.address) or home.is_simulated(drive):
        return {}
    point = in_time(drive, partial(mount_point, drive.address))
    return {} if point in (os.sep, mount_point(home.folder.address)) else {drive.address: point}


def note_mounts(home: Home, slots: Collection[Slot]) -> None:
    """Cache the mount point of each drive on its own disk, to detect later that the disk is unmounted."""
    before = home.cache.read().mounts
    points = {address: before[address] for address in before.keys() & {s.drive.address for s in slots}}
    for slot in slots:
        if slot.state == "ok" and not slot.asleep and not home.is_simulated(slot.drive):
            with suppress(OSError):
                found = _on_own_disk(home, slot.drive)
                if (found or slot.drive.address in points) and slot.drive.exists(LABEL):  # Still mounted.
                    points.pop(slot.drive.address, None)
                    points |= found
    home.cache.set(mounts=points)


def note_new_mount(home: Home, drive: Drive) -> None:
    """Cache a new drive's mount point at once, as it may be unmounted before the command ends."""
    with suppress(OSError):
        home.cache.set(mounts=home.cache.read().mounts | _on_own_disk(home, drive))


def check_mounted(home: Home, drive: Drive) -> None:
    """Refuse a place at or below a mount point with nothing mounted: writes would fill the disk beneath."""
    if not os.path.isabs(drive.address):
        return
    seen = home.cache.read().mounts.values()
    try:
        point = in_time(drive, partial(bare_mount_point, drive.address, seen))
        lacks_disk = not home.is_simulated(drive) and in_time(drive, partial(_lacks_disk, drive.address))
    except OSError as error:
        raise StoreError(f"cannot use {drive.address}: {explain(error)}") from None
    if point is not None:
        raise StoreError(
            f"nothing is mounted at {point}, so {drive.address} would be on the wrong disk.\n"
            "Mount the disk, or a new one, there, or give another path."
        )
    if lacks_disk:
        raise StoreError(
            f"there is no folder {os.path.dirname(drive.address)}, and no disk is mounted above it.\n"
            "Mount the disk. To use the system's own disk instead, make that folder first."
        )


def _lacks_disk(path: str) -> bool:
    """Return whether a path leads through missing folders in a place for disks, and onto none of them."""
    path = os.path.realpath(path)
    return not os.path.lexists(os.path.dirname(path)) and any(
        path.startswith(folder) and not f"{mount_point(path)}/".startswith(folder)
        for folder in (f"{os.path.realpath(each)}/" for each in _MOUNT_FOLDERS)
    )


def warn_if_on_system_disk(home: Home, drive: Drive, slots: Iterable[Slot]) -> None:
    """Warn of a place that may be a bare mount point, going by the other drives.

    It is not refused, since one drive may well belong on the system's disk.
    """
    seen = home.cache.read().mounts
    if not seen or home.folder is None or not os.path.isabs(drive.address):
        return
    if all(slot.drive.address in seen for slot in slots if slot.readable):
        point = mount_point(drive.address)
        if point in (os.sep, mount_point(home.folder.address)):
            log.warning(
                f"{drive.address} is on the filesystem of {point}, while the other drives are mounted apart. "
                "If a disk should be mounted there, mount it, and rebuild again."
            )


def check_vacant(home: Home, drive: Drive) -> None:
    """Refuse a location that is not empty, except for leftovers of an interrupted drive setup."""
    if os.path.basename(drive.address) == NEW_PATH:
        raise BadArgument(f"put the new drive's path in place of {NEW_PATH}, such as /mnt/new/vault")
    check_mounted(home, drive)
    parent = os.path.realpath(drive.address) if os.path.isabs(drive.address) else os.sep
    while (parent := os.path.dirname(parent)) != os.sep:
        if read_label(FolderDrive(parent)) is not None:
            raise StoreError(f"{drive.address} is inside {parent}, which is a drive of an array")
    try:
        names = sorted(drive.list())
    except FileNotFoundError:
        return
    except OSError as error:
        raise StoreError(f"cannot use {drive.address} as a drive: {explain(error)}") from None
    if any(name == LABEL or (name.endswith(".seg") and OWN_NAME.fullmatch(name)) for name in names):
        assemble = home.commands.assemble_from
        recover = assemble() if home.is_simulated(drive) else f"{assemble(drive.address)} ..."
        raise StoreError(
            f"{drive.address} is already a drive of an array, and is left untouched.\n"
            f"To use that array again, run: {recover}"
        )
    if others := [name for name in names if not OWN_NAME.fullmatch(name)]:
        raise StoreError(
            f"{drive.address} is not empty: it holds {some(others, 3)}. "
            f"A drive needs a place of its own, such as {drive.address.rstrip('/')}/entangle"
        )


def _true_path(drive: Drive) -> str:
    if os.path.isabs(drive.address):
        path = drive.address
        with suppress(TimeoutError):
            path = in_time(drive, partial(os.path.realpath, path))
        return path.rstrip("/") + "/"
    location, _, options = drive.address.partition("?")
    endpoint = sorted(option for option in options.split("&") if option.startswith(("endpoint=", "profile=")))
    return f"{endpoint} {location.rstrip('/')}/"


def check_apart(home: Home, drives: list[Drive]) -> None:
    """Refuse drives that are one place or inside one another, and warn of real ones on one filesystem."""
    known = [drive for drive in drives if drive.address]
    places = sorted(((_true_path(drive), drive) for drive in known), key=lambda place: place[0])
    for (outer_path, outer), (inner_path, inner) in pairwise(places):
        if inner.address == outer.address:
            raise StoreError(f"{inner.address} is given twice. Give separate drives.")
        if inner_path.startswith(outer_path):
            how = "is the same place as" if inner_path == outer_path else "is inside"
            raise StoreError(
                f"{inner.address} {how} {outer.address}, so they would fail together. Give separate drives."
            )
    for path, drive in places:
        if home.folder is not None and _true_path(home.folder).startswith(path):
            raise StoreError(f"the array's folder {home.shown} cannot be on its own drive {drive.address}")
    sharing: dict[Hashable, list[str]] = defaultdict(list)
    for drive in known:
        with suppress(OSError):
            if not home.is_simulated(drive) and os.path.isabs(drive.address) and (space := drive.space()):
                sharing[space.filesystem].append(drive.address)
    for addresses in sharing.values():
        if len(addresses) > 1:
            log.warning(f"{some(addresses)} are on one filesystem, so they may all fail together")


def prepare(home: Home, drive: Drive) -> None:
    """Make the place for a drive."""
    check_mounted(home, drive)
    try:
        if home.is_simulated(drive):
            home.check_folder()
        drive.prepare()
    except OSError as error:
        raise StoreError(f"cannot make the drive {drive.address}: {explain(error)}") from None


def erase(home: Home, drive: Drive) -> None:
    """Delete the store's objects from a drive, the label last, and a simulated drive's folder too."""
    for name in sorted(filter(OWN_NAME.fullmatch, drive.list()), key=LABEL.__eq__):
        drive.delete(name)
    drive.sync()
    if home.is_simulated(drive):
        with suppress(OSError):
            os.rmdir(drive.address)


def erase_former_members(state: ArrayState) -> list[str]:
    """Erase the drives that have this array's label but are no members any more. Return their addresses."""
    erased = []
    for drive, label in read_labels(state.home.candidates()).items():
        if label is not None and label.commit.array == state.head.array and label.member not in state.slots:
            with suppress(OSError):
                erase(state.home, drive)
                erased.append(drive.address)
    return erased
