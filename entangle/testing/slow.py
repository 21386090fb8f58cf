"""A drive as slow as a hard disk."""

import threading
import time
from collections.abc import Hashable, Sequence

from entangle.drives.base import Buffer, Drive, Upload
from entangle.drives.wrapper import DriveWrapper
from entangle.errors import BadArgument
from entangle.quantities import real_number


class _SlowUpload(Upload):
    def __init__(self, drive: "SlowDrive", inner: Upload) -> None:
        self._drive, self._inner = drive, inner
        self._written_bytes = 0

    def write(self, chunks: Sequence[Buffer]) -> None:
        started, size_bytes = time.monotonic(), sum(map(len, chunks))
        self._inner.write(chunks)
        self._drive._serve(started, self, self._written_bytes, size_bytes)
        self._written_bytes += size_bytes

    def finish(self) -> None:
        started = time.monotonic()
        self._inner.finish()
        self._drive._serve(started)

    def abort(self) -> None:
        self._inner.abort()


class SlowDrive(DriveWrapper):
    """Wraps a drive, and makes its calls take as long as on a disk with one head.

    Requests are served one at a time. Each takes its size over `bytes_per_second`, and also `seek_seconds`
    unless it starts where the one before ended, in the same object. Finishing an object and `sync` each take
    a seek. Names are taken to be cached, so the other calls are free.

    `seeks`, `read_bytes`, `written_bytes` and `busy_seconds` add up what it has done.
    """

    def __init__(self, inner: Drive, bytes_per_second: float = 150e6, seek_seconds: float = 0.008) -> None:
        if not isinstance(inner, Drive):
            raise BadArgument(f"inner must be a Drive, such as MemoryDrive(), not {inner!r}")
        super().__init__(inner)
        self.bytes_per_second = real_number("bytes_per_second", bytes_per_second, 1, 1e18)
        self.seek_seconds = real_number("seek_seconds", seek_seconds, 0, 3600)
        self.seeks = self.read_bytes = self.written_bytes = 0
        self.busy_seconds = 0.0
        self._guard = threading.Lock()
        self._head: tuple[Hashable, int] | None = None
        self._free_at = 0.0

    def _serve(self, started: float, target: Hashable = None, offset: int = 0, size_bytes: int = 0) -> None:
        """Sleep until the disk would have served a request. `target` is an upload, or the name being read."""
        with self._guard:
            seconds = size_bytes / self.bytes_per_second
            if target is None or self._head != (target, offset):
                self.seeks += 1
                seconds += self.seek_seconds
            if isinstance(target, Upload):
                self.written_bytes += size_bytes
            else:
                self.read_bytes += size_bytes
            self._head = target, offset + size_bytes
            self.busy_seconds += seconds
            done_at = self._free_at = max(started, self._free_at) + seconds
        time.sleep(max(0.0, done_at - time.monotonic()))

    def create(self, name: str, replace: bool = False) -> Upload:
        return _SlowUpload(self, self.inner.create(name, replace))

    def read(self, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        started = time.monotonic()
        got_bytes = self.inner.read(name, offset, buffers)
        self._serve(started, name, offset, got_bytes)
        return got_bytes

    def sync(self) -> None:
        started = time.monotonic()
        self.inner.sync()
        self._serve(started)
