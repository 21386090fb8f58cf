"""Keep `sync` from taking a disk that is not mounted for files that were removed.

The array records the disk of each source, and of each mount point in it. Where another is there tonight, or
none, the folder is synced only if it still has most of the stored files.
"""

import os
import zlib
from collections.abc import Iterable, Iterator, Set

from msgspec.structs import replace

from entangle.drives.folder import mounts
from entangle.errors import StoreError
from entangle.format.records import Origin, OriginDisk
from entangle.ingest.source_match import SourceMatch
from entangle.ingest.walk import Root, Source
from entangle.names.names import lineage, shown

_NOT_MOUNTED = (
    "it lacks the files that are stored for it, as if its disk were not mounted. "
    "Mount it, or if they are really gone, sync once with --allow-empty"
)


class SourceDisks:
    """Compares the disks that the walk meets with those of the origins that the sources are to follow."""

    def __init__(
        self, match: SourceMatch, origins: Iterable[Origin], take_over: bool, allow_empty: bool
    ) -> None:
        self._match, self._take_over, self._allow_empty = match, take_over, allow_empty
        self._roots = set(match.roots)
        recorded = {disk for origin in origins for disk in origin.disks}
        self._recorded, self._before = recorded, {disk.folder: disk for disk in recorded}
        self._seen: dict[bytes, OriginDisk] = {}
        """By path, since two sources may both be stored at the array's top."""

    def check_folder(self, folder: Source, is_empty: bool) -> str:
        """Return a problem if a folder is not on the disk that it was on. For a whole source, refuse."""
        now = _disk_at(folder)
        if Root(folder.path, folder.name) in self._roots:
            self._check_source(folder, is_empty, now)
        elif not (self._take_over or self._allow_empty):
            # With no record, nothing tells a folder that was emptied from a bare mount point.
            is_doubtful = is_empty and not now and self._match.synced_as(folder.name) is None
            if is_doubtful:
                self._before[folder.name] = OriginDisk(folder.name, 0, is_mount_point=True)
            if self._is_wrong_disk(folder.name, now):
                return _NOT_MOUNTED
        if now:
            self._seen[folder.path] = now
        return ""

    def _check_source(self, folder: Source, is_empty: bool, now: OriginDisk | None) -> None:
        if is_empty and not self._allow_empty and any(self._match.files(folder.name)):
            raise StoreError(
                f"{shown(folder.path)} is empty or wholly excluded, and its copy in the array is not. "
                "If it is a disk, mount it. If its files are really gone, add --allow-empty. "
                "Nothing was changed."
            )
        is_in_question = folder.name in self._before and not (is_empty or self._take_over)
        if is_in_question and self._is_wrong_disk(folder.name, now):
            raise StoreError(
                f"{shown(folder.path)} is on another disk than at the last sync, and lacks most of the "
                "stored files. Nothing was changed. Mount the right disk, or give this one another name "
                "with --as. If it is to take that one's place, sync once with --replace."
            )

    def _is_wrong_disk(self, name: bytes, now: OriginDisk | None) -> bool:
        before = self._before.get(name)
        if now == before or now in self._recorded:
            return False
        # Some filesystems get another id at each mount, so only a mount that has gone is strong evidence.
        is_unmounted = before is not None and before.is_mount_point and not (now and now.is_mount_point)
        return not self._match.has_most(self._match.files(name), lenient=not is_unmounted)

    def vanished_mount_points(self) -> Iterator[Source]:
        """Yield the recorded mount points that no longer exist. Automounters remove them with the mount."""
        for name in () if self._take_over or self._allow_empty else sorted(d.folder for d in self._recorded):
            locations = self._match.locations(name)
            if locations and all(map(Source.is_absent, locations)) and any(self._match.files(name)):
                yield replace(locations[0], problem=_NOT_MOUNTED)

    def of(self, root: Root, left_out: Set[bytes]) -> tuple[OriginDisk, ...]:
        """Return the disks to record for a source. Where stored names were left out, the old records stay."""
        disks = {name: disk for name, disk in self._before.items() if not left_out.isdisjoint(lineage(name))}
        disks |= {disk.folder: disk for path, disk in self._seen.items() if path.startswith(root.path)}
        return tuple(disk for name, disk in sorted(disks.items()) if root.name in lineage(name))


def _disk_at(folder: Source) -> OriginDisk | None:
    """Return the record of a folder's disk, if the folder is a whole source or a mount point."""
    if folder.disk is None or folder.disk.path != folder.path:
        return None
    disk_id = os.statvfs(folder.path).f_fsid
    if not folder.disk.is_mount_point:  # A bind mount above it has the id of the filesystem that it hides.
        disk_id ^= zlib.crc32(os.fsencode(mounts.mount_point(os.fsdecode(folder.path))))
    return OriginDisk(folder.name, disk_id, folder.disk.is_mount_point)
