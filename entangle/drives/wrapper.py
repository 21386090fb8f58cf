"""What the drives that wrap another have in common."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from entangle.drives.base import Drive, Lock
from entangle.drives.disk_space import DiskSpace

Result = TypeVar("Result")


class DriveWrapper(Drive):
    """Passes calls on to `inner`, each through `pass_on`. A subclass adds `create` and `read`."""

    def __init__(self, inner: Drive) -> None:
        self.inner = inner
        self.address, self.remote, self.timeout_seconds = inner.address, inner.remote, inner.timeout_seconds

    def pass_on(self, call: str, method: Callable[..., Result], *arguments: object) -> Result:
        """Make the call of this name on the inner drive."""
        return method(*arguments)

    def exists(self, name: str) -> bool:
        return self.pass_on("exists", self.inner.exists, name)

    def list(self) -> Mapping[str, int]:
        return self.pass_on("list", self.inner.list)

    def delete(self, name: str) -> None:
        self.pass_on("delete", self.inner.delete, name)

    def sync(self) -> None:
        self.pass_on("sync", self.inner.sync)

    def lock(self) -> Lock | None:
        return self.pass_on("lock", self.inner.lock)

    def prepare(self) -> None:
        self.pass_on("prepare", self.inner.prepare)

    def check_writable(self) -> None:
        self.pass_on("check_writable", self.inner.check_writable)

    def evict(self, name: str) -> None:
        self.pass_on("evict", self.inner.evict, name)

    def space(self) -> DiskSpace | None:
        return self.pass_on("space", self.inner.space)
