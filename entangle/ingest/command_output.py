"""A command's standard output, as a stream that ends in an error if the command fails."""

import io
import shutil
import subprocess
from collections.abc import Sequence
from typing import cast

from entangle.errors import BadArgument


class CommandOutput:
    """Starts the command at the first read, so that it does not run for a `put` that is refused.

    A string is run by the shell, with `pipefail`: otherwise `pg_dump | gzip` succeeds when `pg_dump` fails.
    """

    def __init__(self, command: str | Sequence[str]) -> None:
        if not (command.strip() if isinstance(command, str) else command):
            raise BadArgument("the command is empty")
        if isinstance(command, str):
            command = [shutil.which("bash") or "/bin/sh", "-o", "pipefail", "-c", command]
        self._arguments = list(command)
        self._process: subprocess.Popen[bytes] | None = None

    def read_into(self, room: memoryview) -> int:
        """Read some output, and return its size. At the end, raise `OSError` unless the command succeeded."""
        if self._process is None:
            self._process = subprocess.Popen(self._arguments, stdout=subprocess.PIPE)
        size_bytes = cast(io.BufferedReader, self._process.stdout).readinto(room)
        if not size_bytes and (code := self._process.wait()):
            how = f"exited with status {code}" if code > 0 else f"was killed by signal {-code}"
            raise ChildProcessError(f"the command {how}. Nothing was stored or replaced")
        return size_bytes

    def close(self) -> None:
        """End the command, if it is still running."""
        if self._process is not None:
            with self._process:
                self._process.terminate()
