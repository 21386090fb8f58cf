"""A drive that is a folder.

A path is not a drive: a disk can be unmounted or swapped between any two calls. So while a folder is locked,
each call opens it, checks that it is still the folder that was locked, and works relative to that descriptor.
"""

import errno
import fcntl
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress

from msgspec import Struct

from entangle.drives.base import Buffer, Drive, Lock, Upload
from entangle.drives.disk_space import DiskSpace
from entangle.drives.folder.ownership import Ownership
from entangle.drives.folder.transfers import (
    flush,
    flush_folder,
    flush_names,
    read_all,
    read_direct,
    suits_direct,
    write_all,
)
from entangle.drives.listing import Listing

_WRITE_BACK_BYTES = 4 << 20
_NOT_OURS = frozenset({"lost+found", "System Volume Information", "$RECYCLE.BIN"})


class _Pin(Struct):
    """The device and inode of the folder that a drive's calls must reach, for as long as this `is_held`."""

    identity: tuple[int, int]
    is_held: bool = True


def _identity(descriptor: int) -> tuple[int, int]:
    status = os.fstat(descriptor)
    return status.st_dev, status.st_ino


def _refuse_if_released(pin: _Pin | None) -> None:
    if pin is not None and not pin.is_held:
        raise OSError(errno.ENOLCK, "the lock was given up while this write hung")


class _FileUpload(Upload):
    """A part file, which `finish` renames. `abort` closes it and its folder, and deletes it if it is left."""

    def __init__(self, drive: "FolderDrive", name: str) -> None:
        self._name, self._pin = name, drive._pin
        self._part = f"{name}.{os.urandom(4).hex()}.part"
        self._written_bytes = self._sent_bytes = 0
        self._direct_flag = getattr(os, "O_DIRECT", 0)
        with ExitStack() as undo:
            self._folder = drive._open_folder()
            undo.callback(os.close, self._folder)
            # It may hold anyone's private files, so it is private unless the array has been opened up.
            file = os.open(self._part, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=self._folder)
            # A failure to delete it must not hide the one that ended the upload. The next writer tidies up.
            undo.callback(_delete_if_possible, self._part, self._folder)
            undo.callback(os.close, file)
            if drive.ownership is not None:
                drive.ownership.apply(file, self._folder, drive.address)
            self._undo = undo.pop_all()
        self._descriptor: int | None = file

    def _open(self) -> int:
        if self._descriptor is None:
            raise OSError(errno.EBADF, "the upload has ended")
        return self._descriptor

    def write(self, chunks: Sequence[Buffer]) -> None:
        if self._write_direct(chunks):
            return
        write_all(self._open(), chunks)
        self._written_bytes += sum(map(len, chunks))
        unsent_bytes = self._written_bytes - self._sent_bytes
        if unsent_bytes >= _WRITE_BACK_BYTES and hasattr(os, "posix_fadvise"):
            # This starts write-back without waiting for it, so the disk works while we code.
            os.posix_fadvise(self._open(), self._sent_bytes, unsent_bytes, os.POSIX_FADV_DONTNEED)
            self._sent_bytes = self._written_bytes

    def _write_direct(self, chunks: Sequence[Buffer]) -> bool:
        """Write big, aligned chunks with direct I/O: copying to the page cache is the main cost of `put`."""
        size_bytes = sum(map(len, chunks))
        if not (self._direct_flag and suits_direct(self._written_bytes, chunks)):
            return False
        descriptor = self._open()
        try:
            fcntl.fcntl(descriptor, fcntl.F_SETFL, self._direct_flag)
            write_all(descriptor, chunks)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
            self._direct_flag = 0  # The filesystem or the buffers do not allow it.
            os.lseek(descriptor, self._written_bytes, os.SEEK_SET)
            return False
        finally:
            fcntl.fcntl(descriptor, fcntl.F_SETFL, 0)
        self._written_bytes = self._sent_bytes = self._written_bytes + size_bytes
        return True

    def finish(self) -> None:
        try:
            flush(self._open())
            _refuse_if_released(self._pin)
            os.replace(self._part, self._name, src_dir_fd=self._folder, dst_dir_fd=self._folder)
        finally:
            self.abort()  # Never retry a failed fsync: a second one could succeed with the bytes lost.

    def abort(self) -> None:
        self._descriptor = None
        self._undo.close()


def _delete_if_possible(name: str, folder: int) -> None:
    with suppress(OSError):
        os.unlink(name, dir_fd=folder)


class _FolderLock(Lock):
    # A write looks at its lock just before it renames or deletes. If it hangs in that very step, it holds
    # the system's own lock on the folder, so the next writer's changes still come after it.
    fences_late_writes = True

    def __init__(self, descriptor: int, pin: _Pin) -> None:
        self._descriptor, self._pin = descriptor, pin  # While it is open, its inode cannot be reused.

    def release(self) -> None:
        self._pin.is_held = False
        with suppress(OSError):
            fcntl.flock(self._descriptor, fcntl.LOCK_UN)  # A forked child may share the descriptor.
        with suppress(OSError):
            os.close(self._descriptor)


