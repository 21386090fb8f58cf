"""Write, copy, move and remove many names in one commit: all of the changes are made, or none."""

import stat
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, suppress
from functools import cached_property

from msgspec import Struct
from msgspec.structs import replace

from entangle.errors import AlreadyExists, ArrayFull, BadArgument, IsAFolder, StoreError
from entangle.format.records import Entry, Kind
from entangle.ingest.content import CannotStore, Content, DoesNotFit, Joined, StoredBytes, why_not_stored
from entangle.ingest.file_writer import FileWriter
from entangle.ingest.pipeline import Pipeline
from entangle.ingest.streams import Stream
from entangle.names import names
from entangle.names.attributes import CAPABILITY, Attributes, attributes_of, with_attributes, without
from entangle.names.names import shown
from entangle.names.remove import commit_removal
from entangle.names.snapshots import BEFORE_PUT, add_snapshot, current_origins, require_room
from entangle.progress import Meter, Progress
from entangle.state.array_state import ArrayState, log
from entangle.state.home import Home
from entangle.writing import operations
from entangle.writing.session import Session, writing

_FILE_MODE, _FOLDER_MODE = 0o644, 0o755


class PlannedFile(Struct, frozen=True):
    """What a name will hold: the content of `entry`, which is stored under `origin`, and then `more`."""

    entry: Entry
    origin: bytes | None = None
    more: tuple[Content, ...] = ()


class Batch:
    """Plans changes on top of a commit, each seeing those before it. It writes nothing."""

    def __init__(self, state: ArrayState) -> None:
        self.state = state
        self.added: dict[bytes, PlannedFile] = {}
        self.removed: dict[bytes, Entry] = {}
        self._added_below: Counter[bytes] = Counter()

    @cached_property
    def _new_file_mode(self) -> int:
        """As on a disk, the umask narrows it. `os.umask` would change that for all threads."""
        with suppress(OSError), open("/proc/self/status", "rb") as status:
            for line in status:
                if line.startswith(b"Umask:"):
                    return _FILE_MODE & ~int(line.split()[1], 8)
        return _FILE_MODE

    def write(self, name: bytes, content: Content, how: str = "w") -> None:
        """Store a file. As for `open`, `how` is `w` to replace it, `x` to create it, or `a` to append.

        As on a disk, a file that is written to keeps its attributes, but for set-id bits and capabilities.
        """
        old, entry = self._find(name), Entry(Kind.FILE, self._new_file_mode, time.time_ns(), 0)
        if old and how == "x":
            raise already_exists(name)
        if old and old.entry.kind is Kind.FILE:
            mode = old.entry.mode & ~(stat.S_ISUID | stat.S_ISGID)
            entry = replace(
                entry, mode=mode, owner=old.entry.owner, xattrs=without(old.entry.xattrs, CAPABILITY)
            )
        if old is None or how == "w":
            self._add(name, PlannedFile(entry, more=(content,)))
        elif old.entry.kind is not Kind.FILE:
            raise StoreError(f"cannot append to {shown(name)}: it is a {old.entry.kind.name.lower()}")
        elif content.size_bytes:
            appended = with_attributes(old.entry, attributes_of(entry))
            self._add(name, PlannedFile(appended, old.origin, (*old.more, content)))

    def make_folder(self, name: bytes, attributes: Attributes | None = None) -> None:
        """Store a folder and those above it, unless they are there. Give it `attributes` in any case."""
        for folder in filter(None, (name, *names.parents(name))):
            old, new = self._find(folder), Entry(Kind.FOLDER, _FOLDER_MODE, time.time_ns(), 0)
            if old and old.entry.kind is not Kind.FOLDER:
                raise already_exists(folder)
            if attributes and folder == name:
                self._add(folder, PlannedFile(with_attributes(new, attributes)))
            elif old is None:
                self._add(folder, PlannedFile(new))

    def copy(self, source: bytes, target: bytes) -> None:
        """Copy a file or a link, or a folder without what is in it."""
        old = self._require(source)
        if old and old.entry.kind is not Kind.FOLDER:
            if source != target:
                self._add(names.checked(target), old)
        elif old and target and not self._find(target):
            self._add(target, old)
        elif target:
            self.make_folder(target)

    def move(self, pairs: list[tuple[bytes, bytes]]) -> None:
        """Copy each source to its target, and remove it. A folder stays if something is left in it."""
        pairs = [(source, target) for source, target in pairs if source != target]
        for source, target in pairs:
            if not source or target.startswith(source + b"/"):
                raise BadArgument(f"cannot move {shown(source) or '/'} into itself, as {shown(target)}")
        targets = {target for _, target in pairs}
        files = {source: self._require(source) for source, _ in pairs}  # A target may be a source too.
        for source, target in pairs:
            if (old := files[source]) and old.entry.kind is not Kind.FOLDER:
                self._add(names.checked(target), old)
            else:
                self.copy(source, target)
        for source in sorted(files.keys() - targets, reverse=True):
            if not self._has_children(source):
                self._drop(source)

    def remove(self, name: bytes, recursive: bool = False) -> None:
        """Remove a file, a link or an empty folder; if `recursive`, also all that is below."""
        self._require(name)
        if self._has_children(name):
            if not recursive:
                raise IsAFolder(f"cannot remove {shown(name)}: it is a folder, and not empty")
            self.removed.update(self.state.catalog.entries(name + b"/"))
            for below in self.added_below(name + b"/"):
                self._drop(below)
        self._drop(name)

    def added_below(self, prefix: bytes) -> list[bytes]:
        """Return the added names with a prefix that is empty or ends in a slash, in order."""
        has_any = not prefix or self._added_below[prefix[:-1]]
        return sorted(name for name in self.added if name.startswith(prefix)) if has_any else []

    def _find(self, name: bytes) -> PlannedFile | None:
        if name in self.added:
            return self.added[name]
        entry = None if name in self.removed else self.state.catalog.entry(name)
        return None if entry is None else PlannedFile(entry, name)

    def _require(self, name: bytes) -> PlannedFile | None:
        """Return what a name holds, or None for a folder with no entry of its own. Raise if it is absent."""
        found = self._find(name) if name else None
        if name and found is None and not self._has_children(name):
            raise names.absent(name, self.state.commands.ls())
        return found

    def _has_children(self, name: bytes) -> bool:
        stored = (below for below, _ in self.state.catalog.entries(name + b"/"))
        return self._added_below[name] > 0 or any(below not in self.removed for below in stored)

    def _add(self, name: bytes, planned: PlannedFile) -> None:
        if name not in self.added:
            self._added_below.update(names.parents(name))
        elif (self.added[name].entry.kind is Kind.FOLDER) != (planned.entry.kind is Kind.FOLDER):
            raise already_exists(name)
        self.added[name] = planned

    def _drop(self, name: bytes) -> None:
        if self.added.pop(name, None):
            self._added_below.subtract(names.parents(name))
        if entry := self.state.catalog.entry(name):
            self.removed[name] = entry


