"""Make sure that the sources of a sync are the ones that the stored names came from.

A base name is not an identity, and a path is not a disk. So the array records each synced name's host, path
and disks. Where they differ tonight, the source is accepted if it still has most of the stored files. If
not, the names that it lacks are not gone: it is another source, or a disk is not mounted.
"""

import os
from collections.abc import Callable, Iterator, Set
from contextlib import suppress

from msgspec.structs import replace

from entangle.errors import StoreError
from entangle.format.records import Entry, Kind, Origin, OriginDisk
from entangle.ingest.content import CannotStore
from entangle.ingest.walk import Root, Source
from entangle.names import names
from entangle.names.names import lineage, shown
from entangle.names.patterns import real_path
from entangle.names.snapshots import current_origins
from entangle.state.array_state import ArrayState

_SAMPLE_FILES = 101
"""How many stored files are compared with a source. Each may have to be read."""
_NOT_MOUNTED = (
    "it lacks the files that are stored for it, as if its disk were not mounted. "
    "Mount it, or if they are really gone, sync once with --allow-empty"
)


class Origins:
    """The recorded origins, beside the sources of one sync. Making one refuses a source that is another's."""

    def __init__(
        self,
        state: ArrayState,
        roots: list[Root],
        has_content: Callable[[Source, Entry], bool],
        *,
        take_over: bool,
        allow_empty: bool,
    ) -> None:
        self._state, self._has_content = state, has_content
        self._take_over, self._allow_empty = take_over, allow_empty
        self._trusts_disks = take_over or allow_empty
        self.before = current_origins(state)
        host = os.fsencode(os.uname().nodename)
        self._given = {root: Origin(root.name, host, real_path(root.path), complete=False) for root in roots}
        recorded = {_place(origin): origin for origin in self.before}
        self._known = {root: recorded[_place(o)] for root, o in self._given.items() if _place(o) in recorded}
        self._roots_by_name: dict[bytes, list[Root]] = {}
        for root in roots:
            self._roots_by_name.setdefault(root.name, []).append(root)
        self._recorded_names = {origin.name for origin in self.before}
        self.others: list[Origin] = []
        """The origins that this sync has no bearing on. Their names stay."""
        replaced: list[Origin] = []
        for origin in self.before:
            (self.others if self._is_left_alone(origin) else replaced).append(origin)
        self.below = [origin for origin in self.others if self._locations(origin.name)]
        """Those of them that are stored inside these sources' names."""
        self._disks_before = {disk.folder: disk for origin in replaced for disk in origin.disks}
        self._disks_now: dict[bytes, OriginDisk] = {}
        for root in roots:
            self._check_kinds(root)
        if not take_over:
            unknown = [*(set(replaced) - set(self._known.values())), *(self._given.keys() - self._known)]
            for name in sorted({each.name for each in unknown}):
                self._refuse_if_stranger(name)

    def _check_kinds(self, root: Root) -> None:
        """Refuse a name below a stored file, and a link or file where a whole source folder used to be."""
        catalog = self._state.catalog
        for parent in names.parents(root.name):
            if (entry := catalog.entry(parent)) and entry.kind is not Kind.FOLDER:
                raise StoreError(f"{shown(parent)} is not stored as a folder, so nothing can go below it")
        if root.kind() is not Kind.FOLDER and not self._take_over and any(catalog.entries(root.name + b"/")):
            raise StoreError(
                f"{shown(root.name)} is stored as a folder, and {shown(root.path)} is not one. Nothing was "
                "changed. To follow a link, end it with a slash. To store it as it is, add --replace."
            )

    def _locations(self, name: bytes) -> list[Source]:
        """Return where a stored name would be in the sources. Several can have the array's top."""
        roots = (root for top in lineage(name) for root in self._roots_by_name.get(top, ()))
        return [root.locate(name) for root in roots]

    def _is_left_alone(self, origin: Origin) -> bool:
        """Return whether an origin's name lies outside the sources, or where they have nothing."""
        locations = self._locations(origin.name)
        return not locations or (not self._take_over and all(map(Source.is_absent, locations)))

    def _refuse_if_stranger(self, name: bytes) -> None:
        """Refuse unless the sources have most of what came from elsewhere to this name."""
        owner = next(filter(self._recorded_names.__contains__, lineage(name)), None)
        known = [root for root in self._roots_by_name.get(name, ()) if root in self._known]
        files = [
            item for item in self._files(name) if all(root.locate(item[0]).is_absent() for root in known)
        ]
        if self._has_most(files, count_edited=owner is None):
            return
        path, stored = shown(self._locations(name)[0].path), shown(name) or "the top of the array"
        if owner is None:
            raise StoreError(
                f"{path} lacks most of the files that are stored as {stored}, so it may be another source. "
                "Nothing was changed. To keep both, give it another name with --as. "
                "If it is the same source, or is to take that one's place, sync once with --replace."
            )
        origin = min(
            (each for each in self.before if each.name == owner), key=list(self._known.values()).count
        )
        raise StoreError(
            f"{stored} is synced from {shown(origin.host)}:{shown(origin.path)}, and {path} lacks most of "
            "its files. Nothing was changed. To keep both, give this source another name with --as. "
            "If it is to take that one's place, sync once with --replace."
        )

    def _files(self, top: bytes) -> Iterator[tuple[bytes, Entry]]:
        """Yield the stored files and links at or below a name, but not those of an origin further down."""
        inner = {name for name in self._recorded_names if name != top and top in lineage(name)}
        for name, entry in names.subtree(self._state.catalog, top):
            if entry.kind is not Kind.FOLDER and (not inner or inner.isdisjoint(lineage(name))):
                yield name, entry

    def _has_most(self, files: list[tuple[bytes, Entry]], count_edited: bool) -> bool:
        """Return whether the sources have more than half of these files, judging by an even sample.

        `count_edited` is for when nothing shows that it is another source. Then half is enough, too.
        """
        sample = files[:: 1 + (len(files) - 1) // _SAMPLE_FILES] if files else []
        needed = (len(sample) + 1) // 2 if count_edited else len(sample) // 2 + 1
        for name, entry in sample:
            needed -= any(self._has(source, entry, count_edited) for source in self._locations(name))
            if not needed:
                return True
        return not sample

    def _has(self, source: Source, entry: Entry, count_edited: bool) -> bool:
        """With `count_edited`, a file that has changed since the entry was stored may be the same file."""
        with suppress(CannotStore, OSError):
            if count_edited:
                history = self._state.history
                held = history.holders(source.name, entry)
                stored_ns = history.snapshots()[held.start].time_ns if held else entry.mtime_ns
                if source.lstat().st_ctime_ns >= stored_ns:
                    return True
            if entry.kind is Kind.LINK:
                return source.readlink() == entry.target
            return self._has_content(source, entry)
        return False

    def check_folder(self, folder: Source, is_empty: bool) -> str:
        """Return a problem if a folder is not on the disk that it was on. For a whole source, refuse."""
        name, now = folder.name, _disk_at(folder)
        if (root := Root(folder.path, name)) in self._given:
            self._check_root(root, is_empty, now)
        elif self._trusts_disks:
            pass
        elif (before := self._disks_before.get(name)) != now:
            if self._lacks_files(name, before, now):
                return _NOT_MOUNTED
        elif (
            is_empty
            and self._recorded_names.isdisjoint(lineage(name))
            and self._lacks_files(name, None, None)
        ):
            # With no record, nothing tells a folder that was emptied from a bare mount point.
            self._disks_before[name] = OriginDisk(name, 0, is_mount_point=True)
            return _NOT_MOUNTED
        if now:
            self._disks_now[folder.path] = now
        return ""

    def _lacks_files(self, name: bytes, before: OriginDisk | None, now: OriginDisk | None) -> bool:
        """Some filesystems get another id at each mount, so unless a mount has gone, edited files count."""
        is_unmounted = before is not None and before.is_mount_point and not (now and now.is_mount_point)
        return not self._has_most(list(self._files(name)), count_edited=not is_unmounted)

    def _check_root(self, root: Root, is_empty: bool, now: OriginDisk | None) -> None:
        if is_empty:
            if not self._allow_empty and any(self._files(root.name)):
                raise StoreError(
                    f"{shown(root.path)} is empty or wholly excluded, and its copy in the array is not. "
                    "If it is a disk, mount it. If its files are really gone, add --allow-empty. "
                    "Nothing was changed."
                )
        elif (origin := self._known.get(root)) and not self._take_over:
            before = next((disk for disk in origin.disks if disk.folder == root.name), None)
            if before != now and self._lacks_files(root.name, before, now):
                raise StoreError(
                    f"{shown(root.path)} is on another disk than at the last sync, and lacks most of the "
                    "stored files. Nothing was changed. Mount the right disk, or give this one another name "
                    "with --as. If it is to take that one's place, sync once with --replace."
                )

    def vanished_mount_points(self) -> Iterator[Source]:
        """Yield the recorded mount points that no longer exist. Automounters remove them with the mount."""
        for name in () if self._trusts_disks else self._disks_before.keys() - self._recorded_names:
            locations = self._locations(name)
            if locations and all(map(Source.is_absent, locations)) and any(self._files(name)):
                yield locations[0]._replace(problem=_NOT_MOUNTED)

    def after(self, left_out: Set[bytes], is_finished: bool) -> tuple[Origin, ...]:
        """Return the origins to record, if these stored names could not be brought up to date."""
        unseen = {name: disk for name, disk in self._disks_before.items() if left_out & set(lineage(name))}
        incomplete = {top for name in left_out for top in lineage(name)}
        origins = list(self.others)
        for root, origin in self._given.items():
            seen = {disk.folder: disk for path, disk in self._disks_now.items() if path.startswith(root.path)}
            disks = [disk for name, disk in sorted((unseen | seen).items()) if root.name in lineage(name)]
            is_complete = is_finished and root.name not in incomplete
            origins.append(replace(origin, complete=is_complete, disks=tuple(disks)))
        return tuple(sorted(origins, key=_place))


def _place(origin: Origin) -> tuple[bytes, bytes, bytes]:
    return origin.name, origin.host, origin.path


def _disk_at(folder: Source) -> OriginDisk | None:
    """Return the record of a folder's disk, if the folder is a whole source or a mount point."""
    if folder.disk is None or folder.disk.path != folder.path:
        return None
    return OriginDisk(folder.name, os.statvfs(folder.path).f_fsid, folder.disk.is_mount_point)
