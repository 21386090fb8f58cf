"""The folders that `get` writes in, each opened relative to its parent so that no symlink is followed.

A folder gets its stored mode and time at the end, when nothing more goes into it. Until then it has the
sticky bit as a mark, so that after a kill the next run can tell it from a folder of the user's own.
"""

import os
import stat
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from entangle.format.records import Entry, Kind
from entangle.names.attributes import Restorer
from entangle.names.names import shown
from entangle.restore import part_files
from entangle.restore.spellings import Spellings

_UNFINISHED = stat.S_ISVTX | stat.S_IRWXU
_INTO_ARRAY = "it would go into the array itself"


def _working_mode(mode: int) -> int:
    """Return the mode that lets us fill a folder, and opens it to nobody else."""
    return mode if mode & stat.S_IRWXU == stat.S_IRWXU else mode | _UNFINISHED


def _is_unfinished(mode: int, stored_mode: int) -> bool:
    return mode != stored_mode and (mode & ~stat.S_ISGID == _UNFINISHED or mode == _working_mode(stored_mode))


def _open(path: bytes, outer: int | None = None) -> int:
    flags = os.O_DIRECTORY | (0 if outer is None else os.O_NOFOLLOW)
    try:
        return os.open(path, flags | os.O_RDONLY, dir_fd=outer)
    except PermissionError:  # A drop box may be written to, though not listed.
        return os.open(path, flags | getattr(os, "O_PATH", os.O_RDONLY), dir_fd=outer)


def _join(folder: bytes, leaf: bytes) -> bytes:
    return folder + b"/" + leaf if folder else leaf


@dataclass
class _Folder:
    name: bytes
    on_disk: bytes
    """The same as `name`, unless the disk ignores letter case and has the folder in another spelling."""
    clash: str | None = None
    spellings: Spellings = field(default_factory=Spellings)