BatchStep = Callable[[Batch], None]
"""One change. It is planned only once the array is locked, so that no other writer can come between."""


def already_exists(name: bytes) -> AlreadyExists:
    """Return the error for a name that must be new."""
    return AlreadyExists(f"{shown(name)} is stored already")


def commit(
    home: Home, steps: Iterable[BatchStep], allow_degraded: bool, progress: Progress | None = None
) -> None:
    """Make the changes in one commit. If one cannot be made, raise, and make none."""
    with writing(home, operations.BATCH) as session:
        batch = Batch(session.state)
        for step in steps:
            step(batch)
        session.start(operations.PUT if batch.added else operations.RM, allow_degraded)
        if not batch.added:
            commit_removal(session, batch.removed.items())
            return
        writer = FileWriter(session, one_commit=True)
        pipeline = Pipeline(session.state, writer, Meter(progress, lambda: 0))
        for name, entry in batch.removed.items():
            writer.remove(name, entry)
        vacated: set[bytes | None] = set(batch.removed)
        notes: list[str] = []
        with closing(pipeline.copies.reader):
            for name, planned in sorted(batch.added.items()):
                try:
                    old = writer.claim(name, planned.entry.kind)
                    new = _store(pipeline, name, planned, planned.origin in vacated)
                    if old and new.size_bytes < old.size_bytes and _comes_from_pipe(planned):
                        notes += _keep_in_snapshot(session, name, old)
                    writer.add(name, new, old)
                except (CannotStore, OSError) as error:  # A drive's errors are other kinds of StoreError.
                    kind = ArrayFull if isinstance(error, DoesNotFit) else StoreError
                    why = why_not_stored(error)
                    raise kind(f"cannot store {shown(name)}: {why}\nNothing was changed.") from error
                vacated.discard(planned.origin)
        writer.commit()
    for note in notes:
        log.warning(note)


def _comes_from_pipe(planned: PlannedFile) -> bool:
    return any(isinstance(part, Stream) and part.is_pipe for part in planned.more)


def _keep_in_snapshot(session: Session, name: bytes, old: Entry) -> list[str]:
    """Keep what a shorter pipe replaces, as its producer may have died. Return what to tell the user."""
    state = session.state
    if state.history.is_in_snapshot(old):
        return []
    origins = current_origins(state)
    require_room(session.ledger, BEFORE_PUT, origins)
    taken = add_snapshot(state, BEFORE_PUT, origins, state.head)
    return [f"{shown(name)} is shorter than before, so snapshot {taken.id} keeps its last version"]


def _store(pipeline: Pipeline, name: bytes, planned: PlannedFile, is_move: bool) -> Entry:
    """Return the entry for one name. A move takes over the bytes of its origin without reading them."""
    entry = replace(planned.entry, fingerprint=b"")
    if not planned.more:
        return pipeline.reserve(name, entry) if is_move else pipeline.copy(name, replace(entry, hard_link=0))
    with ExitStack() as opened:
        kept = [StoredBytes(pipeline.copies.reader, entry)] if entry.size_bytes else []
        parts = [*kept, *map(opened.enter_context, planned.more)]
        content = parts[0] if len(parts) == 1 else Joined(parts)
        new = Entry(Kind.FILE, 0, 0, 0, holes=content.holes)
        return pipeline.write(name, with_attributes(new, content.attributes or attributes_of(entry)), content)
