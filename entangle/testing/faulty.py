"""A drive that fails on demand."""

import errno
import os
import random
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, Literal

from entangle.drives.base import Buffer, Drive, Upload
from entangle.drives.wrapper import DriveWrapper, Result
from entangle.testing.memory import MemoryDrive

Fault = Literal["error", "no-space", "crash", "torn", "lost", "misdirected", "garbled"]
_CHANGES = frozenset({"create", "write", "finish", "delete"})


class PowerCut(BaseException):
    """The machine stops here. It is no `Exception`, so that nothing mistakes it for an error to handle."""


class _FaultyUpload(Upload):
    def __init__(self, drive: "FaultyDrive", name: str, replace: bool) -> None:
        self._drive, self._name, self._replace = drive, name, replace
        self._data = bytearray()

    def write(self, chunks: Sequence[Buffer]) -> None:
        fault = self._drive._call("write", self._name)
        data = b"".join(chunks)
        self._drive._reserve(self, data)
        kept_bytes = {"torn": len(data) // 2, "lost": 0, "misdirected": 0}.get(fault or "", len(data))
        if fault == "misdirected":  # It lands at the start of the object, and leaves its own place empty.
            self._data[: len(data)] = data[: len(self._data)]
        self._data += data[:kept_bytes].ljust(len(data), b"\0")

    def finish(self) -> None:
        drive = self._drive
        drive._unreserve(self)
        fault = drive._call("finish", self._name)
        if fault != "lost":
            before = drive._content(self._name)
            data = self._data[: len(self._data) // 2] if fault == "torn" else self._data
            drive.inner.store(self._name, data, self._replace)
            drive._unsynced.append((self._name, before))

    def abort(self) -> None:
        self._drive._unreserve(self)
        self._data = bytearray()


class FaultyDrive(DriveWrapper):
    """Wraps a drive (by default a new `MemoryDrive`), counts its calls, and injects faults.

    Before each call, `fault` is asked with the call's name (`create`, `write`, `finish`, `read`, `exists`,
    `list`, `delete`, `sync` or `lock`) and the object's. It returns None, or what is to go wrong:

    - `error`, `no-space`: the call raises `OSError`.
    - `crash`: the call raises `PowerCut`.
    - `torn`, `lost`, `misdirected`: a write reports success, but stores half its bytes, none, or all of
      them in the wrong place.
    - `garbled`: a read returns wrong bytes, while the stored ones stay as they are.

    While `offline` is true, every call fails as if the drive were unplugged. While `read_only` is
    true, every change fails as on a disk that was remounted read-only.
    """

    def __init__(
        self, inner: Drive | None = None, fault: Callable[[str, str], Fault | None] | None = None
    ) -> None:
        super().__init__(MemoryDrive() if inner is None else inner)
        self.in_memory = self.inner.in_memory
        self.fault = fault
        self.offline = self.read_only = False
        self.calls: Counter[str] = Counter()
        self.read_bytes = 0
        self._unsynced: list[tuple[str, bytes | None]] = []
        self._reserved: dict[Upload, Upload] = {}

    def _call(self, call: str, name: str = "") -> Fault | None:
        self.calls[call] += 1
        fault = None if self.fault is None else self.fault(call, name)
        if fault == "crash":
            raise PowerCut(f"at {call} {name}")
        if self.offline:
            raise ConnectionError("the drive is offline")
        if self.read_only and call in _CHANGES:
            raise OSError(errno.EROFS, os.strerror(errno.EROFS), name)
        if fault in ("error", "no-space"):
            number = errno.EIO if fault == "error" else errno.ENOSPC
            raise OSError(number, os.strerror(number), name)
        return fault

    def _reserve(self, upload: Upload, data: bytes) -> None:
        """Take space for an unfinished upload, by writing it to an object that never gets a name."""
        if self.in_memory and self.inner.space():
            if upload not in self._reserved:
                self._reserved[upload] = self.inner.create("reserved", replace=True)
            self._reserved[upload].write([data])

    def _unreserve(self, upload: Upload) -> None:
        if upload in self._reserved:
            self._reserved.pop(upload).abort()

    def _content(self, name: str) -> bytes | None:
        return self.inner.load(name, 0, self.inner.list()[name]) if self.inner.exists(name) else None

    def drop_unsynced(self, chance: random.Random | None = None) -> None:
        """Undo what a power cut would: every change since the last `sync`, or with `chance` some of them."""
        changes, self._unsynced = self._unsynced, []
        for upload in tuple(self._reserved):
            self._unreserve(upload)
        kept = set()
        for name, before in reversed(changes):
            if name in kept or (chance is not None and chance.random() < 0.5):
                kept.add(name)
            elif before is None:
                self.inner.delete(name)
            elif isinstance(self.inner, MemoryDrive):
                self.inner.objects[name] = before  # It was never freed, so it needs no room.
            else:
                self.inner.store(name, before, replace=True)

    def create(self, name: str, replace: bool = False) -> Upload:
        self._call("create", name)
        return _FaultyUpload(self, name, replace)

    def read(self, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        fault = self._call("read", name)
        got_bytes = self.inner.read(name, offset, buffers)
        self.read_bytes += got_bytes
        for buffer in buffers if fault == "garbled" else ():
            buffer[:1] = bytes(byte ^ 0xFF for byte in buffer[:1])
        return got_bytes

    def pass_on(self, call: str, method: Callable[..., Result], *arguments: Any) -> Result:
        if call in ("exists", "list", "lock"):
            self._call(call, *arguments)
        return method(*arguments)

    def delete(self, name: str) -> None:
        if self._call("delete", name) != "lost" and (before := self._content(name)) is not None:
            self.inner.delete(name)
            self._unsynced.append((name, before))

    def sync(self) -> None:
        if self._call("sync") != "lost":
            self.inner.sync()
            self._unsynced = []

    def check_writable(self) -> None:
        if self.read_only:
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        self.inner.check_writable()
