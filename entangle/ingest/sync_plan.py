"""Compare sources with the stored names, by their metadata alone, and list what `sync` must look at."""

import errno
import os
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

from xxhash import xxh3_64_intdigest

from entangle.errors import BadArgument, StoreError, reason
from entangle.format.records import Entry, Kind
from entangle.ingest.put import Skipped
from entangle.ingest.source_file import fingerprint
from entangle.ingest.sources import OWN, SPECIAL, Source, Walker, means_contents, own_folders, roots
from entangle.names import names
from entangle.names.attributes import stored_mode, stored_mtime_ns
from entangle.names.names import Name, shown
from entangle.names.patterns import Excludes
from entangle.names.warning_tally import Tally
from entangle.state.array_state import ArrayState

_NOTES = {
    SPECIAL: "pipes, sockets and devices are not stored",
    OWN: "the array's own folders are not stored",
}


class Sources:
    """The paths given. `tops` has the path and name of each, or of each thing in one that is given as `.`."""

    def __init__(self, sources: Iterable[Name]) -> None:
        given = [sources] if isinstance(sources, str | bytes | os.PathLike) else sources
        self._paths = list(map(names.encoded, given))
        if not self._paths:
            raise BadArgument("give at least one source")
        self.tops = roots(self._paths, None)
        self._devices = list(map(_device, self._paths))

    def refuse_if_unmounted(self) -> None:
        """Refuse if a source has gone or is on another disk, since a walk then misses files that exist."""
        for path, device in zip(self._paths, self._devices, strict=True):
            if _device(path) != device:
                raise StoreError(
                    f"{shown(path)} was removed, mounted or unmounted during the sync. Nothing was changed."
                )

    def stored(self, state: ArrayState) -> Iterator[tuple[bytes, Entry]]:
        """Yield the stored names that the sources stand for."""
        if any(map(means_contents, self._paths)):
            return state.catalog.entries()
        return chain.from_iterable(names.subtree(state.catalog, name) for _, name in self.tops)

    def refuse_if_empty(self, state: ArrayState) -> None:
        """Refuse an empty folder where the array has files, since it may be a disk that is not mounted."""
        prefixes = {path: name + b"/" for path, name in self.tops}
        for path in self._paths:
            prefix = b"" if means_contents(path) else prefixes[path]
            if _is_empty_folder(path) and any(state.catalog.entries(prefix)):
                raise StoreError(
                    f"{shown(path)} is empty, and its copy in the array is not. If it is a disk, mount it. "
                    "If its files are really gone, add --allow-empty. Nothing was changed."
                )


def _device(path: bytes) -> int | None:
    try:
        return os.lstat(path).st_dev
    except OSError:
        return None


def _is_empty_folder(path: bytes) -> bool:
    try:
        with os.scandir(path) as entries:
            return next(entries, None) is None
    except OSError:
        return False


@dataclass
class Plan:
    """What may have changed. Names that are not listed are stored as they are, or cannot be read."""

    updates: list[Source] = field(default_factory=list)
    """The sources to look at, each folder before what is in it."""
    sizes: list[int] = field(default_factory=list)
    """The sizes of the files among them."""
    hard_links: dict[bytes, int] = field(default_factory=dict)
    displaced: dict[bytes, list[bytes]] = field(default_factory=dict)
    """For a file or link that takes the place of a folder, the stored names below it."""
    removals: list[bytes] = field(default_factory=list)
    """The other names that are gone, each folder after what was in it."""
    skipped: list[Skipped] = field(default_factory=list)
    notes: Tally = field(default_factory=Tally)


def make_plan(state: ArrayState, sources: Sources, excludes: Excludes, lost: Container[str]) -> Plan:
    """Walk the sources. Files that are `lost` are stored again."""
    plan, present, unreadable = Plan(), set(), set()
    link_groups: dict[tuple[int, int], int] = {}
    for source in Walker(excludes, own_folders(state)).walk(sources.tops):
        path, name, kind, problem = source
        if not (problem := problem or names.fault_in(name) or ""):
            try:
                status = os.lstat(path)
                target = os.readlink(path) if kind is Kind.LINK else b""
            except OSError as error:
                problem = reason(error)
        if problem:
            if problem in _NOTES:
                plan.notes.add(_NOTES[problem], path)
            elif problem != os.strerror(errno.ENOENT):  # One that has just been deleted is simply gone.
                plan.skipped.append(Skipped(os.fsdecode(path), problem))
                unreadable.add(name)
            continue
        present.add(name)
        hard_link = 0
        if kind is Kind.FILE and status.st_nlink > 1:
            # Device numbers change from one mount to the next, so a group is known by its first name.
            hard_link = link_groups.setdefault((status.st_dev, status.st_ino), xxh3_64_intdigest(name) >> 1)
        old = state.catalog.entry(name)
        is_lost = bool(lost) and os.fsdecode(name) in lost
        if old is None or is_lost or not _is_current(old, kind, status, target, hard_link):
            plan.updates.append(source)
            if kind is Kind.FILE:
                plan.sizes.append(status.st_size)
            if hard_link:
                plan.hard_links[name] = hard_link
    sources.refuse_if_unmounted()
    gone = (name for name, _ in sources.stored(state) if name not in present)
    _sort_removals(plan, gone, unreadable)
    return plan


def _is_current(old: Entry, kind: Kind, status: os.stat_result, target: bytes, hard_link: int) -> bool:
    now = kind, stored_mode(status), stored_mtime_ns(status), target, hard_link
    if now != (old.kind, old.mode, old.mtime_ns, old.target, old.hard_link):
        return False
    return kind is not Kind.FILE or (old.fingerprint, old.size_bytes) == (fingerprint(status), status.st_size)


def _sort_removals(plan: Plan, gone: Iterable[bytes], unreadable: set[bytes]) -> None:
    leaves = {source.name for source in plan.updates if source.kind is not Kind.FOLDER}
    for name in gone:
        parents = list(names.parents(name))
        if name in unreadable or not unreadable.isdisjoint(parents):
            continue
        if leaf := next(filter(leaves.__contains__, parents), None):
            plan.displaced.setdefault(leaf, []).append(name)
        else:
            plan.removals.append(name)
    plan.removals.reverse()
