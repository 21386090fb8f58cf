"""`--rate`: cap the traffic of a long operation, so that the drives stay free for other work."""

import math
import time
from collections.abc import Callable

from entangle.progress import Progress
from entangle.writing.session import Session

_BURST_SECONDS = 0.25
"""How much unused time may be made up for later, after a commit or a slow drive."""


class RateLimit:
    """Holds traffic to `bytes_per_second` on average, by pausing the thread that hands out the work."""

    def __init__(self, bytes_per_second: float | None) -> None:
        self._bytes_per_second = bytes_per_second
        self._paid_until = time.monotonic()
        self.deadline = math.inf
        """No pause lasts beyond this `time.monotonic()`."""

    def spend(self, size_bytes: int) -> None:
        """Wait until these bytes, which have been moved already, are within the rate."""
        if self._bytes_per_second is not None:
            now = time.monotonic()
            due = self._paid_until + size_bytes / self._bytes_per_second
            self._paid_until = max(due, now - _BURST_SECONDS)
            time.sleep(max(0, min(due, self.deadline) - now))

    def pacing(self, progress: Progress | None, traffic_bytes: Callable[[], int]) -> Progress | None:
        """Return a progress callback that also spends whatever `traffic_bytes` has grown by."""
        if self._bytes_per_second is None:
            return progress
        spent_bytes = 0

        def report(done_bytes: int, total_bytes: int) -> None:
            nonlocal spent_bytes
            before_bytes, spent_bytes = spent_bytes, traffic_bytes()
            self.spend(spent_bytes - before_bytes)
            if progress is not None:
                progress(done_bytes, total_bytes)

        return report


def paced(session: Session, bytes_per_second: float | None, progress: Progress | None) -> Progress | None:
    """Return a progress callback that caps what a session reads and writes, added up over all drives."""
    reads, writes = session.state.reads.read_bytes, session.writes.written_bytes
    return RateLimit(bytes_per_second).pacing(progress, lambda: reads.total() + writes.total())
