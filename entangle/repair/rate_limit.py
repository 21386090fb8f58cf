"""`--rate`: cap the traffic of a long operation, so that the drives stay free for other work."""

import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from entangle.progress import Progress

if TYPE_CHECKING:
    from entangle.writing.session import Session

_BURST_SECONDS = 0.25
"""How much unused time may be made up for later, after a commit or a slow drive."""


def paced(
    progress: Progress | None,
    bytes_per_second: float | None,
    traffic_bytes: Callable[[], int],
    deadline: float = math.inf,
) -> Progress | None:
    """Return a progress callback that also pauses, so that `traffic_bytes` grows at this rate on average.

    No pause lasts beyond the `deadline`, a `time.monotonic()`.
    """
    if bytes_per_second is None:
        return progress
    spent_bytes, paid_until = 0, time.monotonic()

    def report(done_bytes: int, total_bytes: int) -> None:
        nonlocal spent_bytes, paid_until
        before_bytes, spent_bytes, now = spent_bytes, traffic_bytes(), time.monotonic()
        due = paid_until + (spent_bytes - before_bytes) / bytes_per_second
        paid_until = max(due, now - _BURST_SECONDS)
        time.sleep(max(0, min(due, deadline) - now))
        if progress is not None:
            progress(done_bytes, total_bytes)

    return report


def paced_writer(
    session: "Session", progress: Progress | None, bytes_per_second: float | None
) -> Progress | None:
    """Return a `paced` callback for all that a session reads and writes."""
    state, writes = session.state, session.writes
    return paced(
        progress, bytes_per_second, lambda: state.reads.read_bytes.total() + writes.written_bytes.total()
    )
