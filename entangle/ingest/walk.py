"""The one walk over what `put` and `sync` are given. Things are named as `cp -r` would name them.

A file that is not found is gone only if the disk that it was listed on is still there. Otherwise it is out of
reach, and looking at it raises an error other than `FileNotFoundError`.
"""

import errno
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from enum import StrEnum
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from entangle.drives.folder import mounts
from entangle.errors import BadArgument, StoreError, reason
from entangle.format.records import Kind
from entangle.ingest.own_files import FolderTest, own_folder_test
from entangle.names import names
from entangle.names.names import Name, shown
from entangle.names.patterns import PatternList, real_path
from entangle.state.array_state import ArrayState, log
from entangle.text import plain

_FILE, _FOLDER, _LINK = Kind  # Looking a member up in its enum is slow, where it is done for each file.
_KINDS = {stat.S_IFREG: _FILE, stat.S_IFDIR: _FOLDER, stat.S_IFLNK: _LINK}
_MAX_PATH_BYTES = 1023
"""The longest path that every system takes in one call."""
_CACHE_TAG, _CACHE_MARK = b"/CACHEDIR.TAG", b"Signature: 8a477f597d28d172789f06886806bc55"
"""The file that marks a cache, and how it starts, by the Cache Directory Tagging Specification."""
_OPEN_FLAGS = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
_Value = TypeVar("_Value")


class Problem(StrEnum):
    """The reasons for leaving something out that `put` and `sync` treat differently."""

    OWN = "it is part of the array itself"
    INSIDE_OWN = "it lies in the array's folder, in one of its drives or in its mount"
    SPECIAL = "it is not a file, a folder or a link"
    GONE = "it was removed before it could be read"
    EXCLUDED = "it is given as a source, and --exclude matches it"


class Skipped(Struct, frozen=True):
    """Something that was left out, and why."""

    name: str
    reason: str


class Disk(Struct, frozen=True):
    """The top folder of what a source has on one filesystem, as the walk found it."""

    path: bytes
    device: int
    inode: int
    is_mount_point: bool

    def check(self) -> None:
        """Raise `OSError` unless the path still leads to that folder."""
        with suppress(FileNotFoundError):
            status = _at(os.stat, self.path)
            if (status.st_dev, status.st_ino) == (self.device, self.inode):
                return
        raise OSError(errno.ENODEV, f"{shown(self.path)} was unmounted or removed while it was being read")


class Source(Struct, frozen=True, gc=False):
    """Something to store under `name`. With a `problem`, it cannot be."""

    path: bytes
    name: bytes
    kind: Kind = Kind.FILE
    problem: str = ""
    disk: Disk | None = None

    def lstat(self) -> os.stat_result:
        """Return its status."""
        status = self._call(os.lstat)
        self.check_disk(status)
        return status

    def readlink(self) -> bytes:
        """Return a link's target."""
        target: bytes = self._call(os.readlink)
        return target

    def open(self) -> int:
        """Open it to read. If a link or a FIFO has taken its place, this neither follows that nor hangs."""
        try:
            return os.open(self.path, _OPEN_FLAGS)  # The usual case, with no more calls than it needs.
        except OSError:
            return self._call(os.open, _OPEN_FLAGS)

    def is_absent(self) -> bool:
        """Return whether nothing is at its path, as opposed to something that cannot be looked at."""
        try:
            self.lstat()
        except OSError as error:
            return isinstance(error, FileNotFoundError)
        return False

    def check_disk(self, status: os.stat_result) -> None:
        """Raise `OSError` if this status is of something that an unmounted disk had been hiding."""
        if self.disk and self.disk.device != status.st_dev:
            self.disk.check()

    def _call(self, function: Callable[..., _Value], *arguments: Any) -> _Value:
        try:
            return _at(function, self.path, *arguments)
        except FileNotFoundError:
            if self.disk:
                self.disk.check()
            raise


def _at(function: Callable[..., _Value], path: bytes, *arguments: Any) -> _Value:
    """Call a function of `os` on a path of any length, by opening folders along the way."""
    if len(path) <= _MAX_PATH_BYTES:
        return function(path, *arguments)
    with ExitStack() as opened:
        folder = None
        while len(path) > _MAX_PATH_BYTES and (cut := path.rfind(b"/", 1, _MAX_PATH_BYTES)) > 0:
            folder = os.open(path[:cut], getattr(os, "O_PATH", os.O_RDONLY), dir_fd=folder)
            opened.callback(os.close, folder)
            path = path[cut:].lstrip(b"/")
        return function(path, *arguments, dir_fd=folder)


