"""A time-out on every call of a drive, so that one that hangs cannot hold up the others."""

import errno
import math
import os
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from entangle.drives.base import Buffer, Drive, Lock, Upload
from entangle.drives.disk_space import DiskSpace
from entangle.drives.workers import Abandoned, Queue, Request, running, start_thread
from entangle.errors import BadArgument

Result = TypeVar("Result")

TIMEOUT_VARIABLE = "ENTANGLE_DRIVE_TIMEOUT"
_TICK_SECONDS = 0.1
_SLOW = 4  # Writes, syncs and listings get this many time-outs: they can take long on a sound disk.


def timed(drive: Drive) -> Drive:
    """Return a drive with time-outs, unless it needs none."""
    if drive.in_memory or drive.timeout_seconds is None:
        return drive
    text = os.environ.get(TIMEOUT_VARIABLE)
    try:
        seconds = float(text or drive.timeout_seconds)
    except ValueError:
        seconds = math.nan
    if not seconds > 0:
        raise BadArgument(f"{TIMEOUT_VARIABLE} must be a number of seconds above 0, not {text!r}")
    return TimedDrive(drive, seconds)


def in_time(drive: Drive, look: Callable[[], Result]) -> Result:
    """Run a system call on a drive's path, such as `os.stat`, under the drive's time-out."""
    return drive.call(look) if isinstance(drive, TimedDrive) else look()


@dataclass(eq=False)
class _Call:
    """A call on a drive that is under way."""

    drive: "TimedDrive"
    request: Request[Any]
    limit_seconds: float
    changes: bool
    ticks: int = 0
    """Time is counted in ticks, so that a suspended process does not time out on resuming."""

    def timeout(self) -> TimeoutError:
        return TimeoutError(errno.ETIMEDOUT, f"it gave no answer within {self.limit_seconds:g} s")


class _Watchdog:
    """Gives up the calls that are late. Its thread runs only while there are calls."""

    def __init__(self) -> None:
        self.guard = threading.Lock()
        """Guards `calls`, and each drive's late calls."""
        self.calls: set[_Call] = set()
        self._is_awake = False

    def watch(self, call: _Call) -> None:
        with self.guard:
            self.calls.add(call)
            self._is_awake = self._is_awake or start_thread(self._patrol)

    def _patrol(self) -> None:
        while True:
            time.sleep(_TICK_SECONDS)
            with self.guard:
                if not self.calls:
                    self._is_awake = False
                    return
                late = [c for c in self.calls if c.ticks * _TICK_SECONDS >= c.limit_seconds or c.drive.late]
                for call in self.calls:
                    call.ticks += 1
                for call in late:
                    self.calls.remove(call)
                    call.drive.late.append(call)
            for call in late:
                call.request.run_again(call.drive, call.timeout())


_watchdog = _Watchdog()
os.register_at_fork(after_in_child=_watchdog.__init__)  # type: ignore[misc]


