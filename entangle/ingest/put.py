"""Store files from the filesystem, or one stream."""

import io
import os
import stat
import time
from collections import Counter, deque
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, BinaryIO, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from entangle.errors import BadArgument, StoreError, reason
from entangle.format.records import Entry, Kind
from entangle.ingest.file_writer import CannotStore, FileWriter
from entangle.ingest.sources import Source, Walker, own_folders, roots
from entangle.names import names
from entangle.names.attributes import Omissions, stored_mode, stored_mtime_ns
from entangle.names.names import Name, shown
from entangle.names.patterns import Excludes
from entangle.progress import Meter, Progress
from entangle.results import Result
from entangle.state.array_state import log
from entangle.state.home import Home
from entangle.text import count
from entangle.writing import operations
from entangle.writing.appender import copy_into
from entangle.writing.session import writing

_STREAM_MODE = 0o644
_Outcome = TypeVar("_Outcome")


class Skipped(Struct, frozen=True):
    """Something that was left out, and why."""

    name: str
    reason: str


class PutResult(Result, frozen=True):
    """`stored` and `unchanged` count files and links, and `replaced` those stored over an older one."""

    stored: int
    data_bytes: int
    unchanged: int = 0
    skipped: tuple[Skipped, ...] = ()
    replaced: int = 0


def put_files(
    home: Home,
    sources: Iterable[Name],
    as_name: Name | None,
    update_except: Container[str] | None,
    exclude: Iterable[str],
    allow_degraded: bool,
    progress: Progress | None,
) -> PutResult:
    """Store every source that can be, and name the others.

    With `update_except`, files that seem unchanged are left as they are, apart from those that it names.
    """
    tops = roots(sources, as_name)
    excludes, omissions = Excludes(exclude), Omissions()
    tally: Counter[str] = Counter()
    skipped = []
    with writing(home, operations.PUT, allow_degraded) as session:
        walker = Walker(excludes, own_folders(session.state))
        meter = Meter(progress, lambda: walker.total_bytes(tops))
        writer = FileWriter(session, meter)

        def store(source: Source) -> dict[str, int]:
            try:
                update = update_except is not None and os.fsdecode(source.name) not in update_except
                if source.problem:
                    raise CannotStore(source.problem)
                old = writer.claim(source.name, source.kind)
                size_bytes = _store(writer, meter, omissions, source, old, update)
            except (CannotStore, OSError) as error:  # A drive's errors arrive as other kinds of StoreError.
                why = reason(error) if isinstance(error, OSError) else str(error)
                skipped.append(Skipped(os.fsdecode(source.path), why))
                return {}
            if source.kind is Kind.FOLDER:
                return {}
            if size_bytes is None:
                return {"unchanged": 1}
            return {"stored": 1, "data_bytes": size_bytes, "replaced": int(old is not None)}

        for counts in committed(writer, iter(walker.walk(tops)), store):
            for key, number in counts.items():
                tally[key] += number
    excludes.warn_of_unmatched()
    omissions.warn()
    return PutResult(
        tally["stored"], tally["data_bytes"], tally["unchanged"], tuple(skipped), tally["replaced"]
    )


def committed(
    writer: FileWriter, sources: Iterator[Source], store: Callable[[Source], _Outcome]
) -> Iterator[_Outcome]:
    """Call `store` on each source, and yield what it returns once that is final.

    If a disk fills up unexpectedly, the sources since the last commit are tried again in the room left.
    """
    again: deque[Source] = deque()
    waiting: deque[tuple[Source, _Outcome]] = deque()
    while True:
        source = again.popleft() if again else next(sources, None)
        try:
            if source is None:
                writer.commit()
                break
            counts = store(source)
        except StoreError as error:
            undone = writer.uncommitted
            if not writer.restart(error):
                raise
            yield from (counts for earlier, counts in waiting if earlier.name not in undone)
            again.extendleft([source] if source else [])
            again.extendleft(earlier for earlier, _ in reversed(waiting) if earlier.name in undone)
            waiting.clear()
            continue
        waiting.append((source, counts))
        if source.name not in writer.uncommitted:
            yield waiting.pop()[1]
        while waiting and waiting[0][0].name not in writer.uncommitted:
            yield waiting.popleft()[1]
    yield from (counts for _, counts in waiting)


