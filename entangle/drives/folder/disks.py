"""The physical disks below a folder, as Linux's sysfs tells them.

Partitions, logical volumes, RAID sets, btrfs subvolumes, overlays, disk images and NVMe namespaces all lead
down to whole disks. Where no disk is to be found, as on another system, the filesystem stands for one.
"""

import os
import re
import stat
from contextlib import suppress
from pathlib import Path

from entangle.drives.folder import filesystem

SYSFS = Path("/sys")
_NVME_NAMESPACE = re.compile(r"(nvme\d+)(c\d+)?n\d+")
"""The kernel names a namespace for its device, then for the controller if there are several paths to it."""


def disks_below(path: str) -> frozenset[str]:
    """Return the names of the disks that hold a folder, such as `sda`."""
    device = filesystem.identity(path)
    if _node(device).exists():
        return _whole_disks(_node(device))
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
    return frozenset([f"{kind or 'filesystem'} {_node(device).name}"])


def device_of(disk: str) -> str | None:
    """Return the device file of a disk from `disks_below`, or None where a filesystem stands for the disk."""
    return None if " " in disk else "/dev/" + disk.replace("!", "/")  # sysfs writes a slash as `!`.


def disks_with_serial(serial: str) -> frozenset[str]:
    """Return this machine's disks with a serial number. The kernel remembers those, so no disk wakes."""
    found: set[str] = set()
    for name, header_bytes in (("serial", 0), ("vpd_pg80", 4)):  # Those of NVMe, and of SCSI and ATA.
        for path in SYSFS.glob(f"block/*/device/{name}"):
            with suppress(OSError):
                if serial and os.fsdecode(path.read_bytes()[header_bytes:].strip(b" \n\0")) == serial:
                    found |= _whole_disks(path.parents[1])
    return frozenset(found)


def _node(device: int) -> Path:
    return SYSFS / "dev/block" / f"{os.major(device)}:{os.minor(device)}"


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
            return _whole_disks(_node(facts.st_rdev))
        if not _node(filesystem.identity(image)).resolve().is_relative_to(device):
            return disks_below(image)  # Else the image is hidden by its own mount, and this is another file.
    namespace = _NVME_NAMESPACE.fullmatch(device.name)
    return frozenset([namespace[1] if namespace else device.name])
