"""Whether a place may become a drive."""

import os
from collections import defaultdict
from collections.abc import Hashable
from contextlib import suppress
from itertools import pairwise

from entangle.drives.base import Drive
from entangle.drives.folder import FolderDrive
from entangle.engine.home import Home
from entangle.engine.snapshot import log
from entangle.engine.survey import read_label
from entangle.errors import StoreError, reason
from entangle.format.records import LABEL, OWN_NAME
from entangle.text import some


def check_vacant(home: Home, drive: Drive) -> None:
    """Refuse a place that holds anything but the remains of a drive that never got its label."""
    parent = os.path.realpath(drive.address) if os.path.isabs(drive.address) else os.sep
    while (parent := os.path.dirname(parent)) != os.sep:
        if read_label(FolderDrive(parent)) is not None:
            raise StoreError(f"{drive.address} is inside {parent}, which is a drive of an array")
    try:
        names = sorted(drive.list())
    except FileNotFoundError:
        return
    except OSError as error:
        raise StoreError(f"cannot use {drive.address} as a drive: {reason(error)}") from None
    if any(name == LABEL or (name.endswith(".seg") and OWN_NAME.fullmatch(name)) for name in names):
        recover = home.command(
            "assemble", *([] if home.is_simulated(drive) else ["--drive", drive.address, "..."])
        )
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
        return os.path.realpath(drive.address).rstrip("/") + "/"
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
                sharing[space[0]].append(drive.address)
    for addresses in sharing.values():
        if len(addresses) > 1:
            log.warning(f"{some(addresses)} are on one filesystem, so they may all fail together")


def prepare(drive: Drive) -> None:
    """Make the place for a drive."""
    try:
        drive.prepare()
    except OSError as error:
        raise StoreError(f"cannot make the drive {drive.address}: {reason(error)}") from None


def erase(home: Home, drive: Drive) -> None:
    """Delete the store's objects from a drive, the label last, and a simulated drive's folder too."""
    for name in sorted(filter(OWN_NAME.fullmatch, drive.list()), key=LABEL.__eq__):
        drive.delete(name)
    drive.sync()
    if home.is_simulated(drive):
        with suppress(OSError):
            os.rmdir(drive.address)
