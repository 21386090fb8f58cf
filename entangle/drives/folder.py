"""A drive that is a folder."""

import errno
import fcntl
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from entangle.drives.base import Buffer, Drive, Lock, Upload

_PAGE_BYTES = 4 << 10
_DIRECT_BYTES = 256 << 10
_WRITE_BACK_BYTES = 4 << 20
_MOST_BUFFERS = 512  # Systems cap the buffers of one call, commonly at 1,024.
_NOT_OURS = frozenset({"lost+found", "System Volume Information", "$RECYCLE.BIN"})


def flush(descriptor: int) -> None:
    """Put a file or folder on stable storage. On macOS plain fsync stops at the disk's cache."""
    if sys.platform == "darwin":
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    else:
        os.fsync(descriptor)


def flush_folder(path: str) -> None:
    """Put a folder's names on stable storage."""
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        flush(descriptor)
    finally:
        os.close(descriptor)


def write_all(descriptor: int, chunks: Sequence[Buffer]) -> None:
    """Write every byte, however the system splits the work."""
    rest = list(chunks)
    while rest:
        rest = _after(rest, os.writev(descriptor, rest[:_MOST_BUFFERS]))


def _after(buffers: Sequence[Buffer], done_bytes: int) -> list[Buffer]:
    for index, buffer in enumerate(buffers):
        if done_bytes < len(buffer):
            return [memoryview(buffer)[done_bytes:], *buffers[index + 1 :]]
        done_bytes -= len(buffer)
    return []


class _FileUpload(Upload):
    def __init__(self, path: str) -> None:
        self._path = path
        self._part = f"{path}.{os.urandom(4).hex()}.part"
        self._descriptor: int | None = os.open(self._part, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        self._written_bytes = self._sent_bytes = 0
        self._direct_flag = getattr(os, "O_DIRECT", 0)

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
        """Write big, aligned chunks past the page cache, which costs more than all else in `put`."""
        size_bytes = sum(map(len, chunks))
        aligned = not any(size % _PAGE_BYTES for size in (self._written_bytes, *map(len, chunks)))
        if not (self._direct_flag and aligned and size_bytes >= _DIRECT_BYTES):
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
            os.replace(self._part, self._path)
        finally:
            self.abort()  # Also after a failed fsync: a second one could pass with the bytes gone.

    def abort(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)
            with suppress(FileNotFoundError):
                os.unlink(self._part)


class _FolderLock(Lock):
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def release(self) -> None:
        with suppress(OSError):
            fcntl.flock(self._descriptor, fcntl.LOCK_UN)  # A forked child may share the descriptor.
        os.close(self._descriptor)


class FolderDrive(Drive):
    """Each object is a file in the folder. The lock is a flock on the folder, so it dies with its holder."""

    def __init__(self, path: str) -> None:
        self.address = os.path.abspath(path)

    def _path(self, name: str) -> str:
        return f"{self.address}/{name}"

    def create(self, name: str, replace: bool = False) -> Upload:
        if not replace and self.exists(name):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), self._path(name))
        return _FileUpload(self._path(name))

    def read(self, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        descriptor = os.open(self._path(name), os.O_RDONLY | os.O_NONBLOCK)  # A FIFO must not hang us.
        try:
            total_bytes = 0
            rest: list[Buffer] = list(buffers)
            while rest and (got := os.preadv(descriptor, rest[:_MOST_BUFFERS], offset + total_bytes)):
                total_bytes += got
                rest = _after(rest, got)
            return total_bytes
        finally:
            os.close(descriptor)

    def exists(self, name: str) -> bool:
        return os.path.lexists(self._path(name))

    def list(self) -> dict[str, int]:
        sizes = {}
        with os.scandir(self.address) as entries:
            for entry in entries:
                if entry.name not in _NOT_OURS and not entry.name.startswith("."):
                    with suppress(FileNotFoundError):  # A writer may be at work.
                        sizes[entry.name] = entry.stat().st_size
        return sizes

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError):
            os.unlink(self._path(name))

    def sync(self) -> None:
        flush_folder(self.address)

    def lock(self) -> Lock | None:
        descriptor = os.open(self.address, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(descriptor)
            if isinstance(error, BlockingIOError):
                return None
            raise
        return _FolderLock(descriptor)

    def prepare(self) -> None:
        if not os.path.isdir(self.address):
            parent = os.path.dirname(self.address)
            FolderDrive(parent).prepare()
            os.mkdir(self.address)
            flush_folder(parent)

    def space(self) -> tuple[int, int]:
        path = self.address
        while not os.path.exists(path):  # A drive that is yet to be made will use its parent's space.
            path = os.path.dirname(path)
        usage = os.statvfs(path)
        return os.stat(path).st_dev, usage.f_bavail * usage.f_frsize
