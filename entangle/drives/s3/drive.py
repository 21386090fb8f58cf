"""A drive that is a prefix in an S3 bucket."""

import errno
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import IO

from entangle.drives.base import Buffer, Drive, Lock, Upload
from entangle.drives.s3.address import parse_address
from entangle.drives.s3.errors import BrokenOff, ConditionFailed
from entangle.drives.s3.lease import LABEL, LEASE, Leasing
from entangle.drives.s3.objects import ALWAYS, Objects, if_still
from entangle.errors import reason

_IN_MEMORY_BYTES = 256 << 10


class _SpooledUpload(Upload):
    """Sends a buffered object in one PUT, which unlike a multipart upload leaves nothing on failure."""

    def __init__(self, send: Callable[[IO[bytes]], None]) -> None:
        self._send = send
        self._spool = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115

    def _open(self) -> IO[bytes]:
        if self._spool.closed:
            raise OSError(errno.EBADF, "the upload has ended")
        return self._spool

    def write(self, chunks: Sequence[Buffer]) -> None:
        spool = self._open()
        try:
            if spool.tell() + sum(map(len, chunks)) > _IN_MEMORY_BYTES:
                self._spool.rollover()  # Left to itself, it would first copy the chunks into memory.
            spool.writelines(chunks)
            spool.flush()
        except OSError as error:
            self.abort()
            why = f"cannot keep the upload in a temporary file: {reason(error)}. Set TMPDIR to another folder"
            raise OSError(errno.ENOBUFS, why) from None  # The cause is local: the drive is not full.

    def finish(self) -> None:
        try:
            self._send(self._open())
        finally:
            self.abort()

    def abort(self) -> None:
        with suppress(OSError):
            self._spool.close()


class S3Drive(Drive):
    """The drive at `s3://bucket/prefix`, with any of `?endpoint=URL&profile=NAME&region=NAME`.

    Making one sends no request. While it is locked, its label and its deletions are guarded by the lease.
    """

    remote = True
    timeout_seconds = None

    def __init__(self, address: str) -> None:
        place = parse_address(address)
        self.address = str(place)
        self._objects = Objects(place)
        self._leasing = Leasing(self._objects)

    def create(self, name: str, replace: bool = False) -> Upload:
        return _SpooledUpload(partial(self._put, name, replace))

    def _put(self, name: str, replace: bool, body: IO[bytes]) -> None:
        lease = self._leasing.held if name == LABEL else None
        if lease is not None and replace:
            lease.swap_label(body)
            return
        try:
            etag = self._objects.put(name, body, ALWAYS if replace else if_still(None))
        except ConditionFailed:
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), name) from None
        if lease is not None:
            lease.note_label(etag)

    def read(self, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        try:
            return self._objects.read(name, offset, buffers)
        except BrokenOff as error:
            if name == LABEL:
                raise
            # MinIO truncates responses for a corrupt object. If the label can be read, the connection is
            # fine.
            self.load(LABEL, 0, _IN_MEMORY_BYTES)
            raise OSError(errno.EIO, f"{reason(error)} at every attempt") from None

    def exists(self, name: str) -> bool:
        return self._objects.version(name) is not None

    def list(self) -> Mapping[str, int]:
        sizes = self._objects.sizes()
        sizes.pop(LEASE, None)
        return sizes

    def delete(self, name: str) -> None:
        lease = self._leasing.held
        if lease is not None:
            lease.confirm()
        self._objects.delete(name)
        if lease is not None and name == LABEL:
            lease.note_label(None)

    def sync(self) -> None:
        """A write is durable once the server has acknowledged it."""

    def lock(self) -> Lock | None:
        return self._leasing.acquire()

    def prepare(self) -> None:
        self._objects.make_bucket()
