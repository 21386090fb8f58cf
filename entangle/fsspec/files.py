"""The open files of the filesystem."""

import io
from collections.abc import Callable
from types import TracebackType
from typing import Any

from entangle.access.stored_file import StoredFile
from entangle.ingest.new_file import NewFile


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


class CompressingFile(io.BufferedIOBase):
    """Writes through a compressor. Closing that would leave the file beneath it open, and so not stored."""

    def __init__(self, compress: Callable[..., Any], file: Any) -> None:
        self._file: NewFile = file
        self.name, self.mode, self.fs, self.path = file.name, file.mode, file.fs, file.path
        try:
            self._compressor = compress(file, mode="w")
        except BaseException:
            file.discard()
            raise

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._compressor.write(data)
        return memoryview(data).nbytes

    def tell(self) -> int:
        return int(self._compressor.tell())

    @property
    def closed(self) -> bool:
        return self._file.closed

    def _finish(self) -> NewFile:
        """Write the end of the compressed stream, and return the file."""
        try:
            if not self.closed:
                self._compressor.close()
        except BaseException:
            self._file.discard()
            raise
        return self._file

    def discard(self) -> None:
        """Close the file, and store nothing."""
        self._finish().discard()

    def close(self) -> None:
        self._finish().close()

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._finish().__exit__(kind, error, trace)

    def __del__(self) -> None:
        self._finish().__del__()

    def _dealloc_warn(self, wrapper: object) -> None:
        self.__del__()
