"""Compare sources with the stored names, by their metadata alone, and list what `sync` must look at."""

import errno
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

from entangle.errors import BadArgument, StoreError, reason
from entangle.format.records import Entry, Kind
from entangle.ingest.pipeline import Pipeline
from entangle.ingest.sources import OWN, SPECIAL, Walker, means_contents, own_folders, roots
from entangle.ingest.walk import Skipped, Source
from entangle.names import names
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
    displaced: dict[bytes, list[bytes]] = field(default_factory=dict)
    """For a file or link that takes the place of a folder, the stored names below it."""
    removals: list[bytes] = field(default_factory=list)
    """The other names that are gone, each folder after what was in it."""
    skipped: list[Skipped] = field(default_factory=list)
    notes: Tally = field(default_factory=Tally)


def make_plan(state: ArrayState, sources: Sources, excludes: Excludes, pipeline: Pipeline) -> Plan:
    """Walk the sources."""
    plan, present, unreadable = Plan(), set(), set()
    for path, name, kind, problem in Walker(excludes, own_folders(state)).walk(sources.tops):
        source = Source(path, name, kind)
        if not (problem := problem or names.fault_in(name) or ""):
            try:
                status = source.lstat()
                is_current = pipeline.is_current(source, status, state.catalog.entry(name))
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
        if not is_current:
            plan.updates.append(source)
            if kind is Kind.FILE:
                plan.sizes.append(status.st_size)
    sources.refuse_if_unmounted()
    gone = (name for name, _ in sources.stored(state) if name not in present)
    _sort_removals(plan, gone, unreadable)
    return plan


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
