"""The drives' queues as a writer uses them: calls run in order, and the first failure stops them all."""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial

from entangle.drives.base import Drive
from entangle.drives.drive_queues import DriveQueues, Request
from entangle.drives.watchdog import Abandoned
from entangle.errors import StoreError

_MOST_BATCHES = 256


class Lanes:
    """One queue (a lane) per drive. After any call fails, no further call starts."""

    def __init__(self) -> None:
        self.queues = DriveQueues()
        self._last: dict[Drive, Request[None]] = {}
        self._batches: deque[tuple[int, list[Request[None]]]] = deque()
        self._error: BaseException | None = None
        self._first_error = threading.Lock()
        self.has_failed = False
        self.queued_bytes = 0
        """The size of the batches that may not be written yet."""

    def submit(self, drive: Drive, call: Callable[[], object], failed: Callable[[OSError], None]) -> None:
        """Queue a call on a drive. `failed` gets its `OSError`, and raises unless the writes may go on."""
        self._raise()

        def attempt() -> None:
            try:
                call()
            except OSError as error:
                failed(error)

        if drive.in_memory:
            self._run(attempt)
            self._raise()
        else:
            self._last[drive] = self.queues.submit(
                drive, partial(self._run, attempt), on_timeout=lambda error: self._run(partial(failed, error))
            )

    def end_batch(self, size_bytes: int, budget_bytes: int) -> None:
        """Note that the calls since the last batch hold this much memory, and wait for room for another."""
        if not self._last:
            return
        self._batches.append((size_bytes, list(self._last.values())))
        self.queued_bytes += size_bytes
        while len(self._batches) > 1 and (
            self.queued_bytes + size_bytes > budget_bytes or len(self._batches) > _MOST_BATCHES
        ):
            done_bytes, requests = self._batches.popleft()
            for request in requests:
                self.queues.wait(request)
            self.queued_bytes -= done_bytes
        self._raise()

    def wait(self) -> None:
        """Wait for all calls, and raise the first error of any."""
        self._drain()
        self._raise()

    def halt(self) -> None:
        """Let the running calls end, drop the queued ones, and forget any error."""
        self._error = self._error or StoreError("the writes were stopped")
        self._drain()
        self._error = None

    def _drain(self) -> None:
        for request in self._last.values():
            self.queues.wait(request)
        self._last.clear()
        self._batches.clear()
        self.queued_bytes = 0

    def _run(self, call: Callable[[], object]) -> None:
        if self._error is not None:
            return
        try:
            call()
        except Abandoned:
            raise
        except BaseException as error:
            with self._first_error:
                self._error, self.has_failed = self._error or error, True

    def _raise(self) -> None:
        if self._error is not None:
            raise self._error
