"""Compress and encrypt packs, and append them to the log."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

from entangle.format import compression
from entangle.format.catalog.packs import Pack
from entangle.format.encryption.keys import new_salt
from entangle.format.records import FRAME_BYTES
from entangle.state.array_state import ArrayState
from entangle.writing.appender import Appender

_THREADS = 2
_MOST_WAITING = 6
_SHORT_BYTES = 64 << 10
"""Less than this is compressed sooner than a thread is started."""


class PackWriter:
    """Other threads compress a few packs while the caller makes the next. With no `appender`, it only counts.

    Call `flush` before sealing the appender.
    """

    def __init__(self, state: ArrayState, appender: Appender | None) -> None:
        self._state, self._appender = state, appender
        self._waiting: deque[tuple[int, Pack, bytearray, Future[bytes | None]]] = deque()
        self._threads: ThreadPoolExecutor | None = None
        self.stored_bytes = 0
        """The size in the log of the packs that have been written."""

    def add(self, number: int, pack: Pack, data: bytearray) -> None:
        """Store `data` as a pack, whose record is `pack` with the new extents."""
        if len(data) < _SHORT_BYTES and not self._waiting:
            self._write(number, pack, data, compression.compress(data))
            return
        self._threads = self._threads or ThreadPoolExecutor(_THREADS)
        self._waiting.append((number, pack, data, self._threads.submit(compression.compress, data)))
        self._write_waiting(_MOST_WAITING)

    def flush(self) -> None:
        """Append and record every pack."""
        self._write_waiting(0)

    def _write_waiting(self, leave: int) -> None:
        while len(self._waiting) > leave:
            number, pack, data, compressed = self._waiting.popleft()
            self._write(number, pack, data, compressed.result())

    def _write(self, number: int, pack: Pack, data: bytearray, compressed: bytes | None) -> None:
        stored, salt = [memoryview(compressed or data)], b""
        if self._state.head.encryption:
            cipher = self._state.catalog.key().content_cipher(salt := new_salt())
            stored = [
                memoryview(cipher.encrypt(number, stored[0][start : start + FRAME_BYTES]))
                for number, start in enumerate(range(0, len(stored[0]), FRAME_BYTES))
            ]
        self.stored_bytes += sum(map(len, stored))
        if self._appender:
            extents = tuple(self._appender.copy(stored))
            pack = Pack(pack.size_bytes, pack.kept_bytes, bool(compressed), extents, salt, pack.redirects)
            self._state.history.packs.set(number, pack)
