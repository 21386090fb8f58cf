"""Threads. Hashing, coding and system calls release the GIL, so they overlap."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from entangle.drives.base import Drive
from entangle.errors import StoreError

Job = TypeVar("Job")
Result = TypeVar("Result")

_MOST_LANES = 32


def in_order(work: Callable[[Job], Result], jobs: Iterable[Job], ahead: int) -> Generator[Result, None, None]:
    """Yield each job's result in order, with up to `ahead` later ones under way on other threads."""
    if ahead < 1:
        yield from map(work, jobs)
        return
    pool = ThreadPoolExecutor(ahead)
    try:
        running: deque[Future[Result]] = deque()
        for job in jobs:
            running.append(pool.submit(work, job))
            if len(running) > ahead:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class Lanes:
    """Runs each drive's calls in order, and different drives' at once. After one fails, none starts."""

    def __init__(self) -> None:
        self._numbers: dict[Drive, int] = {}
        self._lanes: dict[int, ThreadPoolExecutor] = {}
        self._last: dict[int, Future[None]] = {}
        self._error: BaseException | None = None
        self._first_error = threading.Lock()
        self.has_failed = False

    def submit(self, drive: Drive, call: Callable[[], object]) -> None:
        """Queue a call on a drive."""
        self._raise()
        if drive.in_memory:
            self._run(call)
            self._raise()
            return
        number = self._numbers.setdefault(drive, len(self._numbers) % _MOST_LANES)
        if number not in self._lanes:
            self._lanes[number] = ThreadPoolExecutor(1)
        self._last[number] = self._lanes[number].submit(self._run, call)

    def mark(self) -> list[Future[None]]:
        """Return a mark behind the calls queued so far."""
        return list(self._last.values())

    def wait(self, mark: list[Future[None]] | None = None) -> None:
        """Wait for the calls before a mark, by default all, and raise the first error of any."""
        for future in self.mark() if mark is None else mark:
            future.result()
        self._raise()

    def halt(self) -> None:
        """Let the running calls end, drop the queued ones, and forget any error."""
        self._error = self._error or StoreError("the writes were stopped")
        wait(self.mark())
        self._error = None

    def close(self) -> None:
        """End the threads."""
        for lane in self._lanes.values():
            lane.shutdown()

    def _run(self, call: Callable[[], object]) -> None:
        if self._error is not None:
            return
        try:
            call()
        except BaseException as error:
            with self._first_error:
                self._error, self.has_failed = self._error or error, True

    def _raise(self) -> None:
        if self._error is not None:
            raise self._error
