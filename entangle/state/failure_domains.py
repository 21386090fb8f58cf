"""An array's failure domains: those that its catalog describes, and what its drives are seen to share."""

import os
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Literal

from msgspec import Struct

from entangle.drives.base import Drive
from entangle.drives.folder.disks import disks_below
from entangle.drives.folder.filesystem import nearest_existing
from entangle.drives.timed import in_time
from entangle.format.hardware import Description, member_key
from entangle.state.home import Home


class Shared(Struct, frozen=True):
    """A disk or an S3 server that several `drives` are on."""

    kind: Literal["disk", "server"]
    name: str
    drives: tuple[str, ...]


def is_real(home: Home, drive: Drive) -> bool:
    """Return whether a drive is hardware itself, and does not merely stand for some."""
    return not (drive.in_memory or home.is_simulated(drive) or drive.address.startswith("memory://"))


def disks_of(home: Home, drive: Drive) -> frozenset[str]:
    """Return the disks below a real folder, or below where it will be made. Other drives have none."""
    if os.path.isabs(drive.address) and is_real(home, drive):
        with suppress(OSError):
            return in_time(drive, lambda: disks_below(nearest_existing(drive.address)))
    return frozenset()


def find_shared(home: Home, drives: Mapping[str, Drive]) -> tuple[Shared, ...]:
    """Return the disks and servers that hold more than one of these real drives, by the drives' keys.

    Leave out the drives that are missing, since the path of an unmounted one leads to another disk.
    """
    holders: dict[tuple[Literal["disk", "server"], str], list[str]] = defaultdict(list)
    for key, drive in drives.items():
        if drive.address.startswith("s3://"):
            from entangle.drives.s3.address import parse_address

            holders["server", parse_address(drive.address).server].append(key)
        for disk in sorted(disks_of(home, drive)):
            holders["disk", disk].append(key)
    # The disks of one RAID set hold the same drives, and count as one.
    names = defaultdict(list)
    for (kind, name), keys in holders.items():
        if len(keys) > 1:
            names[kind, tuple(keys)].append(name)
    return tuple(Shared(kind, f"{kind} {'+'.join(each)}", keys) for (kind, keys), each in names.items())


def failure_domains(
    home: Home, stored: Description | None, drives: Mapping[int, Drive | None]
) -> tuple[frozenset[int], ...]:
    """Return the members of each domain, the likeliest to fail first. A missing member's drive is None."""
    members = {member_key(member): member for member in drives}
    shared = find_shared(home, {member_key(member): drive for member, drive in drives.items() if drive})
    described = sorted(stored.domains if stored else (), key=lambda domain: -(domain.afr or 0))
    ordered = [
        *(each.drives for each in shared if each.kind == "disk"),
        *(each.drives for each in described),
        *(each.drives for each in shared if each.kind == "server"),
    ]
    sets = (frozenset(members[key] for key in keys if key in members) for keys in ordered)
    return tuple(dict.fromkeys(each for each in sets if len(each) > 1))
