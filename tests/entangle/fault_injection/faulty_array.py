"""An array on fault-injecting drives in memory, and ways to stop it at any call."""

import copy
import itertools
import random
from contextlib import contextmanager

import entangle
from entangle.state.commit_history import read_state
from entangle.testing import FaultyDrive, MemoryDrive, PowerCut

BLOCK = 32
CHANGING_CALLS = {"create", "write", "finish", "delete", "sync"}


def content(seed, size):
    return random.Random(seed).randbytes(size)


def files_of(source):
    """Return {name: bytes} of an array, or of a view of one."""
    return {file.name: source.read(file.name) for file in source.ls() if file.kind == "file"}


class FaultyArray:
    def __init__(self, width, sizes_bytes=(), **options):
        """The drives, spare ones too, take their sizes from `sizes_bytes` in turn, if it has any."""
        self.sizes_bytes, self.drives, self._seen = sizes_bytes or (None,), [], {}
        self._answers = {}
        self.spare(width)
        self.array = entangle.create(None, drives=self.drives, **{"block_size": BLOCK, **options})

    def spare(self, count):
        sizes_bytes = itertools.islice(itertools.cycle(self.sizes_bytes), len(self.drives), None)
        drives = [FaultyDrive(MemoryDrive(next(sizes_bytes))) for _ in range(count)]
        self.drives += drives
        return drives

    def new_path(self):
        """Return the address of a new drive of the largest size, which a command line can then name."""
        (drive,) = self.spare(1)
        drive.inner.size_bytes = drive.inner.size_bytes and max(self.sizes_bytes)
        return self.array._home.drive(drive).address

    def copy(self):
        """Return an independent rig in the same state, for trying what would happen."""
        twins = {}
        for drive in self.drives:
            inner = MemoryDrive(drive.inner.size_bytes)
            inner.address, inner.objects = drive.address, dict(drive.inner.objects)
            twin = twins[id(drive)] = FaultyDrive(inner)
            twin.offline, twin.read_only = drive.offline, drive.read_only
        return copy.deepcopy(self, {**twins, id(self._seen): {}, id(self._answers): dict(self._answers)})

    def state(self):
        """Return all that the array's answers can depend on: its drives, and what it keeps between calls."""
        home = self.array._home
        drives = tuple(
            (
                drive.offline,
                drive.read_only,
                drive.inner.size_bytes,
                len(drive._reserved),
                *drive.inner.objects.items(),
            )
            for drive in self.drives
        )
        kept = repr((home.cache.read(), home.scrub_progress.read()))
        return drives, kept, tuple(home.addresses.items()), len(home.keyring._keys)

    def is_as_before(self, asker):
        """Return whether the state is as it was when this asker last asked."""
        before, self._seen[asker] = self._seen.get(asker), self.state()
        return before == self._seen[asker]

    def _answer(self, question, ask):
        """Ask once in each state. Asking may change the state, and then the answer is not kept."""
        state = self.state()
        if any(drive.fault for drive in self.drives):
            return ask()
        if question not in self._answers or self._answers[question][0] != state:
            answer = ask()
            if self.state() != state:
                return answer
            self._answers[question] = state, answer
        return self._answers[question][1]

    def known_health(self):
        """Return the array's health, without asking again if nothing has changed."""
        return self._answer("health", self.array.health)

    def known_files(self):
        """Return the files, without reading them again if nothing has changed."""
        return dict(self._answer("files", self.files))

    def is_closed(self):
        """Return whether a partition array is closed, or is on its way there or back."""
        return read_state(self.array._home).head.closed_rows > 0

    def members(self):
        by_address = {drive.address: drive for drive in self.drives}
        return {drive.name: by_address[drive.path] for drive in self.known_health().drives}

    def restart(self):
        """Forget everything but the drives."""
        self.array, self._answers = entangle.assemble(None, self.drives), {}

    def save(self):
        return [dict(drive.inner.objects) for drive in self.drives]

    def restore(self, saved):
        for drive, objects in zip(self.drives, saved, strict=True):
            drive.sync()
            drive.inner.objects.clear()
            drive.inner.objects.update(objects)
        self.restart()

    def files(self):
        return files_of(self.array)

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

    def run_through_outage(self, operation, drives, state, start, length):
        """Run with drives `offline` or `read_only` for a span of all calls. Return whether all went well."""
        seen = 0

        def decide(call, name):
            nonlocal seen
            for drive in drives:
                setattr(drive, state, start <= seen < start + length)
            seen += 1

        for drive in self.drives:
            drive.fault = decide
        try:
            operation()
        except entangle.StoreError:
            if seen <= start or not drives:
                raise
            return False
        finally:
            for drive in self.drives:
                drive.fault = None
            for drive in drives:
                setattr(drive, state, False)
        return True

    def assert_spotless(self):
        """Every drive is whole, and holds nothing that the array does not account for."""
        assert self.array.scrub().bad_blocks == {}
        health = self.array.health()
        assert (health.state, health.next) == ("healthy", None)
        for drive, held in zip(health.drives, self.members().values(), strict=True):
            objects = held.inner.objects
            assert sum(len(objects[name]) for name in objects if name != "label") == drive.stored_bytes
