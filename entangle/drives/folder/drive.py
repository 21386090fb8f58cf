"""A drive that is a folder.

A path is not a drive: a disk can be unmounted or swapped between any two calls. So while a folder is locked,
each call opens it, checks that it is still the folder that was locked, and works relative to that descriptor.
"""

import errno
import fcntl
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from entangle.drives.base import Buffer, Drive, Lock, Upload
from entangle.drives.folder import filesystem
from entangle.drives.folder.ownership import Ownership
from entangle.drives.listing import Listing

_PAGE_BYTES = 4 << 10
_DIRECT_BYTES = 256 << 10
_WRITE_BACK_BYTES = 4 << 20
_MOST_BUFFERS = 512  # Systems cap the buffers of one call, commonly at 1,024.
_UNSUPPORTED = frozenset({errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS})
_NOT_OURS = frozenset({"lost+found", "System Volume Information", "$RECYCLE.BIN"})


def flush(descriptor: int) -> None:
    """Put a file or folder on stable storage. On macOS plain fsync stops at the disk's cache."""
    if sys.platform == "darwin":
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
    os.fsync(descriptor)


def _flush_names(folder: int) -> None:
    try:
        flush(folder)
    except OSError as error:
        # Some network and FUSE filesystems cannot sync a folder. There it is up to their server.
        if error.errno not in _UNSUPPORTED:
            raise


def flush_folder(path: str) -> None:
    """Put a folder's names on stable storage."""
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        _flush_names(descriptor)
    finally:
        os.close(descriptor)


def write_all(descriptor: int, chunks: Sequence[Buffer]) -> None:
    """Write every byte, however the system splits the work."""
    rest = list(chunks)
    while rest:
        rest = _skip_bytes(rest, os.writev(descriptor, rest[:_MOST_BUFFERS]))


def _read_all(descriptor: int, offset: int, buffers: Sequence[Buffer]) -> int:
    total_bytes, rest = 0, list(buffers)
    while rest and (got := os.preadv(descriptor, rest[:_MOST_BUFFERS], offset + total_bytes)):
        total_bytes += got
        rest = _skip_bytes(rest, got)
    return total_bytes


def _suits_direct(offset: int, buffers: Sequence[Buffer]) -> bool:
    """Return whether a transfer is big and aligned enough to go past the page cache."""
    sizes = list(map(len, buffers))
    return sum(sizes) >= _DIRECT_BYTES and not any(size % _PAGE_BYTES for size in (offset, *sizes))


def _read_direct(descriptor: int, offset: int, buffers: Sequence[Buffer]) -> int:
    """Read past the page cache, which saves a copy. Return 0 where that cannot be done."""
    if not _suits_direct(offset, buffers):
        return 0
    try:
        fcntl.fcntl(descriptor, fcntl.F_SETFL, getattr(os, "O_DIRECT", 0))
        return _read_all(descriptor, offset, buffers)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        fcntl.fcntl(descriptor, fcntl.F_SETFL, 0)
        return 0


def _skip_bytes(buffers: Sequence[Buffer], done_bytes: int) -> list[Buffer]:
    for index, buffer in enumerate(buffers):
        if done_bytes < len(buffer):
            return [memoryview(buffer)[done_bytes:], *buffers[index + 1 :]]
        done_bytes -= len(buffer)
    return []


