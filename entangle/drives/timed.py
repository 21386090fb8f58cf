"""A time-out on every call of a drive, so that one that hangs cannot hold up the others."""

import errno
import math
import os
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from msgspec import Struct

from entangle.drives.base import Buffer, Drive, Lock, Upload
from entangle.drives.workers import Abandoned, Queue, Request, running, start_thread
from entangle.drives.wrapper import DriveWrapper
from entangle.errors import BadArgument

Result = TypeVar("Result")

TIMEOUT_VARIABLE = "ENTANGLE_DRIVE_TIMEOUT"
_TICK_SECONDS = 0.1
_CHANGES = {"store", "write", "finish", "delete"}
_SLOW_CALLS = {*_CHANGES, "create", "sync", "list", "prepare"}
_SLOW_FACTOR = 4  # These get this many time-outs: they can take long on a sound disk.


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
    return drive.pass_on("look", look) if isinstance(drive, TimedDrive) else look()


class _Call(Struct, eq=False):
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


class TimedDrive(DriveWrapper):
    """Wraps a drive. A call that is late raises `TimeoutError`, and so does every call until it comes back.

    Each call is handed to a worker thread, unless it comes from one.
    """

    def __init__(self, inner: Drive, limit_seconds: float) -> None:
        super().__init__(inner)
        self.timeout_seconds, self._limit_seconds = None, limit_seconds
        self.late: list[_Call] = []
        """The calls that were given up, and have not come back."""
        self._postponed: list[Callable[[], None]] = []

    def pass_on(self, call: str, method: Callable[..., Result], *arguments: object) -> Result:
        for late in self.late[:1]:
            raise late.timeout()
        return self._run(call, partial(method, *arguments))

    def _run(self, name: str, work: Callable[[], Result]) -> Result:
        if (request := running.request) is None:
            queue = Queue()
            handed_over = queue.submit(partial(self._run, name, work))
            try:
                return handed_over.result()
            except KeyboardInterrupt:
                queue.submit(lambda: _discard(handed_over.result()))
                raise
        if self in request.timeouts:
            raise request.timeouts[self]
        limit_seconds = self._limit_seconds * (_SLOW_FACTOR if name in _SLOW_CALLS else 1)
        _watchdog.watch(call := _Call(self, request, limit_seconds, name in _CHANGES))
        result = None
        try:
            return (result := work())
        finally:
            if self._came_back_late(call):
                _discard(result)
                raise Abandoned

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
        self._run("clean_up", step)

    def read(self, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        if running.request is not None:
            return self.pass_on("read", self.inner.read, name, offset, buffers)
        # A late read must not land in the caller's buffers, which by then hold other, verified bytes.
        private = [memoryview(bytearray(len(buffer))) for buffer in buffers]
        got_bytes = left_bytes = self.pass_on("read", self.inner.read, name, offset, private)
        for buffer, data in zip(buffers, private, strict=True):
            buffer[:left_bytes] = data[:left_bytes]
            left_bytes = max(0, left_bytes - len(buffer))
        return got_bytes

    def load(self, name: str, offset: int, size_bytes: int) -> bytes:
        return self.pass_on("load", self.inner.load, name, offset, size_bytes)

    def create(self, name: str, replace: bool = False) -> Upload:
        return _TimedUpload(self, self.pass_on("create", self.inner.create, name, replace))

    def store(self, name: str, data: Buffer, replace: bool = False) -> None:
        self.pass_on("store", self.inner.store, name, data, replace)

    def lock(self) -> Lock | None:
        return (lock := super().lock()) and _TimedLock(self, lock)

    def evict(self, name: str) -> None:
        with suppress(TimeoutError):  # The read that follows will report it.
            super().evict(name)


def _discard(result: object) -> None:
    """Give up an upload or a lock that came after its caller had stopped waiting."""
    with suppress(OSError):
        if isinstance(result, Upload):
            result.abort()
        elif isinstance(result, Lock):
            result.release()


class _TimedUpload(Upload):
    def __init__(self, drive: TimedDrive, inner: Upload) -> None:
        self._drive, self._inner = drive, inner

    def write(self, chunks: Sequence[Buffer]) -> None:
        self._drive.pass_on("write", self._inner.write, chunks)

    def finish(self) -> None:
        self._drive.pass_on("finish", self._inner.finish)

    def abort(self) -> None:
        self._drive.clean_up(self._inner.abort)


class _TimedLock(Lock):
    def __init__(self, drive: TimedDrive, inner: Lock) -> None:
        self._drive, self._inner, self.taken_over = drive, inner, inner.taken_over

    def check(self) -> None:
        if type(self._inner).check is not Lock.check:
            self._drive.pass_on("check", self._inner.check)

    def release(self) -> None:
        with suppress(OSError):
            self._drive.clean_up(self._inner.release, not self._inner.fences_late_writes)
