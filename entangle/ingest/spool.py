"""Bytes that wait for a commit: in memory while they are few, and then in a nameless temporary file.

That file is encrypted under a random key that only this process has, so no plain text reaches a disk.
"""

import os
import struct
import threading
from contextlib import suppress
from typing import IO

from entangle.format.encryption.keys import Cipher
from entangle.format.records import TAG_BYTES
from entangle.ingest.content import Content

_PAGE_BYTES = 1 << 20
_PAGES_IN_MEMORY = 16
_HEADER = struct.Struct(">QI")
"""A page's message number, which is new at each write, and its stored size. Unwritten, both read as 0."""
_SLOT_BYTES = _HEADER.size + _PAGE_BYTES + TAG_BYTES


class Spool(Content):
    """A file that can be written at any offset. What is never written reads as zeros."""

    def __init__(self) -> None:
        self._pages: dict[int, bytearray] = {}
        """The pages in memory, the one used last at the end."""
        self._unsaved: set[int] = set()
        self._file: IO[bytes] | None = None
        """The temporary file. Each page has a fixed place in it."""
        self._messages = 0
        self._keeping = threading.Lock()

    def write_at(self, offset: int, data: memoryview) -> None:
        """Write bytes at an offset."""
        while data:
            number, start = divmod(offset, _PAGE_BYTES)
            page, part = self._page(number), data[: _PAGE_BYTES - start]
            page += bytes(max(0, start - len(page)))
            page[start : start + len(part)] = part
            self._unsaved.add(number)
            offset, data = offset + len(part), data[len(part) :]
            self.size_bytes = max(self.size_bytes, offset)

    def read_at(self, offset: int, room: memoryview) -> int:
        number, start = divmod(offset, _PAGE_BYTES)
        size_bytes = min(len(room), _PAGE_BYTES - start)
        room[:size_bytes] = self._page(number)[start : start + size_bytes].ljust(size_bytes, b"\0")
        return size_bytes

    def _page(self, number: int) -> bytearray:
        if (page := self._pages.pop(number, None)) is None:
            page = self._load(self._file, number) if self._file else bytearray()
        self._pages[number] = page
        if len(self._pages) > _PAGES_IN_MEMORY:
            if (oldest := next(iter(self._pages))) in self._unsaved:
                self._save(oldest)
                self._unsaved.remove(oldest)
            del self._pages[oldest]
        return page

    def _save(self, number: int) -> None:
        if self._file is None:
            import tempfile  # It slows the start of every command.

            self._file, self._cipher = tempfile.TemporaryFile(), Cipher(os.urandom(32), "a temporary file")  # noqa: SIM115
        self._messages += 1
        stored = self._cipher.encrypt(self._messages, bytes(self._pages[number]))
        self._file.seek(number * _SLOT_BYTES)
        self._file.writelines([_HEADER.pack(self._messages, len(stored)), stored])
        self._file.flush()

    def _load(self, file: IO[bytes], number: int) -> bytearray:
        file.seek(number * _SLOT_BYTES)
        message, size_bytes = _HEADER.unpack(file.read(_HEADER.size) or bytes(_HEADER.size))
        return bytearray(self._cipher.decrypt(message, file.read(size_bytes)) if message else b"")

    def keep(self, content: Content) -> Content:
        """Append a copy of some content, and return that."""
        with self._keeping, content:
            start, read_into = self.size_bytes, content.reader()
            room = memoryview(bytearray(min(content.size_bytes, _PAGE_BYTES)))
            for offset, end in content.data_ranges():
                while offset < end:
                    self.write_at(start + offset, room[: (got_bytes := read_into(room))])
                    offset += got_bytes
            content.check()
        return _Kept(self, start, content)

    def close(self) -> None:
        """Free the memory and the temporary file."""
        self._pages.clear()
        if self._file:
            with suppress(OSError):  # After a write that failed, closing tries it again.
                self._file.close()


class _Kept(Content):
    def __init__(self, spool: Spool, start: int, original: Content) -> None:
        self._spool, self._start = spool, start
        self.size_bytes, self.holes = original.size_bytes, original.holes
        self.attributes = original.attributes

    def read_at(self, offset: int, room: memoryview) -> int:
        return self._spool.read_at(self._start + offset, room)
