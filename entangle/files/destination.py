"""The folder that `get` writes to. Nothing is written outside it, and no real name holds part of a file."""

import errno
import os
import stat
from collections.abc import Iterable
from contextlib import suppress

from entangle.drives.folder import flush, write_all
from entangle.files.names import shown
from entangle.format.records import Entry, Kind

_FOLDER_FLAGS = os.O_RDONLY | os.O_DIRECTORY


def _set_mode(descriptor: int, mode: int) -> None:
    try:
        os.chmod(descriptor, mode)
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOTSUP):  # FAT and some shares have no modes.
            raise


class Destination:
    """Reaches every name through open folders, so that no link can lead it astray."""

    def __init__(self, root: str | os.PathLike[str], force: bool, own: set[tuple[int, int]]) -> None:
        os.makedirs(root, exist_ok=True)
        self._force, self._own = force, own
        self._root = os.open(root, _FOLDER_FLAGS)
        self._folder, self._descriptor = b"", os.dup(self._root)
        self._is_own = self._owned(self._root)
        self._part = f".entangle-{os.urandom(8).hex()}.part".encode()
        self._made: set[bytes] = set()
        self._folders: list[tuple[bytes, Entry]] = []

    def _enter(self, folder: bytes) -> int:
        """Return a descriptor of a folder, making it if need be. It is good until the next call."""
        if folder != self._folder:
            descriptor, reached = os.dup(self._root), b""
            for part in folder.split(b"/") if folder else []:
                reached += b"/" + part if reached else part
                try:
                    if self._owned(descriptor):
                        raise PermissionError("it would go into the array itself")
                    inner = self._descend(descriptor, part, reached)
                finally:
                    os.close(descriptor)
                descriptor = inner
            os.close(self._descriptor)
            self._folder, self._descriptor = folder, descriptor
            self._is_own = self._owned(descriptor)
        if self._is_own:
            raise PermissionError("it would go into the array itself")
        return self._descriptor

    def _owned(self, descriptor: int) -> bool:
        status = os.fstat(descriptor)
        return (status.st_dev, status.st_ino) in self._own

    def _descend(self, outer: int, part: bytes, name: bytes) -> int:
        try:
            return os.open(part, _FOLDER_FLAGS | os.O_NOFOLLOW, dir_fd=outer)
        except FileNotFoundError:
            pass
        except OSError as error:
            if error.errno not in (errno.ENOTDIR, errno.ELOOP):
                raise
            if not self._force:
                raise FileExistsError(
                    f"{shown(name)} exists, and is not a folder; --force replaces it"
                ) from None
            os.unlink(part, dir_fd=outer)
        os.mkdir(part, dir_fd=outer)
        self._made.add(name)
        return os.open(part, _FOLDER_FLAGS | os.O_NOFOLLOW, dir_fd=outer)

    def add_folder(self, name: bytes, entry: Entry) -> None:
        """Make a folder. It gets its mode and time at the end, when nothing more goes into it."""
        descriptor = self._enter(name)
        if self._force or name in self._made:
            _set_mode(descriptor, entry.mode | stat.S_IRWXU)  # Private from the start, yet open to us.
            self._folders.append((name, entry))

    def add(self, name: bytes, entry: Entry, chunks: Iterable[memoryview]) -> None:
        """Write a file or a link."""
        folder, _, leaf = name.rpartition(b"/")
        where = self._enter(folder)
        # Even a new folder may have the name, where the filesystem ignores letter case.
        replaces = os.access(leaf, os.F_OK, dir_fd=where, follow_symlinks=False)
        if replaces and not self._force:
            raise FileExistsError("it exists; --force replaces it")
        times = entry.mtime_ns, entry.mtime_ns
        try:
            if entry.kind is Kind.LINK:
                os.symlink(entry.target, self._part, dir_fd=where)
                os.utime(self._part, ns=times, dir_fd=where, follow_symlinks=False)
            else:
                descriptor = os.open(self._part, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=where)
                try:
                    for chunk in chunks:
                        write_all(descriptor, [chunk])
                    _set_mode(descriptor, entry.mode)
                    os.utime(descriptor, ns=times)
                    if replaces:
                        flush(descriptor)
                finally:
                    os.close(descriptor)
            os.rename(self._part, leaf, src_dir_fd=where, dst_dir_fd=where)
        except BaseException:
            with suppress(OSError):
                os.unlink(self._part, dir_fd=where)
            raise

    def close(self) -> None:
        """Give the folders their modes and times, innermost first."""
        try:
            for name, entry in reversed(self._folders):
                descriptor = self._enter(name)
                os.utime(descriptor, ns=(entry.mtime_ns, entry.mtime_ns))
                _set_mode(descriptor, entry.mode)
        finally:
            os.close(self._descriptor)
            os.close(self._root)
