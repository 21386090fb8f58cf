"""What a drive reports of the space below it."""

from collections.abc import Hashable
from typing import NamedTuple

UNLIMITED = 1 << 60
"""Stands for a number of bytes or objects that nothing bounds."""


class DiskSpace(NamedTuple):
    """The free space of a filesystem, or of whatever else holds a drive."""

    filesystem: Hashable
    """Drives for which this is equal share the space."""
    free_bytes: int
    allocation_bytes: int = 1
    """The size of each object is rounded up to a multiple of this."""
    free_objects: int = UNLIMITED
    """How many more objects it can hold: on a filesystem, its free inodes."""

    def taken_by(self, size_bytes: int) -> int:
        """Return the space that an object of this size takes."""
        return size_bytes + -size_bytes % self.allocation_bytes
