"""Local files as the content of stored ones."""

import os
import stat
from collections.abc import Callable, Iterator

from entangle.errors import StoreError
from entangle.ingest.batch import Content
from entangle.ingest.file_writer import CannotStore
from entangle.ingest.new_file import CHUNK_BYTES
from entangle.names.attributes import stored_mode, stored_mtime_ns
from entangle.names.names import shown


def local_content(path: str, on_read: Callable[[int], None]) -> Content:
    """Return a file's content, mode and time. Links are followed, as everywhere in fsspec."""
    before, called = os.stat(path), shown(os.fsencode(path))
    if not stat.S_ISREG(before.st_mode):
        raise StoreError(f"cannot store {called}: it is not a file or a folder")

    def chunks() -> Iterator[bytes]:
        with open(path, "rb", buffering=0) as file:
            while chunk := file.read(CHUNK_BYTES):
                on_read(len(chunk))
                yield chunk
            after = os.fstat(file.fileno())
        if (after.st_mtime_ns, after.st_ctime_ns) != (before.st_mtime_ns, before.st_ctime_ns):
            raise CannotStore(f"{called} changed while it was being read")

    return Content(before.st_size, chunks, stored_mode(before), stored_mtime_ns(before))
