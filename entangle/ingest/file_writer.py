"""Add names and bytes to an array, within its space, committing as it goes."""

import time
from collections.abc import Callable, Sequence
from functools import cache

from msgspec.structs import replace

from entangle.drives.errors import error_kind
from entangle.errors import ArrayFull, StoreError
from entangle.format.records import Entry, Extent, Kind
from entangle.ingest.content import CannotStore, DoesNotFit, ReadInto
from entangle.names import names
from entangle.names.names import shown
from entangle.writing.appender import Appender
from entangle.writing.session import Session

COMMIT_SECONDS = 30.0
COMMIT_NAMES = 100_000


class FileWriter:
    """Call `claim` on a name, `reserve` its room, `append` its bytes, and then `add` its entry.

    With `one_commit`, it commits only when it is told to.
    """

    def __init__(self, session: Session, one_commit: bool = False) -> None:
        state, self._one_commit = session.state, one_commit
        state.layout.check_open()
        self._ledger = session.ledger
        self._session, self._state, self._catalog = session, state, state.catalog
        self.appender = Appender(session)
        self._advice = cache(self._ledger.advice)
        self._is_new: dict[bytes, bool] = {}
        """The folders that names may go in, and whether each was empty before."""
        self.uncommitted: set[bytes] = set()
        """The names added since the last commit."""
        self.before_commit: Callable[[], None] = lambda: None
        """Adds records that must go with each commit, also after a restart."""
        self.flush_chunks: Callable[[], bool] | None = None
        """Writes any chunks that wait, and returns whether there are any to commit. A restart drops it."""
        self._deadline = time.monotonic() + COMMIT_SECONDS

    @property
    def stamp(self) -> int:
        """The sequence number of the next commit."""
        return self._session.committed.sequence + 1

    def _enter(self, folder: bytes) -> None:
        for parent in [folder, *names.parents(folder)] if folder else []:
            entry = self._catalog.entry(parent)
            if entry is not None and entry.kind is not Kind.FOLDER:
                raise CannotStore(
                    f"{shown(parent)} is stored as a {entry.kind.name.lower()}, so nothing can go below it"
                )
        self._is_new[folder] = False

    def claim(self, name: bytes, kind: Kind) -> Entry | None:
        """Return what a name holds now, or raise `CannotStore` if this kind of thing cannot replace it."""
        if fault := names.fault_in(name):
            raise CannotStore(fault)
        if (folder := name.rpartition(b"/")[0]) not in self._is_new:
            self._enter(folder)
        old = was = None
        if not self._is_new[folder]:
            old = self._catalog.entry(name)
            was = old.kind if old else Kind.FOLDER if self._has_names_below(name) else None
        if was is not None and (was is Kind.FOLDER) != (kind is Kind.FOLDER):
            raise CannotStore(
                f"{shown(name)} is stored as a {was.name.lower()}. Remove that first, or use another name"
            )
        if kind is Kind.FOLDER:
            self._is_new[name] = was is None
        return old

    def claim_files(self, stored_names: Sequence[bytes]) -> Sequence[Entry | None]:
        """Claim the names of files that one listing of a folder gave."""
        longest = max(stored_names, key=len)
        if self.claim(longest, Kind.FILE) is None and self._is_new[longest.rpartition(b"/")[0]]:
            return [None] * len(stored_names)
        return [self.claim(name, Kind.FILE) for name in stored_names]

    def _has_names_below(self, name: bytes) -> bool:
        """A scan still shows the names that this commit removes, but a look-up does not."""
        return any(self._catalog.entry(below) for below, _ in self._catalog.entries(name + b"/"))

    def reserve(self, name: bytes, size_bytes: int, extra_bytes: int = 0) -> None:
        """Set room aside for a name, `size_bytes` of log and `extra_bytes` of catalog, or raise."""
        self.reserve_bytes(size_bytes, self._ledger.entry_bytes(name) + extra_bytes)

    def reserve_all(self, stored_names: Sequence[bytes], size_bytes: int) -> bool:
        """Set room aside for several names and their bytes, if there is plenty. Return whether there is."""
        name_bytes = self._ledger.entry_bytes(b"") * len(stored_names) + sum(map(len, stored_names))
        return self._ledger.admit(size_bytes, name_bytes)

    def reserve_bytes(self, size_bytes: int, name_bytes: int) -> None:
        """Set room aside in the log and in the catalog, or raise `DoesNotFit`."""
        if self._ledger.admit(size_bytes, name_bytes):
            return
        may_help = self.flush_chunks or (self.uncommitted and self._ledger.could_fit(size_bytes))
        if may_help and not self._one_commit:
            self.commit()  # Uncommitted entries and chunks are overestimated, so a commit may free room.
            if self._ledger.admit(size_bytes, name_bytes):
                return
        if (left_bytes := self._ledger.left_bytes(name_bytes)) < 0 and not size_bytes:
            raise self._full("there is no room for another name")
        raise self._full(f"it needs {size_bytes:,} bytes, and {max(0, left_bytes):,} are free")

    def has_room(self, size_bytes: int) -> bool:
        """Return whether this much more would fit in the log."""
        return size_bytes <= self._ledger.left_bytes()

    def check_room(self, size_bytes: int) -> None:
        """Raise `DoesNotFit` unless this much more would fit in the log. Nothing is set aside."""
        self.reserve_bytes(size_bytes, 0)
        self._ledger.charge(-size_bytes)

    def _full(self, detail: str) -> DoesNotFit:
        return DoesNotFit(f"the array is too full: {detail}. {self._advice()}")

    def append(self, read_into: ReadInto, size_bytes: int) -> list[Extent]:
        """Append up to `size_bytes` to the log, and return where they are."""
        extents: list[Extent] = []
        while size_bytes and (got_bytes := self.appender.append(read_into, size_bytes, extents)):
            size_bytes -= got_bytes
            if size_bytes and self.uncommitted and self.is_commit_due():
                self.commit()
                self._ledger.charge(size_bytes)
        return extents

    def append_stream(self, read_into: ReadInto) -> list[Extent]:
        """Append bytes whose number is unknown, or raise `DoesNotFit` if they outgrow the free space."""
        extents = self.append(read_into, most_bytes := self._ledger.left_bytes())
        size_bytes = sum(extent.size_bytes for extent in extents)
        if size_bytes == most_bytes and read_into(memoryview(bytearray(1))):
            raise self._full(f"it is longer than the {size_bytes:,} bytes that are free")
        self._ledger.charge(size_bytes)
        return extents

    def add(self, name: bytes, entry: Entry, old: Entry | None, is_same: bool = False) -> None:
        """Give a name its entry in place of `old`. If that `is_same` to a user, it stays the same version."""
        if not (old and is_same):
            self._state.history.change(name, replace(entry, stamp=self.stamp), old)
            self._added(name)
        elif (entry := replace(entry, stamp=old.stamp)) != old:
            self.amend(name, entry)

    def add_all(
        self, stored_names: list[bytes], entries: list[Entry], olds: Sequence[Entry | None], size_bytes: int
    ) -> None:
        """Add files of this size in all, whose entries have the `stamp` already, to one commit."""
        if any(olds):
            for name, entry, old in zip(stored_names, entries, olds, strict=True):
                self._state.history.change(name, entry, old)
        else:
            self._state.history.add_new(stored_names, entries, size_bytes)
        self._added(*stored_names)

    def amend(self, name: bytes, entry: Entry) -> None:
        """Replace an entry by one that restores alike. Snapshots then share the new one."""
        self._catalog.set_entry(name, entry)
        self._added(name)

    def _added(self, *stored_names: bytes) -> None:
        self.uncommitted.update(stored_names)
        self.commit_if_due()

    def remove(self, name: bytes, old: Entry) -> None:
        """Remove a name, in the same commit as whatever is added next."""
        self._state.history.change(name, None, old)
        self.uncommitted.add(name)

    def commit_if_due(self, is_urgent: bool = False) -> None:
        """Commit if that is due, or urgent."""
        if is_urgent or self.is_commit_due():
            self.commit()

    def is_commit_due(self) -> bool:
        """Return whether much has been added, or some time has passed."""
        is_due = len(self.uncommitted) >= COMMIT_NAMES or time.monotonic() > self._deadline
        return is_due and not self._one_commit

    def commit(self) -> None:
        """Make the names added so far durable."""
        if (self.flush_chunks and self.flush_chunks()) or self.uncommitted:
            self.appender.seal()
            self.before_commit()
            self._session.commit(local=True)
        self.uncommitted, self._deadline = set(), time.monotonic() + COMMIT_SECONDS

    def restart(self, error: StoreError) -> bool:
        """If the error is a drive that has filled up, go back to the last commit and measure again.

        Return whether the put can go on. The names that were uncommitted must then be added again.
        """
        session, origin = self._session, error.__cause__
        is_full = isinstance(error, ArrayFull) or (
            isinstance(origin, OSError) and error_kind(origin) == "full"
        )
        labels = [slot.label for slot in session.state.slots.values() if slot.label]
        half_committed = any(label.commit.sequence > session.committed.sequence for label in labels)
        if not is_full or half_committed or not self._ledger.retry(session.roll_back):
            return False
        self.appender, self._is_new, self.flush_chunks, self.uncommitted = Appender(session), {}, None, set()
        return True
