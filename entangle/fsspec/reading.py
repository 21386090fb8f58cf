"""The half of the filesystem that reads. Calls share one view, until a label shows a newer commit."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from typing import Any

from fsspec import AbstractFileSystem
from fsspec.utils import stringify_path

from entangle.access.stored_file import StoredFile
from entangle.array import Array, home_of
from entangle.array import open as open_array
from entangle.errors import BadArgument, IsAFolder, Locked, NotFound, WrongPassphrase
from entangle.format.records import Kind
from entangle.fsspec.options import WithFixedOptions
from entangle.io.view import View
from entangle.names import listing, names
from entangle.names.listing import FileInfo
from entangle.names.snapshots import find
from entangle.state.commit_history import is_newest
from entangle.state.keyring import Passphrase

_TYPES = {"file": "file", "folder": "directory", "link": "link"}


class _Sources(threading.local):
    are_rooted = False


class ReadingFileSystem(AbstractFileSystem, metaclass=WithFixedOptions):  # type: ignore[misc]
    """Lists and reads the files of an array, or of its snapshot `at`."""

    def __init__(
        self, array: str | Array, at: str | None, passphrase: Passphrase | None, **options: Any
    ) -> None:
        super().__init__(**options)
        self._open_array = (
            (lambda: array) if isinstance(array, Array) else partial(open_array, array, passphrase=passphrase)
        )
        self._array: Array = self._open_array()
        self._at, self._sources = at, _Sources()
        self._shared_view: View | None = None
        self._view()

    def __repr__(self) -> str:
        return f"<EntangleFileSystem {home_of(self._array).shown}{f' at {self._at}' if self._at else ''}>"

    def __reduce__(self) -> Any:
        if home_of(self._array).folder is None:
            raise BadArgument("an array with no folder cannot be sent to another process")
        return super().__reduce__()

    def to_dict(self, *, include_password: bool = True) -> dict[str, Any]:
        fields: dict[str, Any] = super().to_dict(include_password=include_password)
        if not include_password:
            fields.pop("passphrase", None)
        return fields

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return [cls._strip_protocol(each) for each in path]
        parts = stringify_path(path).removeprefix("entangle://").split("/")
        return "/".join(part for part in parts if part not in ("", "."))

    def _name(self, path: Any) -> bytes:
        """Return the stored name for a path. That of the top folder is empty."""
        stripped = self._strip_protocol(path)
        return names.checked(stripped) if stripped else b""

    def _view(self) -> View:
        view = self._shared_view
        if view is None or view.state.reads.out_of_reach or not (self._at or is_newest(view.state)):
            try:
                view = View(home_of(self._array))
            except (Locked, WrongPassphrase):  # The folder may hold a new array, with a new key.
                self._array = self._open_array()
                view = View(home_of(self._array))
            if self._at:
                view.snapshot = view.retrying(partial(find, moment=self._at))
            self._shared_view = view
        return view.fork()

    def invalidate_cache(self, path: Any = None) -> None:
        self._shared_view = None

    def info(self, path: Any, **_: Any) -> dict[str, Any]:
        return _details(listing.stat(self._view(), self._name(path)))

    def ls(self, path: Any, detail: bool = True, **_: Any) -> list[Any]:
        view = self._view()
        top = listing.stat(view, self._name(path))
        found = listing.listdir(view, top.name) if top.kind == "folder" else [top]
        return [_details(each) if detail else each.name for each in found]

    def _type(self, path: Any) -> str | None:
        """Return None only for a name that is not stored. fsspec's own methods would hide data loss."""
        try:
            return str(self.info(path)["type"])
        except (NotFound, BadArgument):
            return None

    def exists(self, path: Any, **_: Any) -> bool:
        return self._type(path) is not None

    def isfile(self, path: Any) -> bool:
        return self._type(path) == "file"

    def modified(self, path: Any) -> datetime:
        return datetime.fromtimestamp(self.info(path)["mtime"], UTC)

    def cat_file(self, path: Any, start: int | None = None, end: int | None = None, **_: Any) -> bytes:
        with StoredFile(self._view(), self._file_name(path)) as file:
            first, last, _step = slice(start, end).indices(file.size_bytes)
            return file.range(first, max(0, last - first))

    def _file_name(self, path: Any) -> bytes:
        if not (name := self._name(path)):
            raise IsAFolder(f"'{path}' is the array's top folder. Name something in it")
        return name

    @contextmanager
    def _rooted_sources(self) -> Iterator[None]:
        """Expand paths with a leading slash.

        To copy into a folder, fsspec cuts each source at its last slash. A name with none would take
        the place of the folder, or be merged with it.
        """
        self._sources.are_rooted = True
        try:
            yield
        finally:
            self._sources.are_rooted = False

    def expand_path(self, *arguments: Any, **options: Any) -> list[str]:
        paths: list[str] = super().expand_path(*arguments, **options)
        return sorted({"/" + path.lstrip("/") for path in paths}) if self._sources.are_rooted else paths

    def get(self, *arguments: Any, **options: Any) -> None:
        with self._rooted_sources():
            super().get(*arguments, **options)

    def get_file(self, rpath: Any, lpath: Any = None, *arguments: Any, **options: Any) -> None:
        name = self._name(rpath)
        entry = self._view().entry(name) if name else None
        if entry and entry.kind is Kind.LINK and isinstance(lpath, str | os.PathLike):
            os.makedirs(os.path.dirname(lpath) or ".", exist_ok=True)
            if os.path.lexists(lpath):
                os.unlink(lpath)
            os.symlink(entry.target, lpath)
        else:
            super().get_file(rpath, lpath, *arguments, **options)


def _details(info: FileInfo) -> dict[str, Any]:
    return {
        "name": info.name,
        "size": info.size,
        "type": _TYPES[info.kind],
        "mode": info.mode,
        "mtime": info.mtime_ns / 1e9,
    }
