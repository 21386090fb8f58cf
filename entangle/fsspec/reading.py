"""The half of the filesystem that reads. Calls share one view, until a label shows a newer commit."""

import glob
import os
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

from fsspec import AbstractFileSystem
from fsspec.callbacks import DEFAULT_CALLBACK
from fsspec.implementations.local import make_path_posix
from fsspec.utils import stringify_path

from entangle.access.stored_file import StoredFile
from entangle.array import Array, home_of
from entangle.array import open as open_array
from entangle.errors import BadArgument, IsAFolder, Locked, NotFound, WrongPassphrase
from entangle.fsspec.links import BrokenLink, resolve
from entangle.fsspec.options import WithFixedOptions
from entangle.fsspec.paths import Details, Tree, require_depth
from entangle.io.view import View
from entangle.names import listing, names
from entangle.names.listing import FileInfo
from entangle.names.snapshots import find
from entangle.restore.get import get_renamed
from entangle.state.commit_history import is_newest, read_state
from entangle.state.home import Home
from entangle.state.keyring import Passphrase


class ReadingFileSystem(AbstractFileSystem, metaclass=WithFixedOptions):  # type: ignore[misc]
    """Lists and reads the files of an array, or of its snapshot `at`."""

    def __init__(
        self, array: str | Array, at: str | None, passphrase: Passphrase | None, **options: Any
    ) -> None:
        super().__init__(**options)
        self._has_passphrase = passphrase is not None
        if isinstance(array, Array) and passphrase is not None:
            home_of(array).keyring.offer(read_state(home_of(array)).head, passphrase)
        self._open_array = (
            (lambda: array) if isinstance(array, Array) else partial(open_array, array, passphrase=passphrase)
        )
        self._array: Array = self._open_array()
        self._at = at
        self._shared_view: View | None = None
        self._committed_view()

    @property
    def _home(self) -> Home:
        return home_of(self._array)

    def __repr__(self) -> str:
        return f"<EntangleFileSystem {self._home.shown}{f' at {self._at}' if self._at else ''}>"

    def __reduce__(self) -> Any:
        if self._home.folder is None:
            raise BadArgument("an array with no folder cannot be sent to another process")
        if self._has_passphrase:  # The other process would not know of it, and could write plain text.
            self._home.keyring.refuse_plain_text(self._committed_view().state.head)
        return super().__reduce__()

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return [cls._strip_protocol(each) for each in path]
        parts = stringify_path(path).removeprefix("entangle://").split("/")
        return "/".join(part for part in parts if part not in ("", "."))

    def _name(self, path: Any) -> bytes:
        """Return a path as a name, with no link followed. That of the top folder is empty."""
        stripped = self._strip_protocol(path)
        return names.checked(stripped) if stripped else b""

    def _stored_name(self, view: View, path: Any, follow: bool = False) -> bytes:
        """Return the stored name for a path. A link at its end is followed only if asked."""
        folder, _, leaf = (self._name(path), b"", b"") if follow else self._name(path).rpartition(b"/")
        return (resolve(view, folder) + b"/" + leaf).strip(b"/")

    def _file_name(self, view: View, path: Any) -> bytes:
        if not (name := self._stored_name(view, path, follow=True)):
            raise IsAFolder(f"'{path}' is the array's top folder. Name something in it")
        return name

    def _spelling(self, path: Any) -> str:
        """Return a path with its leading slashes, which pyarrow and zarr expect on the names below it."""
        given, stripped = stringify_path(path), self._strip_protocol(path)
        return str(stripped and "/" * (len(given) - len(given.lstrip("/"))) + stripped)

    def _committed_view(self) -> View:
        view = self._shared_view
        if view is None or view.state.reads.out_of_reach or not (self._at or is_newest(view.state)):
            try:
                view = View(self._home)
            except (Locked, WrongPassphrase):  # The folder may hold a new array, with a new key.
                self._array = self._open_array()
                view = View(self._home)
            if self._at:
                view.snapshot = view.retrying(partial(find, moment=self._at))
            self._shared_view = view
        return view.fork()

    def _view(self) -> View:
        """Return the view for one call."""
        return self._committed_view()

    def invalidate_cache(self, path: Any = None) -> None:
        self._shared_view = None

    def _describe(self, view: View, path: str, found: FileInfo, follow_links: bool = True) -> Details:
        """Describe a name, or what it links to.

        A link that is broken, or leads back to a folder on its own path, passes for a file that cannot be
        read. Libraries would skip any other type in silence.
        """
        link = {}
        if found.kind == "link" and (entry := view.entry(os.fsencode(found.name))):
            link = {"islink": True, "destination": os.fsdecode(entry.target)}
            with suppress(BrokenLink):
                target = resolve(view, os.fsencode(found.name)) if follow_links else b""
                above = (resolve(view, folder) + b"/" for folder in names.parents(self._name(path)))
                if target and not any(folder.startswith(target + b"/") for folder in above):
                    found = listing.stat(view, target)
        return {
            "name": path,
            "size": found.size,
            "type": "directory" if found.kind == "folder" else "file",
            "mode": found.mode,
            "mtime": found.mtime_ns / 1e9,
            **link,
        }

    def _info(self, view: View, path: Any, follow_links: bool = True) -> Details:
        found = listing.stat(view, self._stored_name(view, path))
        return self._describe(view, self._spelling(path), found, follow_links)

    def _type(self, view: View, path: Any, follow_links: bool = True) -> str | None:
        """Return None only for a name that is not stored. fsspec's own methods would hide data loss."""
        try:
            return str(self._info(view, path, follow_links)["type"])
        except (NotFound, BadArgument, BrokenLink):
            return None

    def _children(self, view: View, follow_links: bool, path: str) -> list[Details]:
        prefix = path + "/" if path else ""
        found = listing.listdir(view, self._stored_name(view, path, follow=True))
        return [
            self._describe(view, prefix + each.name.rpartition("/")[2], each, follow_links) for each in found
        ]

    def _tree(self, view: View, follow_given: bool = True, follow_below: bool = True) -> Tree:
        """Return the names. Links are followed where they are given, where a walk meets them, or neither."""
        return Tree(
            self,
            lambda path: self._type(view, path, follow_given) == "directory",
            partial(self._children, view, follow_below),
        )

    def info(self, path: Any, **_: Any) -> Details:
        return self._info(self._view(), path)

    def ls(self, path: Any, detail: bool = True, **_: Any) -> list[Any]:
        view = self._view()
        top = self._info(view, path)
        found = self._children(view, True, top["name"]) if top["type"] == "directory" else [top]
        return found if detail else [each["name"] for each in found]

    def find(
        self,
        path: Any,
        maxdepth: int | None = None,
        withdirs: bool = False,
        detail: bool = False,
        **options: Any,
    ) -> Any:
        require_depth(maxdepth)
        view, top = self._view(), self._spelling(path)
        kind = self._type(view, top)
        found = [self._info(view, top)] if kind and top else []
        if kind == "directory":
            found += self._tree(view, follow_below=options.get("follow_links", True)).walk(top, maxdepth)
        by_name = {each["name"]: each for each in found if withdirs or each["type"] != "directory"}
        return dict(sorted(by_name.items())) if detail else sorted(by_name)

    def glob(self, path: Any, maxdepth: int | None = None, **options: Any) -> Any:
        """Match a pattern. As far as it is the name of something stored, only a `*` in it is a wildcard."""
        path = stringify_path(path)
        pattern = literal = self._strip_protocol(path)
        while glob.has_magic(literal) and ("*" in literal or not self.exists(literal)):
            literal = literal.rpartition("/")[0]
        pattern = glob.escape(literal) + pattern[len(literal) :] + "/" * path.endswith("/")
        return super().glob(pattern, maxdepth, **options)

    def expand_path(
        self, path: Any, recursive: bool = False, maxdepth: int | None = None, **_: Any
    ) -> list[str]:
        return list(self._tree(self._view()).expand(path, recursive, maxdepth))

    def exists(self, path: Any, **_: Any) -> bool:
        return self._type(self._view(), path) is not None

    def isfile(self, path: Any) -> bool:
        return self._type(self._view(), path) == "file"

    def modified(self, path: Any) -> datetime:
        return datetime.fromtimestamp(self.info(path)["mtime"], UTC)

    def cat_file(self, path: Any, start: int | None = None, end: int | None = None, **_: Any) -> bytes:
        view = self._view()
        with StoredFile(view, self._file_name(view, path)) as file:
            first, last, _step = slice(start, end).indices(file.size_bytes)
            return file.range(first, max(0, last - first))

    def get(
        self,
        rpath: Any,
        lpath: Any,
        recursive: bool = False,
        callback: Any = DEFAULT_CALLBACK,
        maxdepth: int | None = None,
        **_: Any,
    ) -> None:
        """Restore as `entangle get --force` does, but leave the modes of folders that exist."""
        view, is_list = self._view(), isinstance(lpath, list)
        lpath = list(map(make_path_posix, lpath)) if is_list else make_path_posix(lpath)
        transfers = self._tree(view, follow_below=False).transfers(
            rpath, lpath, os.path.isdir, recursive, maxdepth
        )
        callback.set_size(len(transfers))
        # The caller's own path may lead through links on this machine. None below it is followed.
        root = None if is_list else lpath if os.path.isdir(lpath) else os.path.dirname(lpath.rstrip("/"))
        by_root: dict[str, dict[bytes, bytes]] = defaultdict(dict)
        for source, target, is_folder in transfers:
            stored = listing.stat(view, self._stored_name(view, source, follow=is_folder or not recursive))
            folder = root or os.path.dirname(target.rstrip("/"))
            if (is_list or target == lpath) and _is_stream(target):
                super().get_file(source, target)
            elif (name := os.path.relpath(target, folder)) != ".":
                by_root[folder][os.fsencode(name)] = os.fsencode(stored.name)
        for folder, sources in by_root.items():
            get_renamed(view.fork(), sources, folder)
        callback.absolute_update(len(transfers))

    def get_file(self, rpath: Any, lpath: Any = None, callback: Any = DEFAULT_CALLBACK, **more: Any) -> None:
        if isinstance(lpath, str | os.PathLike):
            self.get([rpath], [lpath], callback=callback)
        else:
            super().get_file(rpath, lpath, callback, **more)


def _is_stream(path: str) -> bool:
    """Return whether a path is a pipe or a device, such as `/dev/stdout`, which must not be replaced."""
    is_special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return is_special or os.path.dirname(path) in ("/dev", "/dev/fd", "/proc/self/fd")
