"""Disks that can be mounted in a source without root: folders that are moved into place, and away again."""

import os
from pathlib import Path
from unittest import mock

from entangle.drives.folder import mounts


class FakeMounts:
    """While it is entered, the table of mounts is this one. Like bind mounts, they all share one device."""

    def __init__(self, scratch):
        self._scratch, self.mounted = Path(scratch).absolute(), {}
        self._patch = mock.patch.multiple(mounts, mount_table=self._table, is_mount_point=self._is_mounted)

    def __enter__(self):
        self._patch.start()
        return self

    def __exit__(self, *_):
        self._patch.stop()

    def _table(self):
        return [mounts.Mount(0, 0, point, "fake", disk, ()) for point, disk in self.mounted.items()]

    def _is_mounted(self, path):
        path = os.path.abspath(os.fsdecode(path))
        return path == os.sep or path in self.mounted

    def mount(self, point, disk="disk"):
        """Put a disk, which is empty at first, over a folder, which is made if need be."""
        for folder in Path(point), self._scratch / disk:
            folder.mkdir(parents=True, exist_ok=True)
        os.rename(point, self._scratch / f"below {disk}")
        os.rename(self._scratch / disk, point)
        self.mounted[os.path.abspath(point)] = disk

    def unmount(self, point):
        disk = self.mounted.pop(os.path.abspath(point))
        os.rename(point, self._scratch / disk)
        os.rename(self._scratch / f"below {disk}", point)
