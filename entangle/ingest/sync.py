"""Make the stored names equal to their sources, and take a snapshot.

Whatever is replaced or removed is in a snapshot first. Work is committed as it goes, removals last, so a run
that was interrupted goes on where it stopped.
"""

import os
from collections.abc import Container, Iterable
from contextlib import closing, suppress
from typing import NamedTuple

from msgspec.structs import asdict, replace

from entangle.errors import reason
from entangle.format.records import Entry, Kind
from entangle.ingest.content_index import ContentIndex
from entangle.ingest.file_writer import CannotStore, FileWriter
from entangle.ingest.put import Skipped, committed
from entangle.ingest.source_file import SourceFile
from entangle.ingest.sources import Source
from entangle.ingest.sync_plan import Plan, Sources, make_plan
from entangle.names.attributes import Omissions, stored_mode, stored_mtime_ns
from entangle.names.diff import DiffResult, Versions, compare, looks_same
from entangle.names.names import Name
from entangle.names.patterns import Excludes
from entangle.names.snapshots import check_tag, commit_snapshot, require_room
from entangle.progress import Meter, Progress
from entangle.state.array_state import ArrayState
from entangle.state.commit_history import consistently
from entangle.state.home import Home
from entangle.writing import operations
from entangle.writing.session import writing

_SAFETY_TAG = "before sync"
_HASHES_BYTES = 56
"""What a digest, a fingerprint and a hard link's group add to an entry."""
_HOLE_BYTES = 19


class SyncResult(DiffResult, frozen=True):
    """`data_bytes` were newly stored. The `skipped` stay as they were. A dry run has no `snapshot`."""

    snapshot: str | None
    data_bytes: int
    skipped: tuple[Skipped, ...]


class _Outcome(NamedTuple):
    versions: tuple[Versions, ...] = ()
    data_bytes: int = 0
    skipped: Skipped | None = None


def sync(
    home: Home,
    paths: Iterable[Name],
    exclude: Iterable[str],
    tag: str | None,
    dry_run: bool,
    allow_empty: bool,
    allow_degraded: bool,
    lost: Container[str],
    progress: Progress | None,
) -> SyncResult:
    """Store what has changed, and remove what is gone. The `lost` files are stored again."""
    check_tag(tag)
    sources, excludes = Sources(paths), Excludes(exclude)

    meter = Meter(progress, lambda: 0)

    def check(state: ArrayState) -> None:
        if not allow_empty:
            sources.refuse_if_empty(state)

    def rehearse(state: ArrayState) -> SyncResult:
        check(state)
        return _Updater(state, make_plan(state, sources, excludes, lost), lost, meter, None).run()

    if dry_run:
        result = consistently(home, rehearse)
    else:
        with writing(home, operations.SYNC, allow_degraded) as session:
            check(state := session.state)
            writer = FileWriter(session, meter)
            require_room(state, tag)
            updater = _Updater(state, make_plan(state, sources, excludes, lost), lost, meter, writer)
            if updater.would_destroy():
                commit_snapshot(session, _SAFETY_TAG)
            result = updater.run()
            result = replace(result, snapshot=commit_snapshot(session, tag).id)
    excludes.warn_of_unmatched()
    return result


