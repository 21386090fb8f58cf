"""Open a stored name in one of the modes of Python's `open`."""

import io
from collections.abc import Callable
from functools import partial
from types import TracebackType
from typing import IO, Any, cast

from entangle.access.new_file import NewFile
from entangle.access.stored_file import StoredFile
from entangle.errors import BadArgument, IsAFolder, NotFound
from entangle.ingest.batch import already_exists
from entangle.ingest.content import Content
from entangle.io.view import View
from entangle.names import listing, names
from entangle.names.names import Name, shown

Store = Callable[[bytes, Content, str], None]
"""Stores a closed file, given the arguments of `Batch.write`."""

_MODES = {spelling for how in "rwxa" for kind in ("", "b", "t") for spelling in (how + kind, kind + how)}


class _TextFile(io.TextIOWrapper):
    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        cast(io.BufferedIOBase, self.buffer).__exit__(kind, error, trace)


def as_text(
    file: Any, encoding: str | None = None, errors: str | None = None, newline: str | None = None
) -> IO[str]:
    """Wrap an open file for text, which is UTF-8 by default."""
    try:
        return _TextFile(file, encoding or "utf-8", errors, newline, write_through=True)
    except BaseException as error:  # A misspelt encoding must not leave an empty file behind.
        file.__exit__(type(error), error, None)
        raise


def check_mode(mode: str) -> str:
    """Return a mode's letter: `r`, `w`, `x` or `a`."""
    if mode not in _MODES:
        raise BadArgument(f"a mode is r, w, x or a, with b for bytes or t for text, not {mode!r}")
    return mode.strip("bt")


def open_file(view: View, name: Name, mode: str, store: Store | None, **text_options: str | None) -> IO[Any]:
    """Return a file of the view. Without `store`, it can only be read."""
    how = check_mode(mode)
    if "b" in mode and (given := [key for key, value in text_options.items() if value is not None]):
        raise BadArgument(f"mode {mode!r} is for bytes, so it takes no {given[0]}")
    if how == "r":
        file: io.BufferedIOBase = io.BufferedReader(StoredFile(view, name))
    elif store is None:
        raise BadArgument(f"a view is read-only, so it cannot open a file in mode {mode!r}")
    else:
        file = new_file(view, names.checked(name), how, store)
    return cast(IO[bytes], file) if "b" in mode else as_text(file, **text_options)


def check_target(view: View, name: bytes, how: str) -> int:
    """Raise early if a file cannot be written in this way. Return the size that it has now."""
    try:
        old = listing.stat(view, name)
    except NotFound:
        return 0
    if how == "x":
        raise already_exists(name)
    if old.kind == "folder":
        raise IsAFolder(f"{shown(name)} is a folder. Remove that first, or use another name")
    return old.size


def new_file(view: View, name: bytes, how: str, store: Store) -> NewFile:
    """Return a file for writing, if the name can be written in this way."""
    size_bytes = check_target(view, name, how)
    return NewFile(name, how, partial(store, name), size_bytes if how == "a" else 0)