class Root(NamedTuple):
    """A path that the user gave. The empty `name` puts a folder's contents at the top of the array."""

    path: bytes
    name: bytes

    def locate(self, name: bytes) -> Source:
        """Return where a stored name, which is this source's or below it, would be in this source."""
        below = name.removeprefix(self.name).lstrip(b"/")
        return Source(os.path.join(self.path, below) if below else self.path, name)

    def kind(self) -> Kind | None:
        """Return what it is now, or refuse if it is not there."""
        try:
            return _KINDS.get(stat.S_IFMT(os.lstat(self.path).st_mode))
        except OSError as error:
            raise _cannot_store(self.path, reason(error)) from None


def _cannot_store(path: bytes, why: str) -> StoreError:
    return StoreError(f"cannot store {shown(path)}: {why}. Nothing was stored.")


def _root(path: bytes, as_name: Name | None) -> Root:
    name = os.path.basename(path.rstrip(b"/")) if as_name is None else names.checked(as_name)
    root = Root(path, b"" if name in (b".", b"..") else name)
    if root.kind() is Kind.LINK:
        if os.path.exists(path) and stat.S_IFMT(os.stat(path).st_mode) not in _KINDS:
            raise BadArgument(f"{shown(path)} is a pipe or a device. To store a stream, give put - instead.")
        log.warning(f"{shown(path)} is a symbolic link: the link is stored, not what it points to")
    return root


FolderCheck = Callable[[Source, bool], str]
"""Is given a folder and whether all in it is absent or excluded. A problem keeps the walk out of it."""
_Excludes = Callable[[bytes, bool], bool]


class Sources:
    """The paths that one command was given. Nothing is listed before `walk`, which belongs under the lock."""

    def __init__(
        self,
        paths: Iterable[Name],
        as_name: Name | None = None,
        exclude: Iterable[str] = (),
        exclude_from: Iterable[Name] = (),
        exclude_caches: bool = False,
        one_file_system: bool = False,
    ) -> None:
        self.exclude_caches, self.one_file_system = exclude_caches, one_file_system
        given = list(map(names.encoded, [paths] if isinstance(paths, str | bytes | os.PathLike) else paths))
        if as_name is not None and len(given) != 1:
            raise BadArgument(f"one name cannot serve {len(given)} sources: give --as with a single source")
        self.roots = [_root(path, as_name) for path in given]
        self._patterns = PatternList(exclude, exclude_from)

    def walk(self, state: ArrayState | None, check: FolderCheck = lambda *_: "") -> Iterator[Source]:
        """Return all that is not excluded, each folder before what is in it. No link is followed.

        It refuses at once if a source is missing, or if two would be stored under one name.
        """
        walker = _Walker(self, state, check)
        tops: dict[bytes, tuple[Source, _Excludes]] = {}
        for root in self.roots:
            kind = root.kind()
            top, excludes = self._top(root, kind, walker.is_own), self._excludes(root, kind)
            found = [top]
            if not root.name and not top.problem:
                top, found = walker.visit(top, excludes)
            is_only_own = top.problem in (Problem.OWN, Problem.INSIDE_OWN) and len(self.roots) == 1
            if is_only_own or (top.problem and not root.name):
                raise _cannot_store(root.path, top.problem)
            for each in found:
                if each.name in tops:
                    raise StoreError(
                        f"{shown(tops[each.name][0].path)} and {shown(each.path)} would both be stored as "
                        f"{shown(each.name)}. Store one of them apart, with --as."
                    )
                tops[each.name] = each, excludes
        return walker.walk(tops.values())

    def _top(self, root: Root, kind: Kind | None, is_own: FolderTest) -> Source:
        top = Source(root.path, root.name, kind or Kind.FILE, "" if kind is not None else Problem.SPECIAL)
        real = real_path(root.path)
        for depth, folder in reversed(list(enumerate(names.lineage(real)))):
            with suppress(OSError):
                status = os.lstat(folder or b"/")
                if is_own(folder or b"/", status) and not stat.S_ISLNK(status.st_mode):
                    return replace(top, problem=Problem.INSIDE_OWN if depth else Problem.OWN)
        # Patterns that come with one folder are meant for what is in it.
        if root.name and (kind is not Kind.FOLDER or len(self.roots) > 1):
            folders = [os.path.dirname(each) for each in (os.path.abspath(root.path), real)]
            if self._patterns.matcher(b"", folders)(os.path.basename(real), kind is Kind.FOLDER):
                return replace(top, problem=Problem.EXCLUDED)
        if kind is Kind.FOLDER:
            status = top.lstat()
            disk = Disk(root.path, status.st_dev, status.st_ino, mounts.is_mount_point(real))
            return replace(top, disk=disk)
        return top

    def _excludes(self, root: Root, kind: Kind | None) -> _Excludes:
        if kind is not Kind.FOLDER:
            return lambda name, is_folder: False
        paths = os.path.abspath(root.path), real_path(root.path)
        return self._patterns.matcher(root.name, paths, os.path.lexists(os.path.join(root.path, root.name)))

    def total_bytes(self, state: ArrayState) -> int:
        """Return the size of all the files, for a progress bar."""
        total = 0
        for source in self.walk(state):
            if source.kind is Kind.FILE and not source.problem:
                with suppress(OSError):
                    total += source.lstat().st_size
        return total

    def warn(self) -> None:
        """Name each pattern that has matched nothing."""
        for pattern in self._patterns.unmatched:
            log.warning(f"--exclude '{plain(pattern)}' matched nothing")


