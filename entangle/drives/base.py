"""What the store asks of a drive.

Drives report trouble as `OSError`: `FileNotFoundError` for an object that is not there, and
`ConnectionError` when the whole drive is out of reach. Their methods may be called from any thread.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from entangle.drives.disk_space import DiskSpace

Buffer = bytes | bytearray | memoryview


class Upload(ABC):
    """An object being written. Its name shows nothing, or the old object, until `finish`."""

    @abstractmethod
    def write(self, chunks: Sequence[Buffer]) -> None:
        """Append these bytes. The caller may reuse the buffers afterwards."""

    @abstractmethod
    def finish(self) -> None:
        """Put the bytes on stable storage, then give them their name in one step."""

    @abstractmethod
    def abort(self) -> None:
        """Drop what was written. After `finish` this does nothing."""


class Lock(ABC):
    """An exclusive write lock on a drive."""

    taken_over = False
    """Whether it was taken from a writer whose lease ran out, and who may still be running."""
    fences_late_writes = False
    """Whether a write that hangs can change no name once this is released. If not, the lock outlasts it."""

    def check(self) -> None:  # noqa: B027
        """Raise `OSError` unless the lock is still ours. Only a lease can be lost."""

    @abstractmethod
    def release(self) -> None:
        """Give the lock up. This never raises."""


class Drive(ABC):
    """A folder, an S3 prefix or anything else that holds named objects and fails as a unit."""

    address: str
    remote = False
    """Calls are slow to start, and the lock is a lease."""
    in_memory = False
    """Calls never wait, so the store makes them from one thread, in a repeatable order."""
    timeout_seconds: float | None = 30.0
    """How long a read may take before the drive counts as missing. None if it has time-outs of its own."""

    @abstractmethod
    def create(self, name: str, replace: bool = False) -> Upload:
        """Start an object. Unless `replace`, this or `finish` raises `FileExistsError` if there is one."""

    @abstractmethod
    def read(self, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        """Fill the buffers in order from `offset`, and return the bytes read: fewer only at the end."""

    @abstractmethod
    def exists(self, name: str) -> bool:
        """Return whether there is such an object, if possible without waking the drive."""

    @abstractmethod
    def list(self) -> Mapping[str, int]:
        """Return each object's size, by name. What an unfinished upload left has a name ending `.part`."""

    @abstractmethod
    def delete(self, name: str) -> None:
        """Remove an object, if it is there."""

    @abstractmethod
    def sync(self) -> None:
        """Make the names created, replaced and deleted so far survive a power cut."""

    @abstractmethod
    def lock(self) -> Lock | None:
        """Take the drive's lock, or return None at once if another writer has it."""

    def prepare(self) -> None:  # noqa: B027
        """Make the place for a new drive's objects."""

    def check_writable(self) -> None:  # noqa: B027
        """Raise the `OSError` that a write would meet, if that can be told without changing anything."""

    def evict(self, name: str) -> None:  # noqa: B027
        """Drop any cached copy of an object, so that the next read comes from the medium."""

    def space(self) -> DiskSpace | None:
        """Return the free space below the drive, or None if that is unknown."""
        return None

    def store(self, name: str, data: Buffer, replace: bool = False) -> None:
        """Write a whole object."""
        upload = self.create(name, replace)
        try:
            upload.write([data])
            upload.finish()
        finally:
            upload.abort()

    def load(self, name: str, offset: int, size_bytes: int) -> bytes:
        """Return a range of an object, or as much of it as there is."""
        buffer = memoryview(bytearray(size_bytes))
        return bytes(buffer[: self.read(name, offset, [buffer])])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.address}>"
