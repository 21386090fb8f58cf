"""An array on fault-injecting drives in memory, and ways to stop it at any call."""

import random
from contextlib import contextmanager

import entangle
from entangle.testing import FaultyDrive, PowerCut

BLOCK = 32
CHANGING_CALLS = {"create", "write", "finish", "delete", "sync"}


def content(seed, size):
    return random.Random(seed).randbytes(size)


class Rig:
    def __init__(self, width, **options):
        self.drives = [FaultyDrive() for _ in range(width)]
        self.array = entangle.create(None, drives=self.drives, **{"block_size": BLOCK, **options})

    def spare(self, count):
        drives = [FaultyDrive() for _ in range(count)]
        self.drives += drives
        return drives

    def members(self):
        by_address = {drive.address: drive for drive in self.drives}
        return {drive.name: by_address[drive.path] for drive in self.array.health().drives}

    def restart(self):
        """Forget everything but the drives."""
        self.array = entangle.assemble(None, self.drives)

    def save(self):
        return [dict(drive.inner.objects) for drive in self.drives]

    def restore(self, saved):
        for drive, objects in zip(self.drives, saved, strict=True):
            drive.sync()
            drive.inner.objects.clear()
            drive.inner.objects.update(objects)
        self.restart()

    def files(self):
        return {file.name: self.array.read(file.name) for file in self.array.ls() if file.kind == "file"}

    def power_cut(self, chance=None):
        for drive in self.drives:
            drive.drop_unsynced(chance)

    @contextmanager
    def unplugged(self, drives):
        for drive in drives:
            drive.offline = True
        try:
            yield
        finally:
            for drive in drives:
                drive.offline = False

    def run(self, operation, fault, at, calls=None):
        """Run with a fault at one of these calls. Return whether it struck, and whether all went well."""
        seen = 0

        def decide(call, name):
            nonlocal seen
            seen += calls is None or call in calls
            # After a crash nothing more reaches any drive; an error hits one call only.
            due = seen > at if fault == "crash" else seen == at + 1 and (calls is None or call in calls)
            return fault if due else None

        for drive in self.drives:
            drive.fault = decide
        try:
            operation()
        except (PowerCut, entangle.StoreError):
            if seen <= at:
                raise
            return True, False
        finally:
            for drive in self.drives:
                drive.fault = None
        return seen > at, True

    def assert_spotless(self):
        """Every drive is whole, and holds nothing that the array does not account for."""
        assert self.array.scrub().bad_blocks == {}
        health = self.array.health()
        assert (health.state, health.next) == ("healthy", None)
        for drive, held in zip(health.drives, self.members().values(), strict=True):
            objects = held.inner.objects
            assert sum(len(objects[name]) for name in objects if name != "label") == drive.stored_bytes
