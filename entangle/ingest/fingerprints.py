"""Tell without reading a file that it has not been written to.

The evidence is its change time, which no program can set back. A *fingerprint* is a hash of that, and is
recorded only if any later write is sure to move it. A file that has none is read and compared.
"""

import fcntl
import os
import signal
import time
from contextlib import suppress
from functools import cached_property
from glob import iglob

from xxhash import xxh3_64_digest

from entangle.drives.folder.filesystem import identity, mount_source
from entangle.drives.folder.mounts import mount_of
from entangle.format.records import Entry

_KEPT_BYTES = 4
"""Every drive holds each entry. A chance match, one in 2**31, matters only if size and time match too."""
_TICK_NS = 20_000_000
_COARSE_TICK_NS = 2_000_000_000
_WRITTEN_BACK_NS = 3600 * 10**9
"""Linux writes a changed page back within a minute by default, and within ten in laptop mode."""
_NEVER_WRITTEN_BACK = {"tmpfs", "ramfs"}
_RENUMBERING = {"fuse", "fuseblk", "cifs", "smb3", "vfat", "msdos", "exfat", "9p", "vboxsf", "virtiofs"}
"""The filesystems that may give a file another inode number at each mount."""


def _with_inode(status: os.stat_result) -> bytes:
    """The inode tells apart two files of one change time, whose folders were swapped."""
    return xxh3_64_digest(b"%d %d" % (status.st_ino, status.st_ctime_ns))[:_KEPT_BYTES]


def _without_inode(status: os.stat_result) -> bytes:
    return xxh3_64_digest(b"%d" % status.st_ctime_ns)[:_KEPT_BYTES]


def _until_accessed(status: os.stat_result) -> bytes:
    """On tmpfs, a write to a mapped page that was first read moves no time. Mapping moves the access time."""
    return xxh3_64_digest(_with_inode(status) + b"unread")[:_KEPT_BYTES]


def matches(entry: Entry, status: os.stat_result) -> bool:
    """Return whether the file with this status still has the content that was stored as the entry."""
    if entry.mtime_ns != status.st_mtime_ns or entry.size_bytes != status.st_size:
        return False
    if (kept := entry.fingerprint[:_KEPT_BYTES]) in (_with_inode(status), _without_inode(status)):
        return True
    return status.st_atime_ns <= status.st_ctime_ns and kept == _until_accessed(status)


def is_still(before: os.stat_result, now: os.stat_result) -> bool:
    """Return whether a file that has a fingerprint has not been written to between two looks at it."""
    same_times = now.st_ctime_ns == before.st_ctime_ns and now.st_mtime_ns == before.st_mtime_ns
    return same_times and now.st_size == before.st_size


class Fingerprints:
    """Takes the fingerprints for one command. It remembers the type of each filesystem that it meets."""

    def __init__(self) -> None:
        self._started_ns = time.time_ns()
        self._filesystems: dict[int, tuple[str, bool]] = {}

    def of(self, descriptor: int, status: os.stat_result) -> bytes:
        """Return the fingerprint of a file that is about to be read, or nothing if it could change unseen."""
        fingerprint, is_leased = self.hold(descriptor, status)
        if is_leased:
            with suppress(OSError):  # It has been broken already.
                fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
        return fingerprint

    def hold(self, descriptor: int, status: os.stat_result) -> tuple[bytes, bool]:
        """Like `of`, and also return whether a lease now keeps writers waiting until the file is closed."""
        if status.st_dev not in self._filesystems:
            self._filesystems[status.st_dev] = _filesystem_of(descriptor)
        filesystem, in_memory = self._filesystems[status.st_dev]
        age_ns = time.time_ns() - (changed_ns := status.st_ctime_ns)
        if in_memory and not _spare_access_time(descriptor):
            return b"", False
        if abs(age_ns) <= (_TICK_NS if changed_ns % 10**9 else _COARSE_TICK_NS):
            return b"", False  # Another write in this tick of the clock would get the same time.
        # A write through a shared mapping moves the time only if its page has been written back since the
        # last one. So a file that may have such pages is trusted only if nobody has it open for writing.
        needs_lease = age_ns <= _WRITTEN_BACK_NS or in_memory
        if needs_lease and not _take_lease(descriptor):
            return b"", False
        if needs_lease and filesystem == "overlay" and self._may_be_mapped(status):
            return b"", True
        if in_memory:
            return _until_accessed(status), True
        return _without_inode(status) if filesystem in _RENUMBERING else _with_inode(status), needs_lease

    def _may_be_mapped(self, status: os.stat_result) -> bool:
        """An overlay passes a mapping on to the layer below, where a lease does not see it."""
        return status.st_ino in self._mapped_inodes or status.st_ctime_ns > self._started_ns

    @cached_property
    def _mapped_inodes(self) -> set[int]:
        """The inode numbers in every shared mapping that we may see: proc_pid_maps(5)."""
        rows: list[list[bytes]] = []
        for path in iglob("/proc/[0-9]*/maps"):
            with suppress(OSError), open(path, "rb") as maps:
                rows += map(bytes.split, maps)
        return {int(row[4]) for row in rows if row[1].endswith(b"s")}


def _filesystem_of(descriptor: int) -> tuple[str, bool]:
    """Return the type of a file's filesystem, and whether its writes stay in memory, as an overlay's may."""
    with suppress(FileNotFoundError):  # There is no /proc.
        if mount := mount_of(path := f"/proc/self/fd/{descriptor}"):
            return mount.kind.partition(".")[0], mount_source(identity(path))[0] in _NEVER_WRITTEN_BACK
    return "", False


def _spare_access_time(descriptor: int) -> bool:
    """Keep our own reads from moving the access time. Return whether the mount lets others move it."""
    with suppress(PermissionError):  # Another user's file then counts as accessed, and is read each time.
        fcntl.fcntl(descriptor, fcntl.F_SETFL, os.O_NOATIME | os.O_NONBLOCK)
    return not os.fstatvfs(descriptor).f_flag & os.ST_NOATIME


def _take_lease(descriptor: int) -> bool:
    """Linux grants a read lease only on a file that no process has open or mapped for writing: fcntl(2)."""
    try:
        # A writer that comes during the lease raises this signal, which unlike SIGIO is ignored by default.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except (OSError, AttributeError):  # Also for another user's file, on a share, and on other systems.
        return False
    return True
