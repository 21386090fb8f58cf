"""Queue object writes to the drives, and roll back those that are not committed."""

import errno
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial

from entangle.drives.base import Buffer, Upload
from entangle.drives.errors import cause, remedy
from entangle.errors import StoreError, reason
from entangle.io.lanes import Lanes
from entangle.state.home import Home
from entangle.state.survey import Slot

_FLUSH_BYTES = 1 << 20


class WriteQueue:
    """Queues writes on each drive's thread, and can delete the objects that no commit refers to yet."""

    def __init__(self, home: Home) -> None:
        self._home = home
        self.lanes = Lanes()
        self.written_bytes: Counter[int] = Counter()
        self.may_drop = False
        """Whether a drive that fails is left out from then on, in place of ending the write."""
        self.dropped: list[Slot] = []
        self._open: set[Sink] = set()
        self._provisional: list[tuple[Slot, str]] = []

    def call(self, slot: Slot, call: Callable[[], object]) -> None:
        """Queue a call on a drive. Its `OSError` comes back as a `StoreError` that names the drive."""

        def unless_left_out() -> None:
            if slot.write_error is None:
                call()
            elif not self.may_drop:
                raise slot.write_error

        def failed(error: OSError) -> None:
            if not self.drop(slot, error):
                raise StoreError(self._refusal(slot, error)) from error

        self.lanes.submit(slot.drive, unless_left_out, failed)

    def drop(self, slot: Slot, error: OSError) -> bool:
        """Leave out a drive that has failed, if the write may go on without it. Return whether it may."""
        another_writer = error.errno in (errno.ENOLCK, errno.EEXIST)
        if not self.may_drop or another_writer or cause(error) in ("full", "local"):
            return False
        slot.bar_writes(error)
        try:
            slot.confirm()
        except OSError as gone:
            slot.lose(gone)
        self.dropped.append(slot)
        return True

    def _refusal(self, slot: Slot, error: OSError) -> str:
        name = slot.member.name
        lines = [f"cannot write to {name} ({slot.drive.address}): {reason(error)}.", remedy(error)]
        if isinstance(error, ConnectionError):
            lines.append("Bring it back, and run this again.")
        if slot.label and cause(error) not in ("full", "local", "forbidden"):
            lines.append(f"If it is failing, run: {self._home.commands.replace(name)}")
        return "\n".join(filter(None, lines))

    def sink(self, slot: Slot, name: str, repair: bool = False) -> "Sink":
        """Start an object. A `repair` puts back one that the catalog names already, and is never undone."""
        if not repair:
            self._provisional.append((slot, name))
        return Sink(self, slot, name, replace=repair)

    def spread(self, sinks: Sequence["Sink"]) -> Callable[[bytes | None], None]:
        """Return a function that buffers small writes and copies them to these sinks; None finishes them."""
        gathered = bytearray()

        def add(piece: bytes | None) -> None:
            gathered.extend(piece or b"")
            if piece is None or len(gathered) >= _FLUSH_BYTES:
                self.lanes.wait()  # Slow drives must not let the queue grow.
                data = bytes(gathered)
                gathered.clear()
                for sink in sinks:
                    sink.write([data])
                    if piece is None:
                        sink.finish()

        return add

    def sync(self, slots: Iterable[Slot]) -> None:
        """Wait until everything queued is on stable storage, names included."""
        for slot in slots:
            self.call(slot, slot.drive.sync)
        self.lanes.wait()

    def keep(self) -> None:
        """Exclude what was written so far from rollback, since a commit may refer to it from now on."""
        self._provisional.clear()

    def take_back(self) -> bool:
        """Roll back: stop writing, delete the uncommitted objects, and return whether all are gone."""
        self.lanes.halt()
        undo = [sink.abort for sink in list(self._open)]
        undo += [partial(slot.drive.delete, name) for slot, name in self._provisional]
        self._provisional.clear()
        undone = 0
        for call in undo:
            with suppress(OSError):
                call()
                undone += 1
        return undone == len(undo)


class Sink:
    """One object being written. Its methods queue their work and return."""

    def __init__(self, writes: WriteQueue, slot: Slot, name: str, replace: bool) -> None:
        self._queue, self._slot = writes, slot
        self._upload: Upload | None = None
        self._create = partial(slot.drive.create, name, replace)
        writes._open.add(self)

    def _started(self) -> Upload:
        self._upload = self._upload or self._create()
        return self._upload

    def write(self, chunks: Sequence[Buffer]) -> None:
        """Append bytes, which must not change until the queued write has run."""
        self._queue.written_bytes[self._slot.member.id] += sum(map(len, chunks))
        self._queue.call(self._slot, lambda: self._started().write(chunks))

    def finish(self) -> None:
        """Queue the step that makes the object durable and visible under its name."""

        def call() -> None:
            self._started().finish()
            self._queue._open.discard(self)

        self._queue.call(self._slot, call)

    def abort(self) -> None:
        """Drop the object now. Its lane must be idle."""
        self._queue._open.discard(self)
        if self._upload is not None:
            self._upload.abort()
