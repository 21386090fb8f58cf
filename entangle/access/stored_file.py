"""One stored file, read as a stream or at random."""

import io
import operator
import os
import sys
from collections.abc import Iterator
from typing import Any

from entangle.errors import IsAFolder, StoreError
from entangle.format.records import Kind
from entangle.io.buffers import copy_into
from entangle.io.view import View
from entangle.names import names
from entangle.names.names import Name, shown
from entangle.quantities import whole_number


class StoredFile(io.RawIOBase):
    """The content that a name had when it was opened."""

    def __init__(self, view: View, name: Name) -> None:
        super().__init__()
        self._view = view
        self._name = names.checked(name)
        entry = self._view.entry(self._name)
        if entry is None and not any(self._view.entries(self._name + b"/")):
            raise names.absent(self._name, names.ls_command(view))
        if entry is None or entry.kind is not Kind.FILE:
            what = f"a link to {shown(entry.target)}" if entry and entry.kind is Kind.LINK else "a folder"
            restore = view.state.commands.get(
                shown(self._name), at=view.snapshot.id if view.snapshot else None
            )
            kind = IsAFolder if what == "a folder" else StoreError
            raise kind(f"{shown(self._name)} is {what}, not a file. To restore it, run: {restore}")
        self._entry, self.size_bytes, self._position = entry, entry.size_bytes, 0
        self.name, self.mode = os.fsdecode(self._name), "rb"

    def chunks(self, offset: int, length: int | None) -> Iterator[memoryview]:
        """Return the bytes of a range in pieces. It may reach past the end."""
        offset = whole_number("the offset", offset, most=sys.maxsize)
        length = self.size_bytes if length is None else whole_number("the length", length, most=sys.maxsize)
        return self._chunks(offset, offset + length)

    def range(self, offset: int, length: int | None) -> bytes:
        """Return the bytes of a range."""
        gathered = io.BytesIO()
        gathered.writelines(self.chunks(offset, length))
        return gathered.getvalue()

    def _chunks(self, offset: int, end: int) -> Iterator[memoryview]:
        yield from self._view.chunks(self._name, self._entry, offset, end)
        self._view.state.damage.save()
        self._view.warn_once()

    def close(self) -> None:
        self._view.close()
        super().close()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = operator.index(offset) + (0, self._position, self.size_bytes)[whence]
        if position < 0:
            raise OSError("cannot seek before the start of the file")  # zipfile probes for this.
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        room, done_bytes = memoryview(buffer).cast("B"), 0
        for chunk in self.chunks(self._position, len(room)):
            done_bytes += copy_into(chunk, room[done_bytes:])
        self._position += done_bytes
        return done_bytes

    def readall(self) -> bytes:
        data = self.range(self._position, None)
        self._position += len(data)
        return data
