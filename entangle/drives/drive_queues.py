"""A queue of requests for each drive, so that all drives work at once and each does one thing at a time.

Hashing, coding and system calls release the GIL, so they overlap.
"""

import math
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import partial
from heapq import heappop, heappush
from itertools import count
from typing import Any, TypeVar

from entangle.drives.watchdog import TICK_SECONDS, Task, start

Result = TypeVar("Result")

_MOST_LANES = 64


class Request(Task[Result]):
    """Work in a drive's queue. If one of its calls hangs, it ends with that call's `TimeoutError`."""

    def __init__(self, work: Callable[[], Result], on_timeout: Callable[[TimeoutError], None] | None) -> None:
        super().__init__(work, watched=True)
        self.on_timeout = on_timeout
        self.started: float | None = None
        """When it left the queue, by `time.monotonic`."""
        self.cancelled = False
        self.timeout: TimeoutError | None = None

    @property
    def done(self) -> bool:
        """Whether there is nothing more to wait for."""
        return self.cancelled or self.timeout is not None or self.ended

    def result(self) -> Result:
        if self.timeout is not None:
            raise self.timeout
        return super().result()


class _Lane:
    def __init__(self) -> None:
        self.waiting: list[tuple[int, int, Request[Any]]] = []
        self.threads = 0


class DriveQueues:
    """One thread submits and waits. A queue has a thread only while it has work, so nothing needs closing."""

    def __init__(self) -> None:
        self._guard = threading.Lock()
        self._numbers: dict[Hashable, int] = {}
        self._lanes: dict[tuple[int, int], _Lane] = defaultdict(_Lane)
        self._running: dict[Request[Any], _Lane] = {}
        self._arrivals = count()

    def submit(
        self,
        drive: Hashable,
        work: Callable[[], Result],
        rank: int = 0,
        at_once: int = 1,
        on_timeout: Callable[[TimeoutError], None] | None = None,
    ) -> Request[Result]:
        """Queue work. A drive's requests start by `rank` and then in order, `at_once` at a time.

        If the work hangs, `on_timeout` runs on the waiting thread, before the queue moves on.
        """
        request = Request(work, on_timeout)
        lane = self._lanes[self._numbers.setdefault(drive, len(self._numbers) % _MOST_LANES), at_once]
        with self._guard:
            heappush(lane.waiting, (rank, next(self._arrivals), request))
            if lane.threads >= at_once:
                return request
            lane.threads += 1
        self._start(lane)
        return request

    def cancel(self, request: Request[Any]) -> bool:
        """Withdraw a request. Return False if it has already started."""
        with self._guard:
            if request.started is None:
                request.cancelled = True
                request.forget_work()
        return request.cancelled

    def wait(self, request: Request[Any], seconds: float = math.inf) -> bool:
        """Wait until a request is done, and return False if that takes longer than about `seconds`.

        Meanwhile, every running request that hangs is given up, so the time-outs of several overlap.
        """
        while not request.done and not request.ends_soon():
            self._give_up_late_requests()
            seconds -= TICK_SECONDS
            if seconds <= 0 or sys.is_finalizing():
                return request.done
        return True

    def _give_up_late_requests(self) -> None:
        with self._guard:
            late = [(each, error) for each in self._running if (error := each.tick())]
            lanes = [self._running.pop(request) for request, _ in late]
        for (request, error), lane in zip(late, lanes, strict=True):
            request.timeout = error
            try:
                if request.on_timeout is not None:
                    request.on_timeout(error)
            finally:
                self._start(lane)  # A new thread replaces the one that hangs.

    def _start(self, lane: _Lane) -> None:
        if not start(partial(self._serve, lane)):
            self._serve(lane)

    def _serve(self, lane: _Lane) -> None:
        request = None
        while True:
            with self._guard:
                if request is not None and self._running.pop(request, None) is None:
                    return  # It was given up, and another thread serves the lane.
                while lane.waiting and lane.waiting[0][2].cancelled:
                    heappop(lane.waiting)
                if not lane.waiting:
                    lane.threads -= 1
                    return
                request = heappop(lane.waiting)[2]
                request.started, self._running[request] = time.monotonic(), lane
            request.run()
