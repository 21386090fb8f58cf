"""The physical disks below a folder, as Linux's sysfs tells them.

Partitions, logical volumes, RAID sets, btrfs subvolumes and disk images all lead down to whole disks. Where
no disk is to be found, as on another system, the filesystem stands for one.
"""

import os
import stat
from contextlib import suppress
from pathlib import Path

from entangle.drives.folder import filesystem

SYSFS = Path("/sys")


def disks_below(path: str) -> frozenset[str]:
    """Return the names of the disks that hold a folder, such as `sda`."""
    device = filesystem.identity(path)
    number = f"{os.major(device)}:{os.minor(device)}"
    if (SYSFS / "dev/block" / number).exists():
        return _whole_disks(SYSFS / "dev/block" / number)
    kind, source = filesystem.mount_source(device)
    if kind == "zfs":  # Each dataset is a filesystem of its own.
        return frozenset([f"pool {source.partition('/')[0]}"])
    with suppress(OSError):  # btrfs and FUSE make their numbers up, but name the device that they mounted.
        if source.startswith("/") and stat.S_ISBLK(os.stat(source).st_mode):
            name = os.path.basename(os.path.realpath(source))
            siblings = [
                each for found in SYSFS.glob(f"fs/btrfs/*/devices/{name}") for each in found.parent.iterdir()
            ]
            return frozenset().union(*map(_whole_disks, siblings or [SYSFS / "class/block" / name]))
    return frozenset([f"{kind or 'filesystem'} {number}"])


def _whole_disks(device: Path) -> frozenset[str]:
    """Return the disks at the bottom of a block device's stack. See the kernel's sysfs-block."""
    device = device.resolve()
    if (device / "partition").exists():
        return _whole_disks(device.parent)
    if lower := list(device.glob("slaves/*")):
        return frozenset().union(*map(_whole_disks, lower))
    with suppress(OSError):  # It is no loop device, or its image is deleted.
        image = os.fsdecode((device / "loop/backing_file").read_bytes().removesuffix(b"\n"))
        facts = os.stat(image)
        if stat.S_ISBLK(facts.st_mode):
            return _whole_disks(SYSFS / "dev/block" / f"{os.major(facts.st_rdev)}:{os.minor(facts.st_rdev)}")
        if (
            not (SYSFS / "dev/block" / f"{os.major(facts.st_dev)}:{os.minor(facts.st_dev)}")
            .resolve()
            .is_relative_to(device)
        ):
            return disks_below(image)  # Else the image is hidden by its own mount, and this is another file.
    return frozenset([device.name])