def _store(
    writer: FileWriter, meter: Meter, omissions: Omissions, source: Source, old: Entry | None, update: bool
) -> int | None:
    """Return the size stored, or None if there was nothing new."""
    path, name, kind, _ = source
    if kind is Kind.FILE and not (update and old is not None):
        return _store_file(writer, omissions, source, old)
    status = os.lstat(path)
    target = os.readlink(path) if kind is Kind.LINK else b""
    size_bytes = status.st_size if kind is Kind.FILE else 0
    now = kind, size_bytes, stored_mtime_ns(status), target
    same = update and old is not None and now == (old.kind, old.size_bytes, old.mtime_ns, old.target)
    if kind is Kind.FILE and not same:
        return _store_file(writer, omissions, source, old)
    meter.add(size_bytes)
    if old is not None and same:
        if old.mode != stored_mode(status):
            writer.reserve(name + target, 0)
            writer.add(name, replace(old, mode=stored_mode(status)), size_bytes, old)
            omissions.note(path, status)
        return None
    writer.reserve(name + target, 0)
    writer.add(
        name, Entry(kind, stored_mode(status), stored_mtime_ns(status), writer.stamp, target=target), 0, old
    )
    omissions.note(path, status)
    return 0


def _store_file(writer: FileWriter, omissions: Omissions, source: Source, old: Entry | None) -> int:
    # If a link or a FIFO has taken the file's place since the walk, this neither follows it nor hangs.
    descriptor = os.open(source.path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    try:
        before = os.fstat(descriptor)
        if not stat.S_ISREG(before.st_mode):
            raise CannotStore("it stopped being a file")
        writer.reserve(source.name, before.st_size)
        extents, size_bytes, salt = writer.fill(lambda room: os.readv(descriptor, [room]), before.st_size)
        grew = not size_bytes and os.read(descriptor, 1)
        after = os.fstat(descriptor)
    finally:
        os.close(descriptor)
    steady = after.st_mtime_ns == before.st_mtime_ns and after.st_ctime_ns == before.st_ctime_ns
    if grew or not steady or not size_bytes == before.st_size == after.st_size:
        raise CannotStore("it changed while it was being read")
    entry = Entry(
        Kind.FILE, stored_mode(before), stored_mtime_ns(before), writer.stamp, tuple(extents), salt=salt
    )
    writer.add(source.name, entry, size_bytes, old)
    omissions.note(source.path, before)
    return size_bytes


def _reader_of(data: Any) -> Callable[[memoryview], int]:
    if isinstance(data, str | os.PathLike | io.TextIOBase):
        raise BadArgument(
            f"data must be bytes or a binary file, not {type(data).__name__}; for paths use put_files"
        )
    if not hasattr(data, "read"):
        try:
            view = memoryview(data)
        except TypeError:
            raise BadArgument(f"data must be bytes or a binary file, not {type(data).__name__}") from None
        rest = view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())

        def from_memory(room: memoryview) -> int:
            nonlocal rest
            size_bytes = copy_into(rest, room)
            rest = rest[size_bytes:]
            return size_bytes

        return from_memory

    def from_file(room: memoryview) -> int:
        got = data.readinto(room) if isinstance(data, io.BufferedReader | io.FileIO) else data.read(len(room))
        if got is None:
            raise CannotStore("the stream is non-blocking, so its end cannot be told from a pause")
        return got if isinstance(got, int) else copy_into(memoryview(got), room)

    return from_file


def put_stream(
    home: Home, name: Name, data: bytes | BinaryIO, allow_degraded: bool, progress: Progress | None
) -> PutResult:
    """Store bytes, or the rest of a binary file, under one name."""
    is_stream = hasattr(data, "read")  # An empty b"" is deliberate; an empty stream may be a failure.
    return _put_one(home, names.checked(name), _reader_of(data), is_stream, allow_degraded, progress)


def put_command(
    home: Home, name: Name, command: str | Sequence[str], allow_degraded: bool, progress: Progress | None
) -> PutResult:
    """Store what a command prints, unless it fails."""
    from entangle.ingest.command_output import CommandOutput  # It loads subprocess, which slows start-up.

    with closing(CommandOutput(command)) as output:
        return _put_one(home, names.checked(name), output.read_into, True, allow_degraded, progress)


def _put_one(
    home: Home,
    name: bytes,
    read_into: Callable[[memoryview], int],
    warn_if_emptied: bool,
    allow_degraded: bool,
    progress: Progress | None,
) -> PutResult:
    with writing(home, operations.PUT, allow_degraded) as session:
        writer = FileWriter(session, Meter(progress, lambda: 0))
        try:
            old = writer.claim(name, Kind.FILE)
            writer.reserve(name, 0)
            extents, salt = writer.fill_all(read_into)
        except (CannotStore, OSError) as error:
            why = reason(error) if isinstance(error, OSError) else error
            raise StoreError(f"cannot store {shown(name)}: {why}") from error
        entry = Entry(Kind.FILE, _STREAM_MODE, time.time_ns(), writer.stamp, tuple(extents), salt=salt)
        writer.add(name, entry, entry.size_bytes, old)
        writer.commit()
    if warn_if_emptied and old is not None and old.size_bytes and not entry.size_bytes:
        log.warning(
            f"the stream was empty, and has replaced the {count(old.size_bytes, 'byte')} of {shown(name)}. "
            "With --from-command, a command that fails replaces nothing."
        )
    return PutResult(1, entry.size_bytes, replaced=int(old is not None))
