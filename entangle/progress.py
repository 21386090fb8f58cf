"""Reports of how far a long operation has come."""

from collections.abc import Callable

Progress = Callable[[int, int], None]
"""Called with the bytes done, and the bytes in all (0 if that is not known)."""


class Meter:
    """Adds up bytes for a `Progress` callback, if there is one."""

    def __init__(self, progress: Progress | None, total: Callable[[], int]) -> None:
        self._progress = progress
        self._total_bytes = 0 if progress is None else total()
        self._done_bytes = 0

    def expect(self, total_bytes: int) -> None:
        """Start counting towards a total that was not known at first."""
        self._total_bytes, self._done_bytes = total_bytes, 0

    def counting(self, read_into: Callable[[memoryview], int]) -> Callable[[memoryview], int]:
        """Return a function that reads as `read_into` does, and counts the bytes as done."""

        def counted(room: memoryview) -> int:
            self.add(got_bytes := read_into(room))
            return got_bytes

        return read_into if self._progress is None else counted

    def add(self, size_bytes: int) -> None:
        """Count some more bytes as done."""
        if self._progress is not None:
            self._done_bytes += size_bytes
            self._progress(self._done_bytes, self._total_bytes)
