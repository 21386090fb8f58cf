"""Content that can be read only once: a binary file, or what a command prints."""

import io
import os
import stat
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, cast

from entangle.errors import BadArgument
from entangle.ingest.content import Bytes, CannotStore, Content, ReadInto
from entangle.names.attributes import Attributes, acls_among, read_attributes
from entangle.state.keyring import environment_for_programs

if TYPE_CHECKING:
    import subprocess


class Stream(Content):
    """The rest of a binary file. `size_bytes` counts what has been read. A socket `is_pipe` too."""

    is_stream, replaces_data, is_pipe = True, False, False

    def __init__(self, file: Any) -> None:
        self._file = file
        with suppress(OSError, AttributeError):  # The copy of a private file is private too.
            status = os.fstat(file.fileno()) if isinstance(file, io.BufferedReader | io.RawIOBase) else None
            self.is_pipe = status is not None and stat.S_IFMT(status.st_mode) in (stat.S_IFIFO, stat.S_IFSOCK)
            if status and stat.S_ISREG(status.st_mode) and not status.st_mode & stat.S_IROTH:
                found = read_attributes(file.fileno(), status)
                self.attributes = Attributes(
                    found.mode & 0o777, time.time_ns(), found.owner, acls_among(found.xattrs)
                )

    def reader(self) -> ReadInto:
        return self._read_into

    def _read_into(self, room: memoryview) -> int:
        file = self._file
        got = file.readinto(room) if isinstance(file, io.BufferedReader | io.FileIO) else file.read(len(room))
        if got is None:
            raise CannotStore("the stream is non-blocking, so its end cannot be told from a pause")
        got_bytes = got if isinstance(got, int) else Bytes(got).read_at(0, room)
        self.size_bytes += got_bytes
        return got_bytes

    def check(self) -> None:
        """A pipe does not tell why it ended. A producer that could not start at least leaves it empty."""
        if self.replaces_data and not self.size_bytes and not self._is_empty_file():
            raise CannotStore(
                "the stream was empty, as it is when the command before the pipe fails. "
                "To empty the stored file, put an empty file in its place"
            )

    def _is_empty_file(self) -> bool:
        if isinstance(self._file, io.BytesIO):
            return not self._file.getbuffer()  # Otherwise it was written, and not rewound.
        with suppress(OSError, AttributeError):
            return stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
        return False


def content_of(data: Any) -> Content:
    """Return the content of bytes, or of the rest of a binary file."""
    with suppress(TypeError):
        if not isinstance(data, io.TextIOBase):
            return Stream(data) if hasattr(data, "read") else Bytes(data)
    raise BadArgument(
        f"data must be bytes or a binary file, not {type(data).__name__}; for paths use put_files"
    )


class CommandOutput(Stream):
    """What a command prints. It starts at the first read, so that it does not run for a refused `put`.

    A string is run by the shell, with `pipefail`: otherwise `pg_dump | gzip` succeeds when `pg_dump` fails.
    """

    def __init__(self, command: str | Sequence[str]) -> None:
        if not (command.strip() if isinstance(command, str) else command):
            raise BadArgument("the command is empty")
        if isinstance(command, str):
            import shutil  # It slows the start of every command.

            command = [shutil.which("bash") or "/bin/sh", "-o", "pipefail", "-c", command]
        super().__init__(None)
        self._arguments = list(command)
        self._process: subprocess.Popen[bytes] | None = None

    def reader(self) -> ReadInto:
        import subprocess  # It slows the start of every command.

        self._process = subprocess.Popen(
            self._arguments, stdout=subprocess.PIPE, env=environment_for_programs()
        )
        self._file = self._process.stdout
        return self._read_into

    def check(self) -> None:
        code = cast("subprocess.Popen[bytes]", self._process).wait()
        if code > 0:
            raise CannotStore(f"the command exited with status {code}")
        if code < 0:
            raise CannotStore(f"the command was killed by signal {-code}")

    def __exit__(self, *_: object) -> None:
        """End the command, if it is still running."""
        if self._process is not None:
            with self._process:
                self._process.terminate()