class _Updater:
    """Carries a plan out. With no writer, it only works out what would happen."""

    def __init__(
        self, state: ArrayState, plan: Plan, lost: Container[str], meter: Meter, writer: FileWriter | None
    ) -> None:
        self._state, self._plan, self._lost = state, plan, lost
        self._meter, self._writer = meter, writer
        meter.expect(sum(plan.sizes))
        self._index = ContentIndex(state, set(plan.sizes), lost)
        self._omissions = Omissions(keeps_hard_links=True)
        self._digests: dict[tuple[int, bytes], bytes] = {}
        """The digests of the files that are met twice, by device and fingerprint."""
        self._rehearsed: set[bytes] = set()

    def would_destroy(self) -> bool:
        """Return whether the plan replaces or removes anything that no snapshot holds."""
        catalog, history, plan = self._state.catalog, self._state.history, self._plan

        def unsaved(name: bytes) -> Entry | None:
            old = catalog.entry(name)
            return None if old is None or history.is_in_snapshot(old) else old

        if any(any(map(unsaved, gone)) for gone in (plan.removals, *plan.displaced.values())):
            return True
        return any((old := unsaved(each.name)) and not self._stays(each, old) for each in plan.updates)

    def _stays(self, source: Source, old: Entry) -> bool:
        """Return whether a source turns out to be stored as it is, or cannot be read."""
        if source.kind is not Kind.FILE:
            return False
        with suppress(CannotStore, OSError), closing(SourceFile(source.path)) as file:
            twin = self._twin(source.name, file, old)
            if file.data_bytes and twin is None:
                return False
            if file.fingerprint:
                self._digests[file.status.st_dev, file.fingerprint] = file.digest()
            return _is_same(old, self._file_entry(source.name, file, twin))
        return False

    def run(self) -> SyncResult:
        """Update and remove names, and commit."""
        writer, plan = self._writer, self._plan
        removals = (Source(b"", name) for name in plan.removals)
        versions: list[Versions] = []
        skipped, data_bytes = list(plan.skipped), 0
        for sources, step in (iter(plan.updates), self._update), (removals, self._remove):
            for outcome in committed(writer, sources, step) if writer else map(step, sources):
                versions += outcome.versions
                data_bytes += outcome.data_bytes
                skipped += [outcome.skipped] if outcome.skipped else []
        plan.notes.warn()
        self._omissions.warn()
        self._state.warn_of_repairs()
        return SyncResult(
            **asdict(compare(versions)), snapshot=None, data_bytes=data_bytes, skipped=tuple(skipped)
        )

    def _remove(self, source: Source) -> _Outcome:
        old = self._state.catalog.entry(source.name)
        if self._writer and old:
            self._writer.remove(source.name, old)
        return _Outcome(((source.name, old, None),))

    def _update(self, source: Source) -> _Outcome:
        name, catalog, writer = source.name, self._state.catalog, self._writer
        try:
            self._check_parent(name)
            new, data_bytes = self._store_file(source) if source.kind is Kind.FILE else self._describe(source)
        except (CannotStore, OSError) as error:  # A drive's errors arrive as other kinds of StoreError.
            if isinstance(error, FileNotFoundError) and catalog.entry(name) is None:
                return _Outcome()  # It came and went, as temporary files do.
            why = reason(error) if isinstance(error, OSError) else str(error)
            return _Outcome(skipped=Skipped(os.fsdecode(source.path), why))
        old = catalog.entry(name)
        if writer and old and not self._state.history.is_in_snapshot(old) and not _is_same(old, new):
            # It was still equal when `would_destroy` looked, so no snapshot was taken for it.
            return _Outcome(skipped=Skipped(os.fsdecode(source.path), "it changed while it was being read"))
        displaced = [self._remove(Source(b"", below)) for below in self._plan.displaced.get(name, ())]
        if writer and old and _is_same(old, new):
            writer.amend(name, replace(new, stamp=old.stamp))
        elif writer:
            writer.add(name, replace(new, stamp=writer.stamp), new.size_bytes, old)
        return _Outcome(((name, old, new), *(each.versions[0] for each in displaced)), data_bytes)

    def _check_parent(self, name: bytes) -> None:
        """Refuse to go below a file that should have become a folder, and could not."""
        if self._writer and (folder := name.rpartition(b"/")[0]):
            entry = self._state.catalog.entry(folder)
            if entry is None or entry.kind is not Kind.FOLDER:
                raise CannotStore("its folder could not be stored")

    def _reserve(self, name: bytes, data_bytes: int, extra_bytes: int) -> None:
        if (
            self._writer
        ):  # The name may be stored twice: for the present, and for the version that it replaces.
            self._writer.reserve(name, data_bytes, len(name) + extra_bytes)

    def _describe(self, source: Source) -> tuple[Entry, int]:
        status = os.lstat(source.path)
        target = os.readlink(source.path) if source.kind is Kind.LINK else b""
        self._reserve(source.name, 0, len(target))
        self._omissions.note(source.path, status)
        return Entry(source.kind, stored_mode(status), stored_mtime_ns(status), 0, target=target), 0

    def _twin(self, name: bytes, file: SourceFile, old: Entry | None) -> Entry | None:
        """Return a stored entry that has the file's content."""
        if digest := self._digests.get((file.status.st_dev, file.fingerprint)):
            file.assume_digest(digest)
        return self._index.find(file, None if os.fsdecode(name) in self._lost else old)

    def _file_entry(self, name: bytes, file: SourceFile, twin: Entry | None) -> Entry:
        entry = Entry(
            Kind.FILE,
            stored_mode(file.status),
            stored_mtime_ns(file.status),
            0,
            holes=file.holes,
            digest=file.digest(),
            fingerprint=file.fingerprint,
            hard_link=self._plan.hard_links.get(name, 0),
        )
        return entry if twin is None else _with_content(entry, twin)

    def _store_file(self, source: Source) -> tuple[Entry, int]:
        """Return a file's entry, and how many bytes had to be stored for it."""
        name, writer = source.name, self._writer
        with closing(SourceFile(source.path)) as file:
            twin = self._twin(name, file, self._state.catalog.entry(name))
            data_bytes = 0 if twin else file.data_bytes
            self._reserve(name, data_bytes, _HASHES_BYTES + _HOLE_BYTES * len((twin or file).holes))
            if writer and data_bytes:
                extents, _, salt = writer.fill(file.reader(), data_bytes)
                entry = replace(self._file_entry(name, file, None), extents=tuple(extents), salt=salt)
            else:
                entry = self._file_entry(name, file, twin)
            file.check_unchanged()
        self._meter.add(file.size_bytes - (data_bytes if writer else 0))
        self._omissions.note(source.path, file.status)
        if entry.hard_link and file.fingerprint:
            self._digests[file.status.st_dev, file.fingerprint] = entry.digest
        if writer and data_bytes:
            self._index.note(name, entry)
            self._restore_lost_copies(entry)
        elif data_bytes:
            data_bytes = 0 if entry.digest in self._rehearsed else data_bytes
            self._rehearsed.add(entry.digest)
        return entry, data_bytes

    def _restore_lost_copies(self, entry: Entry) -> None:
        """Give new bytes to the entries, in snapshots too, whose equal bytes were lost."""
        for name in self._index.lost_copies(entry.digest):
            if (lost := self._state.catalog.entry(name)) and lost.digest == entry.digest:
                self._state.catalog.set_entry(name, _with_content(lost, entry))


def _with_content(entry: Entry, source: Entry) -> Entry:
    return replace(entry, extents=source.extents, salt=source.salt, holes=source.holes)


def _is_same(old: Entry, new: Entry) -> bool:
    """Return whether the two restore alike, so that snapshots need not keep the old one."""
    return looks_same(old, new) and old.hard_link == new.hard_link
