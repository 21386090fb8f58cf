"""A drive in memory."""

import errno
import os
import threading
from collections.abc import Sequence

from entangle.drives.base import Buffer, Drive, Lock, Upload


def _error(number: int, name: str) -> OSError:
    return OSError(number, os.strerror(number), name)


class _MemoryUpload(Upload):
    def __init__(self, objects: dict[str, bytes], name: str, replace: bool) -> None:
        self._objects, self._name, self._replace = objects, name, replace
        self._chunks: list[bytes] = []

    def write(self, chunks: Sequence[Buffer]) -> None:
        self._chunks += map(bytes, chunks)

    def finish(self) -> None:
        if not self._replace and self._name in self._objects:
            raise _error(errno.EEXIST, self._name)
        self._objects[self._name] = b"".join(self._chunks)

    def abort(self) -> None:
        self._chunks = []


class _MemoryLock(Lock):
    def __init__(self, lock: threading.Lock) -> None:
        self._lock = lock

    def release(self) -> None:
        self._lock.release()


class MemoryDrive(Drive):
    """Its `objects` are a plain dict, which a test may copy, clear or damage."""

    in_memory = True

    def __init__(self) -> None:
        self.address = f"memory://{os.urandom(8).hex()}"
        self.objects: dict[str, bytes] = {}
        self._lock = threading.Lock()

    def create(self, name: str, replace: bool = False) -> Upload:
        return _MemoryUpload(self.objects, name, replace)

    def read(self, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        data = self.objects.get(name)
        if data is None:
            raise _error(errno.ENOENT, name)
        position = offset
        for buffer in buffers:
            piece = memoryview(data)[position : position + len(buffer)]
            buffer[: len(piece)] = piece
            position += len(piece)
        return position - offset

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
