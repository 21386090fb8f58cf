"""A read-only view of an array's files, for programs that read many of them."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import partial
from typing import IO, TYPE_CHECKING, Any, BinaryIO, Literal, overload

from entangle.access.stored_file import StoredFile
from entangle.io.view import View
from entangle.names import listing
from entangle.names.listing import FileInfo
from entangle.names.names import Name
from entangle.progress import Progress
from entangle.state.array_state import log
from entangle.state.home import Home

if TYPE_CHECKING:
    from entangle.access.open_modes import Store
    from entangle.names.snapshots import Moment
    from entangle.restore.get import GetResult


class StoredFiles(ABC):
    """The ways to list, read and restore files, which `Array` and `ArrayView` share."""

    @abstractmethod
    def _new_view(self) -> View:
        """Return the view for one call."""

    def _store(self, allow_degraded: bool) -> Store | None:
        """Return what stores a file once it is written, unless none may be."""
        return None

    def ls(self, prefix: Name = "", *, glob: str | None = None) -> Iterator[FileInfo]:
        """Return the files, folders and links that start with `prefix` and match `glob`, in byte order."""
        return listing.ls(self._new_view(), prefix, glob)

    def listdir(self, folder: Name = "") -> list[FileInfo]:
        """Return what is directly in a folder, under its full names."""
        return listing.listdir(self._new_view(), folder)

    def stat(self, name: Name) -> FileInfo:
        """Describe a file, folder or link, or raise `NotFound`."""
        return listing.stat(self._new_view(), name)

    def read(self, name: Name, offset: int = 0, length: int | None = None) -> bytes:
        """Return a file's bytes, or a range of them."""
        return StoredFile(self._new_view(), name).range(offset, length)

    def chunks(self, name: Name, offset: int = 0, length: int | None = None) -> Iterator[bytes]:
        """Return a file's bytes, or a range of them, in pieces of bounded size."""
        return map(bytes, StoredFile(self._new_view(), name).chunks(offset, length))

    @overload
    def open(
        self, name: Name, mode: Literal["rb", "wb", "xb", "ab"] = "rb", *, allow_degraded: bool = False
    ) -> BinaryIO: ...

    @overload
    def open(
        self,
        name: Name,
        mode: str,
        *,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
        allow_degraded: bool = False,
    ) -> IO[Any]: ...

    def open(
        self,
        name: Name,
        mode: str = "rb",
        *,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
        allow_degraded: bool = False,
    ) -> IO[Any]:
        """Return a file as Python's `open` does, in mode `r`, `w`, `x` or `a`, with `b` for bytes.

        What is written is stored in one commit when the file is closed, unless its writer has failed. A view
        has only mode `r`.
        """
        from entangle.access.open_modes import open_file

        store = self._store(allow_degraded)
        return open_file(
            self._new_view(), name, mode, store, encoding=encoding, errors=errors, newline=newline
        )

    def get(
        self,
        names: Iterable[Name] = (),
        *,
        to: str | os.PathLike[str],
        force: bool = False,
        verify: bool = False,
        progress: Progress | None = None,
    ) -> GetResult:
        """Restore names (by default all), or compare them. Check the result's `lost_files` and `skipped`."""
        from entangle.restore.get import get

        return get(self._new_view(), names, to, force, verify, progress)


class ArrayView(StoredFiles):
    """The files of a snapshot, or of one commit. Get one from `Array.at`.

    It reads the drives' labels once, and again only if a writer removes something that it needs. A view of
    the present then moves on to the newest commit. Threads may share a view.
    """

    def __init__(self, home: Home, moment: Moment | None) -> None:
        self._view = View(home)
        if moment is not None:
            from entangle.names.snapshots import find

            self._view.snapshot = found = self._view.retrying(partial(find, moment=moment))
            if not found.complete:
                log.warning(f"snapshot {found.id} is incomplete: it may lack files, or have older versions")

    def __repr__(self) -> str:
        snapshot = self._view.snapshot
        return f"<ArrayView {self._view.state.home.shown}{f' at {snapshot.id}' if snapshot else ''}>"

    def _new_view(self) -> View:
        return self._view.fork()
