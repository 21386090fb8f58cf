"""Move through a tree of folders without following a symbolic link, with one open for each step."""

import os
from contextlib import suppress
from typing import NamedTuple

Identity = tuple[int, int]


def identity(status: os.stat_result) -> Identity:
    """Return a file's device and inode."""
    return status.st_dev, status.st_ino


def open_folder(path: bytes, outer: int | None = None) -> int:
    """Open a folder. Given the open folder that it is in, refuse a link."""
    flags = os.O_DIRECTORY | (0 if outer is None else os.O_NOFOLLOW)
    try:
        return os.open(path, flags | os.O_RDONLY, dir_fd=outer)
    except PermissionError:  # A drop box may be written to, though not listed.
        return os.open(path, flags | getattr(os, "O_PATH", os.O_RDONLY), dir_fd=outer)


class _Step(NamedTuple):
    prefix: bytes
    identity: Identity


class Cursor:
    """An open folder, `descriptor`, at or below the folder `root`."""

    def __init__(self, root: bytes) -> None:
        self.root = open_folder(root)
        self.descriptor = os.dup(self.root)
        self._trail = [_Step(b"", identity(os.fstat(self.root)))]

    @property
    def prefix(self) -> bytes:
        """The open folder's name below the root, with a slash after it. At the root it is empty."""
        return self._trail[-1].prefix

    @property
    def depth(self) -> int:
        """The number of folders between the root and the open one, itself included."""
        return len(self._trail) - 1

    def move_to(self, folder: bytes) -> int:
        """Return a descriptor that is good until the next move. On failure, stay as near as possible."""
        for part in self.climb_towards(folder):
            self.descend(part)
        return self.descriptor

    def climb_towards(self, folder: bytes) -> list[bytes]:
        """Go up until a folder is at or below the cursor. Return the parts of the way down to it."""
        prefix = folder + b"/" if folder else b""
        if not prefix.startswith(self.prefix):
            while not prefix.startswith(self.prefix):
                self._trail.pop()
            if not self._reopen():
                del self._trail[1:]
                self._hold(os.dup(self.root))
        return prefix[len(self.prefix) :].split(b"/")[:-1]

    def descend(self, part: bytes) -> os.stat_result:
        """Go into a subfolder, and return its status."""
        self._hold(open_folder(part, self.descriptor))
        status = os.fstat(self.descriptor)
        self._trail.append(_Step(self.prefix + part + b"/", identity(status)))
        return status

    def _reopen(self) -> bool:
        """Open the trail's last folder by its whole name. Return whether that still leads to it."""
        with suppress(OSError):
            self._hold(open_folder(self.prefix[:-1] or b".", self.root))
            return identity(os.fstat(self.descriptor)) == self._trail[-1].identity
        return False

    def _hold(self, descriptor: int) -> None:
        os.close(self.descriptor)
        self.descriptor = descriptor

    def close(self) -> None:
        """Close the folders."""
        os.close(self.descriptor)
        os.close(self.root)
