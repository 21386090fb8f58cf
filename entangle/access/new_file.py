"""A file that is open for writing.

Its bytes wait in a spool until it is closed. So it holds no lock, and any number can be open at once.
"""

import io
import os
import sys
import threading
from collections.abc import Callable
from types import TracebackType
from typing import Any

from entangle.errors import AlreadyExists, StoreError
from entangle.ingest.content import Content
from entangle.ingest.spool import Spool
from entangle.names.names import shown
from entangle.state.array_state import log


class NewFile(io.BufferedIOBase):
    """Is stored when it is closed, unless its writer has failed.

    `how` is `w`, `x` or `a`, and `store` takes the content and such a letter. In `a`, `start` is the size of
    the file that it appends to.

    Text wrappers, compressors and pandas close a file on their way out of an error, and do not pass the error
    on. So an exception that is in flight, and was not when the file was opened, counts as the writer's.
    """

    def __init__(self, name: bytes, how: str, store: Callable[[Content, str], None], start: int = 0) -> None:
        self.name, self.mode, self._shown = os.fsdecode(name), how + "b", shown(name)
        self._how, self._store, self._start = how, store, start
        self._spool, self._position, self._writing = Spool(), 0, threading.Lock()
        self._older_exception = sys.exception()
        self._write_error: OSError | None = None
        self._wrote_while_failing = False

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        if self.closed:
            raise ValueError("write to closed file")
        view = memoryview(data)
        self._wrote_while_failing = self._is_failing()
        with self._writing:
            try:
                self._spool.write_at(self._position, view.cast("B") if view.nbytes else memoryview(b""))
            except OSError as error:
                self._write_error = error
                raise
            self._position += view.nbytes
        return view.nbytes

    def tell(self) -> int:
        return self._start + self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (-self._start, self._position, self._spool.size_bytes)[whence]
        if self._how == "a" and position != self._position:
            raise io.UnsupportedOperation("a file that is open for appending stays at its end")
        if position < 0:
            raise ValueError(f"cannot seek to the offset {position}")
        self._position = position
        return self.tell()

    def discard(self) -> None:
        """Close the file, and store nothing."""
        super().close()
        self._spool.close()

    def close(self) -> None:
        if not self.closed and self._is_failing():
            log.warning(f"{self._shown} was not stored, as it was closed during {sys.exception()!r}")
            self.discard()
        self._store_and_close(self._how)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if kind is None:
            self._store_and_close(self._how)
        else:
            self.discard()

    def __del__(self) -> None:
        """Nothing shows whether the writer of a file that was never closed got to its end."""
        try:
            if not (self._wrote_while_failing or self._is_failing()):
                self._store_and_close("x")
            elif not self.closed:
                log.warning(f"{self._shown} was not stored, as its writer failed")
        except AlreadyExists:
            log.warning(f"{self._shown} was never closed, so it may be unfinished. The stored file stays.")
        except (StoreError, OSError) as error:  # Python would drop it in silence.
            log.warning(f"{self._shown} was never closed, and could not be stored: {error}")
        self.discard()

    def _dealloc_warn(self, wrapper: object) -> None:
        """A wrapper from `io` that is dropped unclosed calls this, and then `close`."""
        self.__del__()

    def _is_failing(self) -> bool:
        exception = sys.exception()
        if exception is self._older_exception:
            return False
        if isinstance(exception, StopIteration) and exception.__traceback__:
            # The function that has caught it may close the file itself, having reached the end of its input.
            return sys._getframe(2) is not exception.__traceback__.tb_frame
        return exception is not None

    def _store_and_close(self, how: str) -> None:
        if self.closed:
            return
        try:
            if self._write_error:
                raise StoreError(f"{self._shown} was not stored, as a write failed: {self._write_error}")
            self._store(self._spool, how)
        finally:
            self.discard()