class TimedDrive(Drive):
    """Wraps a drive. A call that is late raises `TimeoutError`, and so does every call until it comes back.

    Each call is handed to a worker thread, unless it comes from one.
    """

    timeout_seconds = None

    def __init__(self, inner: Drive, limit_seconds: float) -> None:
        self.inner, self._limit_seconds = inner, limit_seconds
        self.address, self.remote = inner.address, inner.remote
        self.late: list[_Call] = []
        """The calls that were given up, and have not come back."""
        self._postponed: list[Callable[[], None]] = []

    def call(
        self,
        work: Callable[[], Result],
        patience: int = 1,
        changes: bool = False,
        undo: Callable[[Result], None] | None = None,
    ) -> Result:
        """Run a call, allowing it `patience` times the time-out. `undo` cleans up a result that is late."""
        for call in self.late[:1]:
            raise call.timeout()
        return self._run(work, patience, changes, undo)

    def _run(
        self, work: Callable[[], Result], patience: int, changes: bool, undo: Callable[[Result], None] | None
    ) -> Result:
        if (request := running.request) is None:
            return _hand_over(partial(self._run, work, patience, changes, undo), undo)
        if self in request.timeouts:
            raise request.timeouts[self]
        _watchdog.watch(call := _Call(self, request, patience * self._limit_seconds, changes))
        try:
            result = work()
        except BaseException:
            if self._came_back_late(call):
                raise Abandoned from None
            raise
        if self._came_back_late(call):
            if undo is not None:
                with suppress(OSError):
                    undo(result)
            raise Abandoned
        return result

    def _came_back_late(self, call: _Call) -> bool:
        with _watchdog.guard:
            if call in _watchdog.calls:
                _watchdog.calls.remove(call)
                return False
            self.late.remove(call)
            due, self._postponed = ([], self._postponed) if self.late else (self._postponed, [])
        for step in due:
            with suppress(OSError):
                step()
        return True

    def clean_up(self, step: Callable[[], None], after_late_writes: bool = True) -> None:
        """Abort an upload or release a lock, even on a drive that hangs. By default, late writes go first."""
        with _watchdog.guard:
            if after_late_writes and any(call.changes for call in self.late):
                self._postponed.append(step)
                return
        self._run(step, patience=1, changes=False, undo=None)

    def read(self, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        if running.request is not None:
            return self.call(partial(self.inner.read, name, offset, buffers))
        # A late read must not land in the caller's buffers, which by then hold other, verified bytes.
        private = [memoryview(bytearray(len(buffer))) for buffer in buffers]
        got_bytes = left_bytes = self.call(partial(self.inner.read, name, offset, private))
        for buffer, data in zip(buffers, private, strict=True):
            buffer[:left_bytes] = data[:left_bytes]
            left_bytes = max(0, left_bytes - len(buffer))
        return got_bytes

    def load(self, name: str, offset: int, size_bytes: int) -> bytes:
        return self.call(partial(self.inner.load, name, offset, size_bytes))

    def create(self, name: str, replace: bool = False) -> Upload:
        start = partial(self.inner.create, name, replace)
        return _TimedUpload(self, self.call(start, _SLOW, undo=lambda upload: upload.abort()))

    def store(self, name: str, data: Buffer, replace: bool = False) -> None:
        self.call(partial(self.inner.store, name, data, replace), _SLOW, changes=True)

    def exists(self, name: str) -> bool:
        return self.call(partial(self.inner.exists, name))

    def list(self) -> Mapping[str, int]:
        return self.call(self.inner.list, _SLOW)

    def delete(self, name: str) -> None:
        self.call(partial(self.inner.delete, name), _SLOW, changes=True)

    def sync(self) -> None:
        self.call(self.inner.sync, _SLOW)

    def lock(self) -> Lock | None:
        lock = self.call(self.inner.lock, undo=lambda late: late.release() if late else None)
        return lock and _TimedLock(self, lock)

    def prepare(self) -> None:
        self.call(self.inner.prepare, _SLOW)

    def space(self) -> DiskSpace | None:
        return self.call(self.inner.space)

    def evict(self, name: str) -> None:
        with suppress(TimeoutError):  # The read that follows will report it.
            self.call(partial(self.inner.evict, name))

    def check_writable(self) -> None:
        self.call(self.inner.check_writable)


def _hand_over(work: Callable[[], Result], undo: Callable[[Result], None] | None) -> Result:
    queue = Queue()
    request = queue.submit(work)
    try:
        return request.result()
    except KeyboardInterrupt:
        if undo is not None:
            queue.submit(lambda: undo(request.result()))
        raise


class _TimedUpload(Upload):
    def __init__(self, drive: TimedDrive, inner: Upload) -> None:
        self._drive, self._inner = drive, inner

    def write(self, chunks: Sequence[Buffer]) -> None:
        self._drive.call(partial(self._inner.write, chunks), _SLOW, changes=True)

    def finish(self) -> None:
        self._drive.call(self._inner.finish, _SLOW, changes=True)

    def abort(self) -> None:
        self._drive.clean_up(self._inner.abort)


class _TimedLock(Lock):
    def __init__(self, drive: TimedDrive, inner: Lock) -> None:
        self._drive, self._inner, self.taken_over = drive, inner, inner.taken_over

    def check(self) -> None:
        if type(self._inner).check is not Lock.check:
            self._drive.call(self._inner.check)

    def release(self) -> None:
        with suppress(OSError):
            self._drive.clean_up(self._inner.release, not self._inner.fences_late_writes)
