"""How fast each drive has been reading, and which are far slower than the rest."""

import time
from collections import Counter
from collections.abc import Mapping

SEEK_BYTES = 256 << 10
"""The fixed cost of a request, in bytes that the drive could have moved meanwhile."""

_FAR_SLOWER = 3
_DISK_SECONDS_PER_BYTE = 1 / 20e6  # The yardstick while no other drive has been read.
_CACHE_SECONDS_PER_BYTE = 1 / 1.5e9
_UNCACHED_READS = 4
_RETRY_SECONDS = 30.0


class DriveSpeeds:
    """A drive's *lag* is the time that it has lately taken beyond thrice the median drive's.

    It is slow once that exceeds `patience_seconds`, and is tried again after half a minute.
    """

    def __init__(self, patience_seconds: float) -> None:
        self._patience_seconds = patience_seconds
        self._seconds_per_byte: dict[int, float] = {}
        self._lag_seconds: dict[int, float] = {}
        self._slow_until: dict[int, float] = {}
        self._uncached: Counter[int] = Counter()

    @property
    def is_cached(self) -> bool:
        """Whether all drives answer about as fast as memory, so that the processor is the limit."""
        return max(self._uncached.values(), default=0) < _UNCACHED_READS

    @property
    def is_known(self) -> bool:
        """Whether any read has been timed."""
        return bool(self._uncached)

    @property
    def slow(self) -> set[int]:
        """The members that are far slower than the rest."""
        return {member for member, until in self._slow_until.items() if until > time.monotonic()}

    def note(self, member: int, size_bytes: int, seconds: float) -> None:
        """Take in a read that has ended."""
        rate = seconds / (size_bytes + SEEK_BYTES)
        # One slow read among quick ones is more likely a busy processor than the drive.
        before = self._uncached.get(member, _UNCACHED_READS - 1)
        self._uncached[member] = 0 if rate < _CACHE_SECONDS_PER_BYTE else before + 1
        self._seconds_per_byte[member] = (rate + 3 * self._seconds_per_byte.get(member, rate)) / 4
        if self._uncached[member] or self._lag_seconds.get(member):
            self._lag_seconds[member] = self._judge(member, size_bytes, seconds, self._seconds_per_byte)

    def note_running(self, running: Mapping[int, tuple[int, float]]) -> None:
        """Take in the size and age of each member's read that has not ended, though others wait for it."""
        rates = dict(self._seconds_per_byte)
        for member, (size_bytes, seconds) in running.items():
            rate = seconds / (size_bytes + SEEK_BYTES)
            rates[member] = max(rates.get(member, 0), rate)
            if rate > _CACHE_SECONDS_PER_BYTE:
                self._uncached[member] = _UNCACHED_READS
        for member, (size_bytes, seconds) in running.items():
            self._judge(member, size_bytes, seconds, rates)

    def _judge(self, member: int, size_bytes: int, seconds: float, rates: Mapping[int, float]) -> float:
        """Mark a member as slow if this read makes it so, and return the lag to carry forward."""
        others = sorted(rate for other, rate in rates.items() if other != member)
        usual = others[len(others) // 2] if others else _DISK_SECONDS_PER_BYTE
        lag = self._lag_seconds.get(member, 0) + seconds - _FAR_SLOWER * usual * (size_bytes + SEEK_BYTES)
        if lag <= self._patience_seconds:
            return max(0, lag)
        self._slow_until[member] = time.monotonic() + _RETRY_SECONDS
        return 0
