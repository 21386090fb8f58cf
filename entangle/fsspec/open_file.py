"""A file of the filesystem that is open for reading."""

import atexit
import io
import sys
import time
from typing import Any

from entangle.access.stored_file import StoredFile

_ARROW_SECONDS = 0.05


@atexit.register
def _let_arrow_finish() -> None:
    """Arrow's threads let go of a file just after a read returns, and abort a Python that is exiting."""
    if "pyarrow" in sys.modules:
        time.sleep(_ARROW_SECONDS)


class FileForReading(io.BufferedReader):
    """A stored file, with what fsspec's own files offer. Unpickling opens its path again, at its position."""

    blocksize = 4 << 20

    def __init__(self, fs: Any, path: str, file: StoredFile) -> None:
        super().__init__(file)
        self.fs, self.path, self.size = fs, path, file.size_bytes
        self.full_name, self._file = fs.unstrip_protocol(path), file

    def _fetch_range(self, start: int, end: int) -> bytes:
        return self._file.range(start, end - start)

    @property
    def closed(self) -> bool:
        return self._file.closed

    @closed.setter
    def closed(self, _: bool) -> None:
        """fsspec's block cache sets this once it has closed the file."""

    def info(self) -> dict[str, Any]:
        """Describe the file."""
        return dict(self.fs.info(self.path))

    details = property(info)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _reopen, (self.fs, self.path, self.tell())


def _reopen(fs: Any, path: str, position: int) -> Any:
    file = fs.open(path, "rb")
    file.seek(position)
    return file