class _Walker:
    def __init__(self, sources: Sources, state: ArrayState | None, check: FolderCheck) -> None:
        self._sources, self._roots = sources, set(sources.roots)
        self._state, self._check, self.is_own = state, check, own_folder_test(state)
        self._mount_names = {os.fsencode(os.path.basename(mount.point)) for mount in mounts.mount_table()}

    def walk(self, tops: Iterable[tuple[Source, _Excludes]]) -> Iterator[Source]:
        for top, excludes in tops:
            stack = [top]
            while stack:
                source = stack.pop()
                if source.kind is _FOLDER and not source.problem:
                    source, children = self.visit(source, excludes)
                    stack += reversed(children)
                yield source

    def visit(self, folder: Source, excludes: _Excludes) -> tuple[Source, list[Source]]:
        """Return a folder with its disk and any problem, and what is in it."""
        try:
            status, stops = folder.lstat(), False
            if folder.disk and self._is_inner_mount_point(folder, status):
                stops = self._sources.one_file_system and status.st_dev != folder.disk.device
                folder = replace(folder, disk=Disk(folder.path, status.st_dev, status.st_ino, True))
                self.is_own = own_folder_test(self._state)  # It may have been mounted since the walk began.
            if self.is_own(folder.path, status):
                problem: str = Problem.OWN
            elif not (problem := (folder.name and names.fault_in(folder.name)) or ""):
                children = [] if stops else self._contents(folder, excludes)
                if not (problem := self._check(folder, not (children or stops))):
                    return folder, children
        except OSError as error:
            problem = Problem.GONE if isinstance(error, FileNotFoundError) else reason(error)
        return replace(folder, problem=problem), []

    def _contents(self, folder: Source, excludes: _Excludes) -> list[Source]:
        """Of a cache only its tag is kept, as by `tar`, so that the restored folder is known as one too."""
        if self._sources.exclude_caches and (folder.path, folder.name) not in self._roots:
            tag = Source(folder.path + _CACHE_TAG, folder.name + _CACHE_TAG, disk=folder.disk)
            with suppress(OSError):
                if stat.S_ISREG(tag.lstat().st_mode):
                    with open(tag.open(), "rb") as file:
                        if file.read(len(_CACHE_MARK)) == _CACHE_MARK:
                            return [] if excludes(tag.name, False) else [tag]
        return _children(folder, excludes)

    def _is_inner_mount_point(self, folder: Source, status: os.stat_result) -> bool:
        """Asking the kernel is slow, so only a folder on another device, or with a mount's name, is asked."""
        if folder.disk is None or folder.disk.path == folder.path:
            return False
        may_be = status.st_dev != folder.disk.device or os.path.basename(folder.path) in self._mount_names
        return may_be and mounts.is_mount_point(folder.path)


def _children(folder: Source, excludes: _Excludes) -> list[Source]:
    paths, prefix = os.path.join(folder.path, b""), folder.name + b"/" if folder.name else b""
    children = []
    with ExitStack() as opened:
        opened.callback(os.close, descriptor := folder.open())
        for entry in opened.enter_context(os.scandir(descriptor)):
            part, kind, problem = os.fsencode(entry.name), _FILE, ""
            if not entry.is_file(follow_symlinks=False):
                kind = (
                    _FOLDER if entry.is_dir(follow_symlinks=False) else _LINK if entry.is_symlink() else _FILE
                )
                problem = Problem.SPECIAL if kind is _FILE else ""
            if not excludes(name := prefix + part, kind is _FOLDER):
                children.append(Source(paths + part, name, kind, problem, folder.disk))
    if folder.disk:
        folder.disk.check()  # Otherwise that may have been the bare mount point.
    return sorted(children, key=attrgetter("name"))
