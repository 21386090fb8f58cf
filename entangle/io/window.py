"""The requests in flight: a queue for each drive, and a bounded window of batches over those queues.

Reads, writes and scrubs all work alike. The caller's thread adds batches to its window until that is full,
and then waits for the oldest. So all drives work at once, each does one thing at a time, and memory is
bounded. Hashing, coding and system calls release the GIL, so they overlap.
"""

from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

from entangle.drives.base import Drive
from entangle.drives.workers import Queue
from entangle.io.buffers import BufferPool
from entangle.state.array_state import ArrayState

Item = TypeVar("Item")

_WINDOW_BYTES = 48 << 20
_MOST_WINDOW_BYTES = 144 << 20
_MOST_BATCHES = 256
_MOST_QUEUES = 64


class DriveQueues:
    """A command that reads and writes uses one set, so that a drive is not asked to do both at once."""

    def __init__(self) -> None:
        self._numbers: dict[Drive, int] = {}
        self._queues: dict[tuple[int, int], Queue] = {}

    def of(self, drive: Drive, remote_width: int = 1) -> Queue:
        """Return a drive's queue. One request at a time cannot fill a network link, so reads may be wider."""
        width = 0 if drive.in_memory else remote_width if drive.remote else 1
        key = self._numbers.setdefault(drive, len(self._numbers) % _MOST_QUEUES), width
        if key not in self._queues:
            self._queues[key] = Queue(width)
        return self._queues[key]


class Window(Generic[Item]):
    """The batches of one stream that are in flight, oldest first, and the buffers for them."""

    def __init__(self, state: ArrayState, budget_bytes: int | None = None) -> None:
        """By default a pool gets a larger budget, as it takes several segments to keep its drives busy."""
        head = state.head
        usual_bytes = _WINDOW_BYTES * len(head.members) // len(head.codes[head.code].drives)
        self._budget_bytes = budget_bytes or min(_MOST_WINDOW_BYTES, usual_bytes)
        self.buffer = BufferPool(self._budget_bytes).buffer
        self._batches: deque[Item] = deque()
        self._sizes: deque[int] = deque()
        self._held_bytes = 0

    def __len__(self) -> int:
        return len(self._batches)

    def __iter__(self) -> Iterator[Item]:
        return iter(self._batches)

    def add(self, batch: Item, size_bytes: int) -> None:
        """Take in a batch whose requests are queued."""
        self._batches.append(batch)
        self._sizes.append(size_bytes)
        self._held_bytes += size_bytes

    def is_full(self, most_batches: int = _MOST_BATCHES) -> bool:
        """Return whether there is no room for another batch like the last. The budget always allows two."""
        is_over_budget = len(self) > 1 and self._held_bytes + self._sizes[-1] > self._budget_bytes
        return is_over_budget or len(self) >= most_batches

    def pop(self) -> Item:
        """Take out the oldest batch."""
        self._held_bytes -= self._sizes.popleft()
        return self._batches.popleft()

    def clear(self) -> None:
        """Take out all batches."""
        while self:
            self.pop()
