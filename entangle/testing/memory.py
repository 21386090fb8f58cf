"""A drive in memory."""

import errno
import io
import os
import threading
import weakref
from collections.abc import Sequence

from entangle.drives.base import Buffer, Drive, Lock, Upload
from entangle.drives.disk_space import DiskSpace
from entangle.quantities import whole_number


def _error(number: int, name: str) -> OSError:
    return OSError(number, os.strerror(number), name)


class _MemoryUpload(Upload):
    def __init__(self, drive: "MemoryDrive", name: str, replace: bool) -> None:
        self._drive, self._name, self._replace = drive, name, replace
        self._chunks: list[bytes] = []
        self.held_bytes = 0

    def write(self, chunks: Sequence[Buffer]) -> None:
        copies = list(map(bytes, chunks))
        size_bytes = sum(map(len, copies))
        if (space := self._drive.space()) and size_bytes > space.free_bytes:
            raise _error(errno.ENOSPC, self._name)
        self._chunks += copies
        self.held_bytes += size_bytes

    def finish(self) -> None:
        if not self._replace and self._name in self._drive.objects:
            raise _error(errno.EEXIST, self._name)
        self._drive.objects[self._name] = b"".join(self._chunks)
        self.held_bytes = 0

    def abort(self) -> None:
        self._chunks, self.held_bytes = [], 0


class _MemoryLock(Lock):
    def __init__(self, lock: threading.Lock) -> None:
        self._lock = lock

    def release(self) -> None:
        self._lock.release()


class MemoryDrive(Drive):
    """Its `objects` are a plain dict, which a test may copy, clear or damage.

    With `size_bytes`, which a test may change later, it reports its free space and can fill up.
    As on a disk, an upload takes space as it is written, before the object that it replaces is freed.
    """

    in_memory = True

    def __init__(self, size_bytes: int | None = None) -> None:
        self.size_bytes = None if size_bytes is None else whole_number("size_bytes", size_bytes)
        self.address = f"memory://{os.urandom(8).hex()}"
        self.objects: dict[str, bytes] = {}
        self._lock = threading.Lock()
        self._uploads: weakref.WeakSet[_MemoryUpload] = weakref.WeakSet()

    def create(self, name: str, replace: bool = False) -> Upload:
        upload = _MemoryUpload(self, name, replace)
        self._uploads.add(upload)
        return upload

    def read(self, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        data = self.objects.get(name)
        if data is None:
            raise _error(errno.ENOENT, name)
        stream = io.BytesIO(data)
        stream.seek(offset)
        return sum(map(stream.readinto, buffers))

    def exists(self, name: str) -> bool:
        return name in self.objects

    def list(self) -> dict[str, int]:
        return {name: len(data) for name, data in self.objects.copy().items()}

    def delete(self, name: str) -> None:
        self.objects.pop(name, None)

    def sync(self) -> None:
        """Memory has nothing to wait for. `FaultyDrive` adds the notion of what is not yet synced."""

    def lock(self) -> Lock | None:
        return _MemoryLock(self._lock) if self._lock.acquire(blocking=False) else None

    def space(self) -> DiskSpace | None:
        if self.size_bytes is None:
            return None
        used_bytes = sum(map(len, self.objects.copy().values())) + sum(
            upload.held_bytes for upload in self._uploads
        )
        return DiskSpace(self.address, max(0, self.size_bytes - used_bytes))
