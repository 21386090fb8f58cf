"""What the drives that wrap another have in common."""

from collections.abc import Mapping

from entangle.drives.base import Drive, Lock
from entangle.drives.disk_space import DiskSpace


class DriveWrapper(Drive):
    """Passes calls on to `inner`. A subclass adds `create`, `read` and `sync`."""

    def __init__(self, inner: Drive) -> None:
        self.inner = inner
        self.address, self.remote, self.timeout_seconds = inner.address, inner.remote, inner.timeout_seconds

    def exists(self, name: str) -> bool:
        return self.inner.exists(name)

    def list(self) -> Mapping[str, int]:
        return self.inner.list()

    def delete(self, name: str) -> None:
        self.inner.delete(name)

    def lock(self) -> Lock | None:
        return self.inner.lock()

    def prepare(self) -> None:
        self.inner.prepare()

    def check_writable(self) -> None:
        self.inner.check_writable()

    def evict(self, name: str) -> None:
        self.inner.evict(name)

    def space(self) -> DiskSpace | None:
        return self.inner.space()
