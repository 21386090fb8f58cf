"""A file that is open for writing.

Its bytes wait in a spool until it is closed. So it holds no lock, and any number can be open at once.
"""

import io
import os
import threading
from collections.abc import Callable, Iterator
from functools import partial
from tempfile import SpooledTemporaryFile
from types import TracebackType
from typing import Any

from entangle.errors import StoreError
from entangle.ingest.batch import Content
from entangle.names.names import shown
from entangle.state.array_state import log

CHUNK_BYTES = 1 << 20
_IN_MEMORY_BYTES = 16 << 20


class Spool:
    """Bytes that wait to be stored: in memory while they are few, and then in a nameless temporary file."""

    def __init__(self) -> None:
        self.file = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._appending = threading.Lock()

    def keep(self, data: Content) -> Content:
        """Append a copy of some content, and return that."""
        with self._appending:
            start = self.file.seek(0, os.SEEK_END)
            for chunk in data.chunks():
                self.file.write(chunk)
            size_bytes = self.file.tell() - start
        return Content(size_bytes, partial(self._chunks, start, size_bytes), data.mode, data.mtime_ns)

    def whole(self) -> Content:
        """Return all that was written."""
        size_bytes = self.file.seek(0, os.SEEK_END)
        return Content(size_bytes, partial(self._chunks, 0, size_bytes))

    def _chunks(self, start: int, size_bytes: int) -> Iterator[bytes]:
        self.file.seek(start)
        for done_bytes in range(0, size_bytes, CHUNK_BYTES):
            yield self.file.read(min(CHUNK_BYTES, size_bytes - done_bytes))


class NewFile(io.BufferedIOBase):
    """Passes its content to `store` when it is closed, unless its `with` block raises or a write failed.

    `mode` is `wb`, `xb` or `ab`. In the last, `start` is the size of the file that it appends to.
    """

    def __init__(self, name: bytes, mode: str, store: Callable[[Content], None], start: int = 0) -> None:
        self.name, self.mode = os.fsdecode(name), mode
        self._store, self._start, self._spool = store, start, Spool()
        self._failure: OSError | None = None

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        try:
            return self._spool.file.write(data)
        except OSError as error:
            self._failure = error
            raise

    def tell(self) -> int:
        return self._start + self._spool.file.tell()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if self.mode != "ab":
            return self._spool.file.seek(offset, whence)
        if offset != (self.tell() if whence == os.SEEK_SET else 0):
            raise io.UnsupportedOperation("a file that is open for appending stays at its end")
        return self.tell()

    def discard(self) -> None:
        """Close the file, and store nothing."""
        super().close()
        self._spool.file.close()

    def close(self) -> None:
        if self.closed:
            return
        try:
            if self._failure:
                raise StoreError(f"{self._shown} was not stored, as a write to it failed: {self._failure}")
            self._store(self._spool.whole())
        finally:
            self.discard()

    @property
    def _shown(self) -> str:
        return shown(os.fsencode(self.name))

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if kind is None:
            self.close()
        else:
            self.discard()

    def __del__(self) -> None:
        try:
            self.close()
        except (StoreError, OSError) as error:  # Python would drop it in silence.
            log.warning(f"{self._shown} was never closed, and could not be stored: {error}")
