"""Add names and contents to an array, within its space, committing as it goes."""

import time
from collections.abc import Callable
from functools import cache

from entangle.drives.errors import cause
from entangle.errors import ArrayFull, StoreError
from entangle.format.encryption import frames
from entangle.format.encryption.keys import new_salt
from entangle.format.records import Entry, Extent, Kind
from entangle.layouts.space import ENCRYPTED_ENTRY_BYTES, ENTRY_BYTES
from entangle.names import names
from entangle.names.names import shown
from entangle.progress import Meter
from entangle.space.budget import Budget
from entangle.writing.appender import Appender
from entangle.writing.session import Session

COMMIT_SECONDS = 30.0
COMMIT_NAMES = 100_000
_MOST_RESTARTS = 40


class CannotStore(StoreError):
    """One source cannot be stored. The others can go on."""


class FileWriter:
    """Writes the files of one `put`: call `claim` on a name, `fill` with its data, and then `add`.

    With `one_commit`, it commits only when it is told to.
    """

    def __init__(self, session: Session, meter: Meter, one_commit: bool = False) -> None:
        state, self._one_commit = session.state, one_commit
        self._is_encrypted = state.head.encryption is not None
        state.layout.check_open()
        self._budget = Budget(state.layout, promised=session.room_before_recovery)
        self._session, self._catalog, self._meter = session, state.catalog, meter
        self._appender = Appender(session)
        self._advice = cache(lambda: state.layout.advice_when_full())
        self._is_new: dict[bytes, bool] = {}
        """The folders that names may go in, and whether each was empty before."""
        self.uncommitted: set[bytes] = set()
        """The names added since the last commit."""
        self._growth_bytes = self._restarts = 0
        self._deadline = time.monotonic() + COMMIT_SECONDS

    def _enter(self, folder: bytes) -> bool:
        for parent in [folder, *names.parents(folder)] if folder else []:
            entry = self._catalog.entry(parent)
            if entry is not None and entry.kind is not Kind.FOLDER:
                raise CannotStore(
                    f"{shown(parent)} is stored as a {entry.kind.name.lower()}, so nothing can go below it"
                )
        self._is_new[folder] = False
        return False

    def claim(self, name: bytes, kind: Kind) -> Entry | None:
        """Return what a name holds now, or raise `CannotStore` if this kind of thing cannot replace it."""
        if fault := names.fault_in(name):
            raise CannotStore(fault)
        folder = name.rpartition(b"/")[0]
        is_new = self._is_new[folder] if folder in self._is_new else self._enter(folder)
        old = None if is_new else self._catalog.entry(name)
        was = None if old is None else old.kind
        if old is None and not is_new and self._has_names_below(name):
            was = Kind.FOLDER
        if was is not None and (was is Kind.FOLDER) != (kind is Kind.FOLDER):
            raise CannotStore(
                f"{shown(name)} is stored as a {was.name.lower()}. Remove that first, or use another name"
            )
        if kind is Kind.FOLDER:
            self._is_new[name] = was is None
        return old

    def _has_names_below(self, name: bytes) -> bool:
        """A scan still shows the names that this commit removes, but a look-up does not."""
        return any(self._catalog.entry(below) for below, _ in self._catalog.entries(name + b"/"))

    def reserve(self, name: bytes, size_bytes: int, extra_bytes: int = 0) -> None:
        """Set room aside for a name, its content and `extra_bytes` of catalog, or raise `CannotStore`."""
        name_bytes = len(name) + ENTRY_BYTES + extra_bytes
        if self._is_encrypted:
            name_bytes, size_bytes = name_bytes + ENCRYPTED_ENTRY_BYTES, frames.stored_size(size_bytes)
        if self._budget.take(name_bytes, size_bytes):
            return
        if self.uncommitted and not self._one_commit and self._budget.could_fit(size_bytes):
            self.commit()  # Uncommitted entries are overestimated, so a commit may free budget.
            if self._budget.take(name_bytes, size_bytes):
                return
        if (left_bytes := self._budget.left_bytes(name_bytes)) < 0 and not size_bytes:
            raise self._full("there is no room for another name")
        raise self._full(f"it needs {size_bytes:,} bytes, and {max(0, left_bytes):,} are free")

    def _full(self, detail: str) -> CannotStore:
        return CannotStore(f"the array is too full: {detail}. {self._advice()}")

    def fill(
        self, read_into: Callable[[memoryview], int], size_bytes: int
    ) -> tuple[list[Extent], int, bytes]:
        """Append up to `size_bytes`. Return their extents, how many there were, and the entry's salt."""

        def metered(room: memoryview) -> int:
            self._meter.add(got_bytes := read_into(room))
            return got_bytes

        if not self._is_encrypted:
            return *self._append(metered, size_bytes), b""
        salt = new_salt()
        encryptor = frames.Encryptor(self._catalog.key().content_cipher(salt), metered, size_bytes)
        extents, _ = self._append(encryptor.read_into, frames.stored_size(size_bytes))
        return extents, encryptor.size_bytes, salt if extents else b""

    def _append(self, read_into: Callable[[memoryview], int], size_bytes: int) -> tuple[list[Extent], int]:
        extents: list[Extent] = []
        left_bytes = size_bytes
        while left_bytes and (got_bytes := self._appender.append(read_into, left_bytes, extents)):
            left_bytes -= got_bytes
            if left_bytes and self.uncommitted and self._is_commit_due():
                self.commit()
                self._budget.data_bytes += left_bytes
        return extents, size_bytes - left_bytes

    def fill_all(self, read_into: Callable[[memoryview], int]) -> tuple[list[Extent], bytes]:
        """Append a stream of unknown length, or raise `CannotStore` if it outgrows the free space."""
        most_bytes = self._budget.left_bytes()
        if self._is_encrypted:
            most_bytes = frames.content_size(most_bytes)
        extents, size_bytes, salt = self.fill(read_into, most_bytes)
        if size_bytes == most_bytes and read_into(memoryview(bytearray(1))):
            raise self._full(f"it is longer than the {size_bytes:,} bytes that are free")
        self._budget.data_bytes += sum(extent.size_bytes for extent in extents)
        return extents, salt

    @property
    def stamp(self) -> int:
        """The stamp of the entries that are added now."""
        return self._session.committed.sequence + 1

    def add(self, name: bytes, entry: Entry, size_bytes: int, old: Entry | None) -> None:
        """Give a name its content."""
        if self._is_encrypted and entry.extents and not entry.salt:
            raise ValueError("encrypted content cannot be read without its salt")
        self._session.state.history.change(name, entry, old)
        self._growth_bytes += size_bytes - (0 if old is None else old.size_bytes)
        self._added(name)

    def amend(self, name: bytes, entry: Entry) -> None:
        """Replace an entry by one that restores alike. Snapshots then share the new one."""
        self._catalog.set_entry(name, entry)
        self._added(name)

    def remove(self, name: bytes, old: Entry) -> None:
        """Remove a name, in the same commit as whatever is added next."""
        self._session.state.history.change(name, None, old)
        self._growth_bytes -= old.size_bytes
        self.uncommitted.add(name)

    def _added(self, name: bytes) -> None:
        self.uncommitted.add(name)
        if self._is_commit_due():
            self.commit()

    def _is_commit_due(self) -> bool:
        is_due = len(self.uncommitted) >= COMMIT_NAMES or time.monotonic() > self._deadline
        return is_due and not self._one_commit

    def commit(self) -> None:
        """Make the names added so far durable."""
        if self.uncommitted:
            self._appender.seal()
            session = self._session
            session.update(data_bytes=session.state.head.data_bytes + self._growth_bytes)
            session.commit(local=True)
            self._budget = Budget(session.state.layout, self._budget.ceiling_bytes - self._budget.spent_bytes)
        self.uncommitted, self._growth_bytes = set(), 0
        self._deadline = time.monotonic() + COMMIT_SECONDS

    def restart(self, error: StoreError) -> bool:
        """If the error is a drive that has filled up, go back to the last commit and measure again.

        Return whether the put can go on. The names that were uncommitted must then be added again.
        """
        session, failed, origin = self._session, self._budget, error.__cause__
        is_full = isinstance(error, ArrayFull) or (isinstance(origin, OSError) and cause(origin) == "full")
        labels = [slot.label for slot in session.state.slots.values() if slot.label]
        half_committed = any(label.commit.sequence > session.committed.sequence for label in labels)
        if not is_full or half_committed or not failed.data_bytes or self._restarts == _MOST_RESTARTS:
            return False
        session.roll_back()
        self._appender, self._is_new = Appender(session), {}
        self._budget = Budget(session.state.layout, failed.ceiling_bytes)
        if self._restarts and self._budget.left_bytes(failed.name_bytes) >= failed.data_bytes:
            self._budget.ceiling_bytes = failed.spent_bytes // 2  # The drives report room that they lack.
        self.uncommitted, self._growth_bytes = set(), 0
        self._restarts += 1
        return True