class _FileUpload(Upload):
    """It owns `folder`, a descriptor of the drive's folder, and closes it when it ends."""

    def __init__(self, folder: int, name: str, lock: "_FolderLock | None") -> None:
        self._folder, self._name, self._lock = folder, name, lock
        self._part = f"{name}.{os.urandom(4).hex()}.part"
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        self._descriptor: int | None = os.open(self._part, flags, 0o666, dir_fd=folder)
        self._written_bytes = self._sent_bytes = 0
        self._direct_flag = getattr(os, "O_DIRECT", 0)

    def share(self, ownership: Ownership, address: str) -> None:
        ownership.apply(self._open(), self._folder, address)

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
        if not (self._direct_flag and _suits_direct(self._written_bytes, chunks)):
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
            _refuse_if_released(self._lock)
            os.replace(self._part, self._name, src_dir_fd=self._folder, dst_dir_fd=self._folder)
        finally:
            self.abort()  # Never retry a failed fsync: a second one could succeed with the bytes lost.

    def abort(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            try:
                os.close(descriptor)
                # A failure here must not hide the one that ended the upload. The next writer tidies up.
                with suppress(OSError):
                    os.unlink(self._part, dir_fd=self._folder)
            finally:
                os.close(self._folder)


class _FolderLock(Lock):
    # A write looks at its lock just before it renames or deletes. If it hangs in that very step, it holds
    # the system's own lock on the folder, so the next writer's changes still come after it.
    fences_late_writes = True

    def __init__(self, descriptor: int, unpin: Callable[[], None]) -> None:
        self._descriptor, self._unpin, self.is_held = descriptor, unpin, True

    def release(self) -> None:
        self.is_held = False
        self._unpin()
        with suppress(OSError):
            fcntl.flock(self._descriptor, fcntl.LOCK_UN)  # A forked child may share the descriptor.
        with suppress(OSError):
            os.close(self._descriptor)


def _refuse_if_released(lock: _FolderLock | None) -> None:
    if lock is not None and not lock.is_held:
        raise OSError(errno.ENOLCK, "the lock was given up while this write hung")


def _identity(descriptor: int) -> tuple[int, int]:
    status = os.fstat(descriptor)
    return status.st_dev, status.st_ino


class FolderDrive(Drive):
    """Each object is a file in the folder. The lock is a flock on the folder, so it dies with its holder."""

    def __init__(self, path: str, ownership: Ownership | None = None) -> None:
        self.address, self.ownership = os.path.abspath(path), ownership
        # The folder's device and inode. An open descriptor stops the inode from being reused.
        self._pinned: tuple[int, int] | None = None
        self._lock: _FolderLock | None = None
        self._evicted = ""  # The object that a scrub is reading from the medium.

    def _open_folder(self) -> int:
        pinned = self._pinned
        try:
            folder = os.open(self.address, os.O_RDONLY | os.O_DIRECTORY)
        except (FileNotFoundError, NotADirectoryError):
            if pinned is None:
                raise
        else:
            try:
                if pinned is None or pinned == _identity(folder):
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
            drive._pinned = _identity(folder)
            yield drive

    def _unpin(self) -> None:
        self._pinned = self._lock = None

    def _open_object(self, name: str) -> int:
        flags = os.O_RDONLY | os.O_NONBLOCK  # A FIFO must not hang us.
        if self._pinned is None:
            return os.open(f"{self.address}/{name}", flags)
        with self._folder() as folder:
            return os.open(name, flags, dir_fd=folder)

    def create(self, name: str, replace: bool = False) -> Upload:
        lock = self._lock
        if not replace and self.exists(name):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), f"{self.address}/{name}")
        folder = self._open_folder()
        try:
            upload = _FileUpload(folder, name, lock)
        except BaseException:
            os.close(folder)
            raise
        try:
            if self.ownership is not None:
                upload.share(self.ownership, self.address)
        except BaseException:
            upload.abort()
            raise
        return upload

    def read(self, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        descriptor = self._open_object(name)
        try:
            if name == self._evicted and (got_bytes := _read_direct(descriptor, offset, buffers)):
                return got_bytes
            return _read_all(descriptor, offset, buffers)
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
        lock = self._lock
        with suppress(FileNotFoundError), self._folder() as folder:
            _refuse_if_released(lock)
            os.unlink(name, dir_fd=folder)

    def sync(self) -> None:
        with self._folder() as folder:
            _flush_names(folder)

    def lock(self) -> Lock | None:
        descriptor = self._open_folder()
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._pinned = _identity(descriptor)
        except OSError as error:
            os.close(descriptor)
            if isinstance(error, BlockingIOError):
                return None
            raise
        self._lock = _FolderLock(descriptor, self._unpin)
        return self._lock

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

    def space(self) -> tuple[int, int]:
        path = filesystem.nearest_existing(self.address)
        return filesystem.identity(path), filesystem.free_bytes(path)

    def allocation_bytes(self) -> int:
        return filesystem.allocation_bytes(filesystem.nearest_existing(self.address))