class TargetFolders:
    """A cursor in the tree below `root`.

    `stored` looks a name up in the array, `is_chosen` says whether this run restores it, and `own` has the
    device and inode of the array's own folders.
    """

    def __init__(
        self,
        root: bytes,
        force: bool,
        own: set[tuple[int, int]],
        stored: Callable[[bytes], Entry | None],
        is_chosen: Callable[[bytes], bool],
        restorer: Restorer,
    ) -> None:
        os.makedirs(root, exist_ok=True)
        self._force, self._own, self._restorer = force, own, restorer
        self._stored, self._is_chosen = stored, is_chosen
        self._root = _open(root)
        self._descriptor = os.dup(self._root)
        self._entered: bytes | None = None
        self._path = [_Folder(b"", b"")]
        self._aliases: dict[bytes, bytes] = {}
        """The stored name that went to each path on the disk, where the two are spelled differently."""
        self._to_finish: dict[bytes, tuple[int, int | None]] = {}
        self._remove_part_files(self._root, self._path[0])

    def enter(self, folder: bytes, entry: Entry | None = None) -> int:
        """Return a descriptor of a folder, making it if need be. It is good until the next call."""
        if folder != self._entered:
            self._entered = None
            self._move_to(os.dup(self._root))
            parts = folder.split(b"/") if folder else []
            self._refuse_own()
            for depth, part in enumerate(parts, 1):
                name = _join(self._path[depth - 1].name, part)
                if depth < len(self._path) and self._path[depth].name == name:
                    self._move_to(_open(part, self._descriptor))
                else:
                    del self._path[depth:]
                    self._descend(part, name, entry if entry and name == folder else self._stored(name))
                self._refuse_own()
            del self._path[len(parts) + 1 :]
            part_files.hold(self._descriptor)
            self._entered = folder
        return self._descriptor

    def add(self, name: bytes, entry: Entry) -> None:
        """Make a stored folder. One that exists gets the stored mode and time only by force."""
        descriptor = self.enter(name, entry)
        if clash := self._path[-1].clash:
            raise FileExistsError(f"{clash}, so the two folders are merged")
        if self._force and self._to_finish.get(name) != (entry.mode, entry.mtime_ns):
            self._to_finish[name] = entry.mode, entry.mtime_ns
            with suppress(OSError):  # A refusal is reported when the folder is finished.
                os.chmod(descriptor, _working_mode(entry.mode))

    def claim(self, leaf: bytes) -> bool:
        """Return whether the folder entered has this name. Raise if it belongs to another stored name."""
        exists = os.access(leaf, os.F_OK, dir_fd=self._descriptor, follow_symlinks=False)
        if clash := self._place(leaf, exists)[1]:
            raise FileExistsError(clash)
        return exists

    def _place(self, leaf: bytes, exists: bool) -> tuple[bytes, str | None]:
        """Return a name's path on the disk, and what else of this run goes there, as a message."""
        folder = self._path[-1]
        name = _join(folder.name, leaf)
        if not exists:
            folder.spellings.add(leaf)
        listed = folder.spellings.of(self._descriptor, leaf) if exists else leaf
        if listed is None:
            return name, "this disk takes its name for that of another file"
        on_disk = _join(folder.on_disk, listed)
        if on_disk != name:
            is_taken = exists and self._is_chosen(on_disk) and self._stored(on_disk) is not None
            holder = on_disk if is_taken else self._aliases.setdefault(on_disk, name)
            if exists and holder != name:
                return on_disk, f"this disk cannot tell its name from {shown(holder)}"
            self._aliases[_join(folder.on_disk, leaf)] = name  # Some disks respell a file that is replaced.
        return on_disk, None

    def _move_to(self, descriptor: int) -> None:
        os.close(self._descriptor)
        self._descriptor = descriptor

    def _is_own(self, status: os.stat_result) -> bool:
        return (status.st_dev, status.st_ino) in self._own

    def _refuse_own(self) -> None:
        if self._is_own(os.fstat(self._descriptor)):
            raise PermissionError(_INTO_ARRAY)

    def _descend(self, part: bytes, name: bytes, entry: Entry | None) -> None:
        outer = self._descriptor
        entry = entry if entry and entry.kind is Kind.FOLDER else None
        try:
            status = os.lstat(part, dir_fd=outer)
        except FileNotFoundError:
            status = None
        folder = _Folder(name, *self._place(part, status is not None))
        if status is not None and not stat.S_ISDIR(status.st_mode):
            if folder.clash or not self._force:
                raise FileExistsError(
                    folder.clash or f"{shown(name)} exists, and is not a folder; --force replaces it"
                )
            os.unlink(part, dir_fd=outer)
            status = None
        if status is None:
            os.mkdir(part, _UNFINISHED if entry else 0o777, dir_fd=outer)
            if entry:
                self._to_finish[name] = entry.mode, entry.mtime_ns
        elif self._is_own(status):
            raise PermissionError(_INTO_ARRAY)
        elif name not in self._to_finish and not folder.clash:
            self._reuse_existing(part, name, status, entry)
        self._move_to(_open(part, outer))
        self._path.append(folder)
        if status is not None:
            self._remove_part_files(self._descriptor, folder)

    def _reuse_existing(self, part: bytes, name: bytes, status: os.stat_result, entry: Entry | None) -> None:
        """Make an existing folder of ours writable, and decide how it is to be left."""
        mode, is_ours = stat.S_IMODE(status.st_mode), status.st_uid == os.geteuid()
        if entry and _is_unfinished(mode, entry.mode):
            self._to_finish[name] = entry.mode, entry.mtime_ns
        elif entry and is_ours and status.st_mtime_ns == entry.mtime_ns:  # An earlier run restored it.
            self._to_finish[name] = mode, entry.mtime_ns
        if is_ours and _working_mode(mode) != mode:
            with suppress(OSError, ValueError, NotImplementedError):  # Each file in it reports the error.
                os.chmod(part, _working_mode(mode), dir_fd=self._descriptor, follow_symlinks=False)
                self._to_finish.setdefault(name, (mode, None))

    def _remove_part_files(self, descriptor: int, folder: _Folder) -> None:
        """Remove what a killed run left in a folder."""
        folder.spellings.read(descriptor)
        parts = filter(part_files.is_part, folder.spellings.names)
        part_files.remove_abandoned(
            descriptor, [part for part in parts if self._stored(_join(folder.name, part)) is None]
        )

    def close(self) -> None:
        """Give the folders their modes and times, innermost first."""
        try:
            for name, (mode, mtime_ns) in sorted(self._to_finish.items(), reverse=True):
                try:
                    self._move_to(os.dup(self._root))
                    for part in name.split(b"/"):
                        self._move_to(_open(part, self._descriptor))
                    self._restorer.restore(self._descriptor, name, mode, mtime_ns)
                except OSError as error:
                    self._restorer.refused("mode and time", name, error)
        finally:
            os.close(self._descriptor)
            os.close(self._root)
