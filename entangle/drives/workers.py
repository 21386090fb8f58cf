"""Run work on other threads, which can be left behind, since a call on a hanging disk cannot be cancelled.

When a drive call hangs, `timed` has its request run again from the start on a new thread, and there every
call on that drive raises `TimeoutError`. So work meets a time-out like any other `OSError`, and must be safe
to repeat up to that call. The threads are daemons: one that never comes back does not keep the process alive.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from heapq import heappop, heappush
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from entangle.drives.base import Drive

Result = TypeVar("Result")

_IDLE_SECONDS = 1.0
_MOST_THREADS = 64
_QUICK_SECONDS = 0.003  # Less than a seek.

_idle: dict[SimpleQueue[Callable[[], None]], None] = {}
"""The inboxes of the threads that wait for work. Whoever removes one has the sole use of it."""
os.register_at_fork(after_in_child=_idle.clear)


class Abandoned(BaseException):
    """Unwinds a thread whose drive call returned after its time-out. The work must not catch it."""


class Request(Generic[Result]):
    """Work in a `Queue`, and its outcome."""

    def __init__(self, work: Callable[[], Result], queue: "Queue") -> None:
        self._work: Callable[[], Result] | None = work
        self._queue = queue
        self._error: BaseException | None = None
        self._unfinished = threading.Lock()
        self._unfinished.acquire()
        self.done = False
        self.timeouts: dict[Drive, TimeoutError] = {}
        """The drives on which it hung. Such a call may still write to the buffers that it was given."""

    def cancel(self) -> None:
        """Drop the work, unless it has started. It then has no result."""
        self._work = None

    def wait(self, seconds: float = -1) -> bool:
        """Wait for the work to end, by default for as long as it takes, and return whether it has."""
        if not self.done and not sys.is_finalizing() and self._unfinished.acquire(timeout=seconds):
            self._unfinished.release()
        return self.done

    def result(self) -> Result:
        """Wait, and return what the work returned, or raise what it raised."""
        if not self.wait():
            raise TimeoutError("Python is shutting down")
        error, self._error = self._error, None  # Its traceback would keep the work's buffers in use.
        if error is not None:
            raise error
        return self._result

    def run(self) -> None:
        """Do the work on this thread."""
        try:
            if (work := self._work) is not None:
                self._result = work()
        except Abandoned:
            raise
        except BaseException as error:
            self._error = error
        self._work = work = None
        self.done = True
        self._unfinished.release()

    def run_again(self, drive: Drive, timeout: TimeoutError) -> None:
        """Give up the thread that hangs on a drive. A new one starts the work over, and serves the queue."""
        self.timeouts[drive] = timeout
        self._queue.start_serving(self)


class _Running(threading.local):
    request: Request[Any] | None = None


running = _Running()
"""Its `request` is the one that this thread runs, if it serves a queue."""


class Queue:
    """Starts requests by rank and then in order, `width` at a time. With a width of 0, the caller runs them.

    It has threads only while it has work, so nothing needs closing.
    """

    def __init__(self, width: int = 1) -> None:
        self.width, self._threads = width, 0
        self._waiting: list[tuple[int, int, Request[Any]]] = []
        self._arrivals = count()
        self._guard = threading.Lock()

    def submit(self, work: Callable[[], Result], rank: int = 0) -> Request[Result]:
        """Queue work."""
        request = Request(work, self)
        if not self.width:
            request.run()
            return request
        with self._guard:
            heappush(self._waiting, (rank, next(self._arrivals), request))
            if self._threads == self.width:
                return request
            self._threads += 1
        self.start_serving()
        return request

    def start_serving(self, first: Request[Any] | None = None) -> None:
        """Serve the queue on another thread, or on this one if the system allows no more."""
        if not start_thread(partial(self._serve, first)):
            self._serve(first)

    def _serve(self, request: Request[Any] | None) -> None:
        outer = running.request
        with suppress(Abandoned):
            while request := request or self._next():
                running.request = request
                request.run()
                request = None
        running.request = outer

    def _next(self) -> Request[Any] | None:
        with self._guard:
            if self._waiting:
                return heappop(self._waiting)[-1]
            self._threads -= 1
            return None


def run_watched(work: Callable[[], Result], drives: Iterable[Drive]) -> Result:
    """Run many quick calls on these drives with one hand-over to another thread, in place of one for each."""
    if running.request or all(drive.in_memory for drive in drives):
        return work()
    return Queue().submit(work).result()


def on_each_drive(look: Callable[[Drive], Result], drives: list[Drive]) -> list[Result]:
    """Call `look` on each drive in turn, starting on the next while one is slow."""
    if all(drive.in_memory for drive in drives):
        return list(map(look, drives))
    waiting, results = deque(drives), {}

    def work_through(in_hand: list[Drive]) -> None:
        while True:
            if not in_hand:  # If this is run again, it starts with the drive that hung.
                try:
                    in_hand.append(waiting.popleft())
                except IndexError:
                    return
            results[in_hand[0]] = look(in_hand[0])
            in_hand.clear()

    seconds = 0 if any(drive.remote for drive in drives) else _QUICK_SECONDS
    requests: list[Request[None]] = []
    while waiting and len(requests) < min(len(drives), _MOST_THREADS):
        requests.append(Queue().submit(partial(work_through, [])))
        requests[-1].wait(seconds / len(requests) ** 2)  # If the first drives are slow, the rest likely are.
    for request in requests:
        request.result()
    return [results[drive] for drive in drives]


def start_thread(work: Callable[[], None]) -> bool:
    """Start work on an idle or a new thread. Return False if the system allows no more threads."""
    try:
        inbox, _ = _idle.popitem()
    except KeyError:
        inbox = SimpleQueue()
        try:
            threading.Thread(target=_take_work, args=(inbox,), name="entangle", daemon=True).start()
        except RuntimeError:
            return False
    inbox.put(work)
    return True


def _take_work(inbox: SimpleQueue[Callable[[], None]]) -> None:
    inbox.get()()
    while True:
        _idle[inbox] = None
        try:
            work = inbox.get(timeout=_IDLE_SECONDS)
        except Empty:
            try:
                del _idle[inbox]
                return
            except KeyError:  # Work was handed to this thread just as its idle wait ended.
                work = inbox.get()
        work()
        del work  # It may hold large buffers.
