"""An fsspec transaction that is one commit, and that its own reads can see."""

import os
import threading
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from heapq import merge
from operator import itemgetter
from typing import Any, cast

from fsspec.transaction import Transaction

from entangle.errors import StoreError
from entangle.format.records import Entry, Extent
from entangle.ingest.batch import Batch, BatchStep, PlannedFile
from entangle.ingest.content import Content, Joined
from entangle.ingest.spool import Spool
from entangle.io.view import View
from entangle.names.attributes import attributes_of, with_attributes
from entangle.state.home import Home

_STARTED: ContextVar[tuple["OneCommit", ...]] = ContextVar("entangle transactions", default=())
"""zarr makes a filesystem of its own from a URL, on another thread, but runs it in its caller's context."""
_READ_BYTES = 1 << 20
_NO_SEGMENT = 0


def _place(home: Home) -> object:
    return os.path.realpath(home.folder.address) if home.folder else home


def transaction_of_context(home: Home) -> "OneCommit | None":
    """Return the transaction on an array that the caller is within, through any filesystem object."""
    return next(
        (each for each in _STARTED.get() if not each.is_committed and each.place == _place(home)), None
    )


class OneCommit(Transaction):  # type: ignore[misc]
    """Gathers steps, with their bytes in a spool, and commits them together at its end."""

    def __init__(self, fs: Any, **options: Any) -> None:
        super().__init__(fs, **options)
        self.place, self._spool, self.lock = _place(fs._home), Spool(), threading.RLock()
        self.is_committed = self._has_ended = False
        self._steps: list[BatchStep] = []
        self._plan: Batch | None = None

    def start(self) -> None:
        if self.fs._intrans or transaction_of_context(self.fs._home):
            raise StoreError("transactions cannot be nested")
        _STARTED.set((*_STARTED.get(), self))
        super().start()

    def keep(self, content: Content) -> Content:
        """Return a copy of some content that lasts until the end."""
        with self.lock:
            return self._spool.keep(content)

    def add(self, view: View, steps: Sequence[BatchStep]) -> None:
        """Add the steps of one call. If one cannot be made, raise now, and add none."""
        with self.lock:
            plan, self._plan = self.plan(view), None
            for step in steps:
                step(plan)
            self._plan = plan
            self._steps += steps

    def plan(self, view: View) -> Batch:
        """Return the steps so far, as planned on top of a view's commit. Hold the lock."""
        if self._has_ended:  # zarr does not wait for its other writes when one fails.
            raise StoreError("this call belongs to a transaction that has ended")
        if self._plan is None or self._plan.state.head.id != view.state.head.id:
            plan = Batch(view.state)
            for step in self._steps:
                step(plan)
            self._plan = plan
        self._plan.state = view.state
        return self._plan

    def applied_to(self, view: View) -> View:
        """Return a view with the changes so far."""
        return cast(View, _PendingView(view, self))

    def complete(self, commit: bool = True) -> None:
        try:
            while commit and self.files:
                self.files.popleft().close()
            with self.lock:
                self._has_ended = True
                if commit:
                    self.fs._commit(tuple(self._steps))
                    self.is_committed = True
        finally:
            self._has_ended = True
            _STARTED.set(tuple(each for each in _STARTED.get() if each is not self))
            self.fs._intrans, self.fs._transaction = False, None
            for file in self.files:
                file.discard()
            self._spool.close()


class _PendingView:
    """Stands in for a `View`. The entries of files that are not stored yet give only their size."""

    def __init__(self, view: View, transaction: OneCommit) -> None:
        self._view, self._transaction = view, transaction
        self._planned: list[PlannedFile] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._view, name)

    def fork(self) -> "_PendingView":
        return _PendingView(self._view.fork(), self._transaction)

    def entry(self, name: bytes) -> Entry | None:
        with self._transaction.lock:
            plan = self._transaction.plan(self._view)
            if planned := plan.added.get(name):
                return self._stand_in(planned)
            if name in plan.removed:
                return None
        return self._view.entry(name)

    def entries(self, prefix: bytes = b"", start: bytes = b"") -> Iterator[tuple[bytes, Entry]]:
        with self._transaction.lock:
            plan = self._transaction.plan(self._view)
            added = [(name, plan.added[name]) for name in plan.added_below(prefix) if name >= start]
        kept = self._view.entries(prefix, start)
        return merge(
            ((name, self._stand_in(planned)) for name, planned in added),
            (each for each in kept if each[0] not in plan.added and each[0] not in plan.removed),
            key=itemgetter(0),
        )

    def _stand_in(self, planned: PlannedFile) -> Entry:
        """Return an entry with one extent in no segment, whose offset says which file it stands for."""
        self._planned.append(planned)
        size_bytes = planned.entry.size_bytes + sum(part.size_bytes for part in planned.more)
        extent = Extent(_NO_SEGMENT, len(self._planned) - 1, size_bytes)
        entry = Entry(planned.entry.kind, 0, 0, 0, (extent,), planned.entry.target)
        source = planned.more[0].attributes if len(planned.more) == 1 else None
        return with_attributes(entry, source or attributes_of(planned.entry))

    def chunks(self, name: bytes, entry: Entry, offset: int, end: int, *then: Any) -> Iterator[memoryview]:
        if not entry.extents or entry.extents[0].segment_id != _NO_SEGMENT:
            yield from self._view.chunks(name, entry, offset, end, *then)
            return
        planned = self._planned[entry.extents[0].offset]
        kept_bytes, more, end = planned.entry.size_bytes, Joined(planned.more), min(end, entry.size_bytes)
        if offset < min(end, kept_bytes):
            yield from self._view.chunks(planned.origin or name, planned.entry, offset, min(end, kept_bytes))
            offset = kept_bytes
        while offset < end:
            room = memoryview(bytearray(min(end - offset, _READ_BYTES)))
            with self._transaction.lock:
                self._transaction.plan(self._view)  # It raises if the spool is gone.
                got_bytes = more.read_at(offset - kept_bytes, room)
            yield room[:got_bytes]
            offset += got_bytes
