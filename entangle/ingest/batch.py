"""Write, copy, move and remove many names in one commit: all of the changes are made, or none."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain

from msgspec.structs import replace

from entangle.errors import AlreadyExists, BadArgument, IsAFolder, StoreError, reason
from entangle.format.records import Entry, Kind
from entangle.ingest.file_writer import CannotStore, FileWriter
from entangle.io import file_content
from entangle.io.reader import Reader
from entangle.names import names
from entangle.names.listing import commit_removal
from entangle.names.names import shown
from entangle.progress import Meter
from entangle.state.array_state import ArrayState
from entangle.state.home import Home
from entangle.writing import operations
from entangle.writing.appender import copy_into
from entangle.writing.session import writing

_FILE_MODE, _FOLDER_MODE = 0o644, 0o755


@dataclass(frozen=True)
class Content:
    """Bytes that are read only when they are stored. A `mode` and a time are those of a source file."""

    size_bytes: int
    chunks: Callable[[], Iterable[bytes | memoryview]]
    mode: int | None = None
    mtime_ns: int | None = None


@dataclass(frozen=True)
class _Version:
    """What a name will hold: the content of `entry`, which is stored under `origin`, and then `more`."""

    entry: Entry
    origin: bytes | None = None
    more: tuple[Content, ...] = ()


@dataclass
class Batch:
    """Plans changes on top of a commit, each seeing those before it. It writes nothing."""

    state: ArrayState
    added: dict[bytes, _Version] = field(default_factory=dict)
    removed: dict[bytes, Entry] = field(default_factory=dict)
    _added_below: Counter[bytes] = field(default_factory=Counter)

    def write(self, name: bytes, data: Content, how: str = "w") -> None:
        """Store a file. As for `open`, `how` is `w` to replace it, `x` to create it, or `a` to append."""
        old = self._find(name) if how != "w" else None
        if old and how == "x":
            raise already_exists(name)
        mtime_ns = time.time_ns() if data.mtime_ns is None else data.mtime_ns
        if old is None:
            mode = _FILE_MODE if data.mode is None else data.mode
            self._add(name, _Version(Entry(Kind.FILE, mode, mtime_ns, 0), more=(data,)))
        elif old.entry.kind is not Kind.FILE:
            raise StoreError(f"cannot append to {shown(name)}: it is a {old.entry.kind.name.lower()}")
        elif data.size_bytes:
            self._add(name, _Version(replace(old.entry, mtime_ns=mtime_ns), old.origin, (*old.more, data)))

    def make_folder(self, name: bytes) -> None:
        """Store a folder and those above it, unless they are there."""
        for folder in (name, *names.parents(name)):
            old = self._find(folder)
            if old is None:
                self._add(folder, _Version(Entry(Kind.FOLDER, _FOLDER_MODE, time.time_ns(), 0)))
            elif old.entry.kind is not Kind.FOLDER:
                raise already_exists(folder)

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
            for below in [each for each in self.added if each.startswith(name + b"/")]:
                self._drop(below)
        self._drop(name)

    def _find(self, name: bytes) -> _Version | None:
        if name in self.added:
            return self.added[name]
        entry = None if name in self.removed else self.state.catalog.entry(name)
        return None if entry is None else _Version(entry, name)

    def _require(self, name: bytes) -> _Version | None:
        """Return what a name holds, or None for a folder with no entry of its own. Raise if it is absent."""
        found = self._find(name) if name else None
        if name and found is None and not self._has_children(name):
            raise names.absent(name, self.state.commands.ls())
        return found

    def _has_children(self, name: bytes) -> bool:
        stored = (below for below, _ in self.state.catalog.entries(name + b"/"))
        return self._added_below[name] > 0 or any(below not in self.removed for below in stored)

    def _add(self, name: bytes, version: _Version) -> None:
        if name not in self.added:
            self._added_below.update(names.parents(name))
        elif (self.added[name].entry.kind is Kind.FOLDER) != (version.entry.kind is Kind.FOLDER):
            raise already_exists(name)
        self.added[name] = version

    def _drop(self, name: bytes) -> None:
        if self.added.pop(name, None):
            self._added_below.subtract(names.parents(name))
        if entry := self.state.catalog.entry(name):
            self.removed[name] = entry


Step = Callable[[Batch], None]
"""One change. It is planned only once the array is locked, so that no other writer can come between."""


def already_exists(name: bytes) -> AlreadyExists:
    """Return the error for a name that must be new."""
    return AlreadyExists(f"{shown(name)} is stored already")


def commit(home: Home, steps: Iterable[Step], allow_degraded: bool) -> None:
    """Make the changes in one commit. If one cannot be made, raise, and make none."""
    with writing(home, operations.BATCH) as session:
        batch = Batch(session.state)
        for step in steps:
            step(batch)
        session.start(operations.PUT if batch.added else operations.RM, allow_degraded)
        if not batch.added:
            commit_removal(session, batch.removed.items())
            return
        writer = FileWriter(session, Meter(None, lambda: 0), one_commit=True)
        for name, entry in batch.removed.items():
            writer.remove(name, entry)
        vacated = set(batch.removed)
        with closing(Reader(session.state)) as reader:
            for name, version in sorted(batch.added.items()):
                try:
                    _store(writer, reader, name, version, vacated)
                except (CannotStore, OSError) as error:  # A drive's errors are other kinds of StoreError.
                    why = reason(error) if isinstance(error, OSError) else error
                    raise StoreError(f"cannot store {shown(name)}: {why}\nNothing was changed.") from error
        writer.commit()


def _store(writer: FileWriter, reader: Reader, name: bytes, version: _Version, vacated: set[bytes]) -> None:
    """Store one name. It takes over the bytes of a name in `vacated`, so that a move copies nothing."""
    entry = version.entry
    old = writer.claim(name, entry.kind)
    if entry.kind is not Kind.FILE or (version.origin in vacated and not version.more):
        vacated -= {version.origin}
        writer.reserve(name + entry.target, 0)
        writer.add(name, replace(entry, stamp=writer.stamp), entry.size_bytes, old)
        return
    size_bytes = entry.size_bytes + sum(part.size_bytes for part in version.more)
    kept = file_content.chunks(reader, entry, 0, entry.size_bytes) if entry.size_bytes else ()
    chunks = filter(None, chain(kept, chain.from_iterable(part.chunks() for part in version.more)))
    read_into = _reader_of(chunks)
    writer.reserve(name, size_bytes)
    extents, got_bytes, salt = writer.fill(read_into, size_bytes)
    if got_bytes != size_bytes or read_into(memoryview(bytearray(1))):
        raise CannotStore("it changed while it was being read")
    new = Entry(Kind.FILE, entry.mode, entry.mtime_ns, writer.stamp, tuple(extents), salt=salt)
    writer.add(name, new, size_bytes, old)


def _reader_of(chunks: Iterator[bytes | memoryview]) -> Callable[[memoryview], int]:
    rest = memoryview(b"")

    def read_into(room: memoryview) -> int:
        nonlocal rest
        rest = rest or memoryview(next(chunks, b""))
        size_bytes = copy_into(rest, room)
        rest = rest[size_bytes:]
        return size_bytes

    return read_into
