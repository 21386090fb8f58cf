"""Queue object writes to the drives, and roll back those that are not committed."""

import errno
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial

from entangle.drives.base import Buffer, Drive, Upload
from entangle.drives.errors import error_kind, explain
from entangle.drives.workers import Abandoned, Request
from entangle.errors import ArrayFull, StoreError
from entangle.io.window import DriveQueues, Window
from entangle.remedy import Step, advise
from entangle.state.array_state import ArrayState
from entangle.state.survey import Slot

_FLUSH_BYTES = 1 << 20


class WriteQueue:
    """Each drive makes its calls in order. After any fails, no further call starts on any drive."""

    def __init__(self, state: ArrayState) -> None:
        self._state = state
        self.queues = DriveQueues()
        self.window: Window[list[Request[None]]] = Window(state)
        """The batches that may not be written yet, each with the last call that it gave each drive."""
        self.written_bytes: Counter[int] = Counter()
        self.may_drop = False
        """Whether a drive that fails is left out from then on, in place of ending the write."""
        self.dropped: list[Slot] = []
        self.has_failed = False
        self._last: dict[Drive, Request[None]] = {}
        self._errors: list[BaseException] = []
        self._open: set[Sink] = set()
        self._provisional: list[tuple[Slot, str]] = []

    def call(self, slot: Slot, call: Callable[[], object]) -> None:
        """Queue a call on a drive. Its `OSError` comes back as a `StoreError` that names the drive."""
        self._raise_first_error()
        self._last[slot.drive] = self.queues.of(slot.drive).submit(partial(self._run, slot, call))
        self._raise_first_error()

    def _run(self, slot: Slot, call: Callable[[], object]) -> None:
        if self._errors:
            return
        try:
            try:
                if slot.write_error is None:
                    call()
                elif not self.may_drop:
                    raise slot.write_error
            except OSError as error:
                if slot.write_error is None and self._state.slots.get(slot.member.id) is slot:
                    self._state.damage.note_failed_call(slot.member.id, error)
                if not self.drop(slot, error):
                    raise self._refusal(slot, error) from error
        except Abandoned:
            raise
        except BaseException as error:
            self._errors.append(error)
            self.has_failed = True

    def _raise_first_error(self) -> None:
        if self._errors:
            raise self._errors[0]

    def end_batch(self, size_bytes: int) -> None:
        """Note that the calls since the last batch hold this much memory, and wait for room for another."""
        if requests := [request for drive, request in self._last.items() if not drive.in_memory]:
            self.window.add(requests, size_bytes)
        while self.window.is_full():
            for request in self.window.pop():
                request.wait()
        self._raise_first_error()

    def wait(self) -> None:
        """Wait for all calls, and raise the first error of any."""
        self._drain()
        self._raise_first_error()

    def halt(self) -> None:
        """Let the running calls end, drop the queued ones, and forget any error."""
        self._errors.append(StoreError("the writes were stopped"))
        self._drain()
        self._errors.clear()

    def _drain(self) -> None:
        for request in self._last.values():
            request.wait()
        self._last.clear()
        self.window.clear()

    def drop(self, slot: Slot, error: OSError) -> bool:
        """Leave out a drive that has failed, if the write may go on without it. Return whether it may."""
        another_writer = error.errno in (errno.ENOLCK, errno.EEXIST)
        if not self.may_drop or another_writer or error_kind(error) in ("full", "local"):
            return False
        slot.bar_writes(error)
        try:
            slot.confirm()
        except OSError as gone:
            slot.lose(gone)
        self.dropped.append(slot)
        return True

    def _refusal(self, slot: Slot, error: OSError) -> StoreError:
        name = slot.member.name
        lines = [f"cannot write to {name} ({slot.drive.address}): {explain(error)}"]
        if isinstance(error, ConnectionError):
            lines.append("Bring it back, and run this again.")
        if slot.label and error_kind(error) not in ("full", "local", "forbidden"):
            lines.append(advise(Step.REPLACE_IF_FAILING, self._state.commands, name))
        return (ArrayFull if error_kind(error) == "full" else StoreError)("\n".join(lines))

    def sink(self, slot: Slot, name: str, repair: bool = False) -> "Sink":
        """Start an object. A `repair` puts back one that the catalog names already, and is never undone."""
        if not repair:
            self._provisional.append((slot, name))
        return Sink(self, slot, name, replace=repair)

    def writer_to_all(self, sinks: Sequence["Sink"]) -> Callable[[bytes | None], None]:
        """Return a function that buffers small writes and copies them to these sinks; None finishes them."""
        gathered = bytearray()

        def add(piece: bytes | None) -> None:
            gathered.extend(piece or b"")
            if piece is None or len(gathered) >= _FLUSH_BYTES:
                self.wait()  # Slow drives must not let the queue grow.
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
        self.wait()

    def keep(self) -> None:
        """Exclude what was written so far from rollback, since a commit may refer to it from now on."""
        self._provisional.clear()

    def roll_back(self) -> bool:
        """Stop writing, delete the uncommitted objects, and return whether all are gone."""
        self.halt()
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
        """Drop the object now. Its drive's queue must be idle."""
        self._queue._open.discard(self)
        if self._upload is not None:
            self._upload.abort()
