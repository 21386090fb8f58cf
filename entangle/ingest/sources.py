"""Walk the files that `put` is given, naming them as `cp -r` would."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from entangle.drives.timed import in_time
from entangle.errors import BadArgument, StoreError, reason
from entangle.format.records import Kind
from entangle.names import names
from entangle.names.names import Name, shown
from entangle.names.patterns import Excludes
from entangle.state.array_state import ArrayState, log

OWN = "it is part of the array itself"
SPECIAL = "it is not a file, a folder or a link"


class Source(NamedTuple):
    """Something to store under `name`. With a `problem`, it cannot be."""

    path: bytes
    name: bytes
    kind: Kind = Kind.FILE
    problem: str = ""


def means_contents(path: bytes) -> bool:
    """Return whether a path stands for what is in it, having no name of its own, such as `photos/.`."""
    return os.path.basename(path.rstrip(b"/")) in (b"", b".", b"..")


def roots(sources: Iterable[Name], as_name: Name | None) -> list[tuple[bytes, bytes]]:
    """Return each source's path and name, or raise if one is missing or two share a name."""
    paths = list(map(names.encoded, [sources] if isinstance(sources, str | bytes | os.PathLike) else sources))
    if as_name is not None and len(paths) != 1:
        raise BadArgument(f"one name cannot serve {len(paths)} sources: give --as with a single source")
    named: dict[bytes, bytes] = {}
    for path in paths:
        try:
            is_link = stat.S_ISLNK(os.lstat(path).st_mode)
            if as_name is not None:
                found = [(path, names.checked(as_name))]
            elif means_contents(path):
                found = [(os.path.join(path, child), child) for child in sorted(os.listdir(path))]
            else:
                found = [(path, os.path.basename(path.rstrip(b"/")))]
        except OSError as error:
            raise StoreError(f"cannot store {shown(path)}: {reason(error)}. Nothing was stored.") from None
        if is_link and os.path.exists(path) and _kind(os.stat(path).st_mode) is None:
            raise BadArgument(
                f"{shown(path)} is a pipe or a device. To store a stream, give - as the source."
            )
        if is_link:
            log.warning(f"{shown(path)} is a symbolic link: the link is stored, not what it points to")
        for child, name in found:
            if name in named:
                raise StoreError(
                    f"{shown(named[name])} and {shown(child)} would both be stored as {shown(name)}. "
                    "Store one of them apart, with --as."
                )
            named[name] = child
    return [(path, name) for name, path in named.items()]


def _kind(mode: int) -> Kind | None:
    return {stat.S_IFREG: Kind.FILE, stat.S_IFDIR: Kind.FOLDER, stat.S_IFLNK: Kind.LINK}.get(
        stat.S_IFMT(mode)
    )


def own_folders(state: ArrayState) -> set[tuple[int, int]]:
    """Return the device and inode of the array's folder, and of each drive that is a folder."""
    found = set()
    for drive in (state.home.folder, *(slot.drive for slot in state.slots.values())):
        with suppress(OSError):
            if drive is not None:
                status = in_time(drive, partial(os.stat, drive.address))
                found.add((status.st_dev, status.st_ino))
    return found


class Walker:
    """Lists sources without following links, leaving out what is excluded and the array's own folders."""

    def __init__(self, excludes: Excludes, own: set[tuple[int, int]]) -> None:
        self._excludes, self._own = excludes, own

    def walk(self, tops: list[tuple[bytes, bytes]]) -> Iterator[Source]:
        """Yield each source, and each folder before what is in it."""
        inside = [(path, name) for path, name in tops if self._is_inside_own(path)]
        yield from (Source(path, name, problem=OWN) for path, name in inside)
        stack = [(path, name, False) for path, name in reversed(tops) if (path, name) not in inside]
        while stack:
            path, name, is_file = stack.pop()
            if self._excludes.match(path, name):
                continue
            if is_file:
                yield Source(path, name)
                continue
            try:
                status = os.lstat(path)
                kind = _kind(status.st_mode)
                if kind is None:
                    yield Source(path, name, problem=SPECIAL)
                elif (status.st_dev, status.st_ino) in self._own:
                    yield Source(path, name, problem=OWN)
                else:
                    stack += self._children(path, name) if kind is Kind.FOLDER else []
                    yield Source(path, name, kind)
            except OSError as error:
                yield Source(path, name, problem=reason(error))

    def _is_inside_own(self, path: bytes) -> bool:
        with suppress(OSError):
            status = os.stat(os.path.dirname(path) or b".")
            return (status.st_dev, status.st_ino) in self._own
        return False

    @staticmethod
    def _children(path: bytes, name: bytes) -> list[tuple[bytes, bytes, bool]]:
        with os.scandir(path) as entries:
            children = [(e.path, name + b"/" + e.name, e.is_file(follow_symlinks=False)) for e in entries]
        return sorted(children, reverse=True)

    def total_bytes(self, tops: list[tuple[bytes, bytes]]) -> int:
        """Return the size of all the files, for a progress bar."""
        total = 0
        for source in self.walk(tops):
            if source.kind is Kind.FILE and not source.problem:
                with suppress(OSError):
                    total += os.lstat(source.path).st_size
        return total
