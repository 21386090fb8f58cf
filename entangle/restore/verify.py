"""Compare stored names with what is in a folder."""

import os
import stat
from collections.abc import Callable, Iterable
from functools import partial

from entangle.errors import StoreError
from entangle.format.records import Entry, Kind
from entangle.names import names
from entangle.text import count

_IS_KIND = {Kind.FILE: stat.S_ISREG, Kind.FOLDER: stat.S_ISDIR, Kind.LINK: stat.S_ISLNK}


def difference(
    path: bytes, entry: Entry, chunks: Iterable[memoryview], folder: int | None = None
) -> str | None:
    """Return how the thing at `path`, in an open `folder` if given, differs in kind or content."""
    status = os.lstat(path, dir_fd=folder)
    if not _IS_KIND[entry.kind](status.st_mode):
        return f"it is not a {entry.kind.name.lower()}"
    if entry.kind is Kind.LINK and os.readlink(path, dir_fd=folder) != entry.target:
        return "it points elsewhere"
    if entry.kind is Kind.FILE:
        if status.st_size != entry.size_bytes:
            return f"it has {status.st_size:,} bytes, not {entry.size_bytes:,}"
        with open(path, "rb", opener=partial(os.open, dir_fd=folder)) as file:
            if any(file.read(len(chunk)) != chunk.tobytes() for chunk in chunks):
                return "its bytes differ"
    return None


class Verifier:
    """Checks names against the folder `root`. A folder that is missing counts as one difference."""

    def __init__(self, root: bytes, is_chosen: Callable[[bytes], bool]) -> None:
        self._root, self._is_chosen = root, is_chosen
        self._missing: dict[bytes, int] = {}
        """The outermost folders that are not there, with the number of files that belong in each."""

    def check(self, name: bytes, entry: Entry, chunks: Iterable[memoryview]) -> bool:
        """Return True if a name is equal, and False if its folder is missing. Raise if it differs."""
        is_folder = entry.kind is Kind.FOLDER
        folders = [name, *names.parents(name)] if is_folder else list(names.parents(name))
        missing = next(filter(self._missing.__contains__, folders), None)
        if missing is None:
            try:
                unlike = difference(os.path.join(self._root, name), entry, chunks)
            except (FileNotFoundError, NotADirectoryError):
                missing = next(filter(self._is_missing, reversed(folders)), None)
                if missing is None:
                    raise
            else:
                if unlike is None:
                    return True
                if not (is_folder and self._is_missing(name)):
                    raise StoreError(unlike)
                missing = name
        self._missing[missing] = self._missing.get(missing, 0) + (not is_folder)
        return False

    def _is_missing(self, folder: bytes) -> bool:
        return self._is_chosen(folder) and not os.path.isdir(os.path.join(self._root, folder))

    def missing_folders(self) -> list[tuple[bytes, str]]:
        """Return each missing folder, with a line about it."""
        return [
            (
                name,
                f"the folder is missing, with {count(files, 'file')}" if files else "the folder is missing",
            )
            for name, files in self._missing.items()
        ]