class FolderDrive(Drive):
    """Each object is a file in the folder. The lock is a flock on the folder, so it dies with its holder."""

    def __init__(self, path: str, ownership: Ownership | None = None) -> None:
        self.address, self.ownership = os.path.abspath(path), ownership
        self._last_pin: _Pin | None = None
        self._evicted = ""  # The object that a scrub is reading from the medium.

    @property
    def _pin(self) -> _Pin | None:
        return pin if (pin := self._last_pin) and pin.is_held else None

    def _open_folder(self) -> int:
        pin = self._pin
        try:
            folder = os.open(self.address, os.O_RDONLY | os.O_DIRECTORY)
        except (FileNotFoundError, NotADirectoryError):
            if pin is None:
                raise
        else:
            try:
                if pin is None or pin.identity == _identity(folder):
                    return folder
            except OSError:
                os.close(folder)
                raise
            os.close(folder)
        raise ConnectionError("it was unmounted, moved or swapped while in use")

    @contextmanager
    def _folder(self) -> Iterator[int]:
        folder = self._open_folder()
        try:
            yield folder
        finally:
            os.close(folder)

    @contextmanager
    def pinned(self) -> Iterator["FolderDrive"]:
        """Yield a drive whose calls reach the folder that is at this path now, or fail. It takes no lock."""
        with self._folder() as folder:
            drive = FolderDrive(self.address, self.ownership)
            drive._last_pin = _Pin(_identity(folder))
            yield drive

    def _open_object(self, name: str) -> int:
        flags = os.O_RDONLY | os.O_NONBLOCK  # A FIFO must not hang us.
        if self._pin is None:
            return os.open(f"{self.address}/{name}", flags)
        with self._folder() as folder:
            return os.open(name, flags, dir_fd=folder)

    def create(self, name: str, replace: bool = False) -> Upload:
        if not replace and self.exists(name):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), f"{self.address}/{name}")
        return _FileUpload(self, name)

    def read(self, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        descriptor = self._open_object(name)
        try:
            if name == self._evicted and (got_bytes := read_direct(descriptor, offset, buffers)):
                return got_bytes
            return read_all(descriptor, offset, buffers)
        finally:
            os.close(descriptor)

    def exists(self, name: str) -> bool:
        try:
            with self._folder() as folder:
                os.lstat(name, dir_fd=folder)
        except (FileNotFoundError, NotADirectoryError):
            return False
        return True

    def list(self) -> Mapping[str, int]:
        sizes = Listing()
        with self._folder() as folder, os.scandir(folder) as entries:
            for entry in entries:
                if entry.name not in _NOT_OURS and not entry.name.startswith("."):
                    with suppress(FileNotFoundError):  # A writer may be at work.
                        sizes[entry.name] = entry.stat().st_size
        return sizes

    def delete(self, name: str) -> None:
        pin = self._pin
        with suppress(FileNotFoundError), self._folder() as folder:
            _refuse_if_released(pin)
            os.unlink(name, dir_fd=folder)

    def sync(self) -> None:
        with self._folder() as folder:
            flush_names(folder)

    def lock(self) -> Lock | None:
        descriptor = self._open_folder()
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._last_pin = _Pin(_identity(descriptor))
        except OSError as error:
            os.close(descriptor)
            if isinstance(error, BlockingIOError):
                return None
            raise
        return _FolderLock(descriptor, self._last_pin)

    def evict(self, name: str) -> None:
        self._evicted = name
        if hasattr(os, "posix_fadvise"):
            with suppress(OSError):  # The read that follows will meet the same trouble.
                descriptor = self._open_object(name)
                try:
                    os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
                finally:
                    os.close(descriptor)

    def check_writable(self) -> None:
        with self._folder() as folder:
            if os.fstatvfs(folder).f_flag & os.ST_RDONLY:
                raise OSError(errno.EROFS, os.strerror(errno.EROFS))
            if not os.access(".", os.W_OK | os.X_OK, dir_fd=folder, effective_ids=True):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    def prepare(self) -> None:
        if not os.path.isdir(self.address):
            parent = os.path.dirname(self.address)
            FolderDrive(parent, self.ownership).prepare()
            os.mkdir(self.address)
            if self.ownership is not None:
                folder = os.open(self.address, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
                try:
                    self.ownership.apply(folder, folder, self.address)
                finally:
                    os.close(folder)
            flush_folder(parent)

    def space(self) -> DiskSpace:
        from entangle.drives.folder import filesystem  # Reading does without it.

        return filesystem.measure(filesystem.nearest_existing(self.address))
