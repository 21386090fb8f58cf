"""Names in an array: relative paths, kept as bytes so that any filesystem's names fit."""

import os
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

from entangle.errors import BadArgument, NotFound
from entangle.format.catalog.runs import PageLost
from entangle.format.records import Entry
from entangle.io.view import View
from entangle.text import plain

MAX_NAME_BYTES = 4095
MAX_PART_BYTES = 255

Name = str | bytes | os.PathLike[str]


class Names(Protocol):
    """A catalog, or a view of one."""

    def entry(self, name: bytes) -> Entry | None: ...

    def entries(self, prefix: bytes = b"") -> Iterator[tuple[bytes, Entry]]: ...


def shown(name: bytes) -> str:
    """Return a name for a message."""
    return plain(os.fsdecode(name))


def encoded(name: Name) -> bytes:
    """Return a name's bytes, as the filesystem would have them."""
    try:
        return os.fsencode(name)
    except (UnicodeEncodeError, TypeError):
        raise BadArgument(f"{name!r} cannot be a name") from None


def fault_in(name: bytes) -> str | None:
    """Return why this is not a valid stored name, if it is not."""
    parts = name.split(b"/")
    if b"" in parts or b"." in parts or b".." in parts or b"\0" in name:
        return "a name is a relative path, not empty, with no '..' and no NUL"
    if len(name) > MAX_PART_BYTES and (len(name) > MAX_NAME_BYTES or max(map(len, parts)) > MAX_PART_BYTES):
        return f"a name has at most {MAX_NAME_BYTES} bytes, and {MAX_PART_BYTES} between slashes"
    return None


def checked(name: Name) -> bytes:
    """Return a user's name in its one stored spelling: `./a//b/` is `a/b`."""
    raw = encoded(name)
    tidy = b"/".join(part for part in raw.split(b"/") if part not in (b"", b"."))
    if fault := fault_in(raw if raw.startswith(b"/") else tidy):
        raise BadArgument(f"bad name '{shown(raw[:200])}': {fault}")
    return tidy


def parents(name: bytes) -> Iterator[bytes]:
    """Yield the folders above a name, nearest first."""
    while name := name.rpartition(b"/")[0]:
        yield name


def lineage(name: bytes) -> list[bytes]:
    """Return a name and the folders above it, up to the empty name, which is the array's top."""
    return [name, *parents(name), b""] if name else [b""]


def nearest_parent(test: Callable[[bytes], bool]) -> Callable[[bytes], bytes | None]:
    """Return a function that gives the nearest folder above a name that passes a test, if any does.

    It tests each folder once, so that a deep tree costs no more than a flat one.
    """
    known: dict[bytes, bytes | None] = {b"": b"" if test(b"") else None}

    def find(name: bytes) -> bytes | None:
        new = []
        while (name := name.rpartition(b"/")[0]) not in known:
            new.append(name)
        found = known[name]
        for folder in reversed(new):
            found = known[folder] = folder if test(folder) else found
        return found

    return find


def subtree(names: Names, name: bytes) -> Iterator[tuple[bytes, Entry]]:
    """Yield a name, if it is stored, and all below it. Every name is below the empty one."""
    try:
        if entry := names.entry(name):
            yield name, entry
    except PageLost:
        if not any(names.entries(name + b"/")):  # A folder's files do not need the folder's own entry.
            raise
    yield from names.entries(name + b"/" if name else b"")


def select(names: Names, chosen: Iterable[Name], ls: str) -> list[bytes]:
    """Return the chosen names, without those below another. If one is absent, the error suggests `ls`."""
    wanted = set(map(checked, [chosen] if isinstance(chosen, str | bytes | os.PathLike) else chosen))
    for name in sorted(wanted):
        if next(subtree(names, name), None) is None:
            raise absent(name, ls)
    return sorted(name for name in wanted if wanted.isdisjoint(parents(name)))


def ls_command(view: View) -> str:
    """Return the command that lists a view's names."""
    return view.state.commands.ls(view.snapshot.id if view.snapshot else None)


def absent(name: bytes, ls: str) -> NotFound:
    """Return the error for a name that is not stored."""
    return NotFound(f"nothing is stored as {shown(name)}. To see the names, run: {ls}")
