"""A read-only view of an array. It takes no lock, and moves to the newest commit if its own is deleted."""

import copy
import os
from collections.abc import Callable, Iterator
from itertools import islice
from typing import TypeVar

from entangle.errors import DataLost, OutOfReach, StoreError
from entangle.format.catalog.lost_names import NameLosses
from entangle.format.encryption.keys import Altered
from entangle.format.records import Entry, Extent, Snapshot
from entangle.io.extent_reader import NextExtents
from entangle.io.file_reader import FileReader
from entangle.io.pack_reader import extents_to_read
from entangle.state.array_state import ArrayState
from entangle.state.commit_history import read_state, warn_if_old
from entangle.state.home import Home
from entangle.text import plain

_Found = TypeVar("_Found")
_NAMES_AHEAD = 256


class View:
    """The names and bytes of an array: the present, or those of `snapshot` once that is set."""

    def __init__(self, home: Home) -> None:
        self.snapshot: Snapshot | None = None
        self._origin: View | None = None
        self._move_to(read_state(home))
        self._first_commit = self.state.head.id
        self.state.catalog.unlock()
        self.losses = NameLosses()
        """The names that `entries` could not give, as pages of the catalog are lost."""
        warn_if_old(self.state)

    def fork(self) -> "View":
        """Return a view of the same commit with buffers of its own, for one thread. It reads no label."""
        fork = copy.copy(self)
        fork._origin, fork._reader, fork.losses = self, FileReader(fork.state), NameLosses()
        return fork

    def _move_to(self, state: ArrayState) -> None:
        self.state: ArrayState = state
        self._reader = FileReader(state)
        self._warned_of: set[int] = set()
        if self._origin is not None:
            self._origin._move_to(state)

    def _moved_on(self) -> bool:
        if not self.state.superseded():
            return False
        self.state.damage.save()
        state = read_state(self.state.home)
        if self.snapshot and all(kept.id != self.snapshot.id for kept in state.history.snapshots()):
            raise StoreError(f"snapshot {self.snapshot.id} was forgotten while it was being read")
        self._move_to(state)
        return True

    def warn_of_unusable_blocks(self) -> None:
        """Say so if any blocks could not be used, unless a writer may just have moved them."""
        self.state.damage.save()
        seen = self.state
        if (lacking := seen.reads.troubled & seen.reads.lacking()) and self._moved_on():
            seen.reads.troubled -= lacking - self.state.reads.lacking()
        seen.reads.warn_of_trouble()

    def warn_once(self) -> None:
        """Warn of unusable blocks once per drive for a view and its forks, as that reads every label."""
        if new := self.state.reads.troubled - self._warned_of:
            self._warned_of |= new
            self.warn_of_unusable_blocks()

    def entry(self, name: bytes) -> Entry | None:
        """Return what is stored under a name."""
        return self._entry_at(self.snapshot.sequence if self.snapshot else None, name)

    def _entry_at(self, sequence: int | None, name: bytes) -> Entry | None:
        if sequence is None:
            return self.retrying(lambda state: state.catalog.entry(name))
        return self.retrying(lambda state: state.history.entry_at(sequence, name))

    def retrying(self, look_up: Callable[[ArrayState], _Found]) -> _Found:
        """Look something up, and again in the newest commit if a writer has deleted what that needs."""
        while True:
            try:
                return look_up(self.state)
            except DataLost:
                if not self._moved_on():
                    raise
            finally:
                self.state.damage.save()

    def entries(self, prefix: bytes = b"", start: bytes = b"") -> Iterator[tuple[bytes, Entry]]:
        """Yield the names with this prefix, from `start` on, in byte order, apart from the `losses`."""
        while True:
            state = self.state
            try:
                for name, entry in self._scan(prefix, start, self.losses):
                    yield name, entry
                    start = name + b"\0"
                return
            except DataLost:
                if state is self.state and not self._moved_on():
                    raise
            finally:
                self.state.damage.save()

    def _scan(self, prefix: bytes, start: bytes, losses: NameLosses) -> Iterator[tuple[bytes, Entry]]:
        if self.snapshot is None:
            return self.state.catalog.entries(prefix, start, losses)
        return self.state.history.entries_at(self.snapshot.sequence, prefix, start, losses)

    def extents_after(
        self, name: bytes, entry: Entry, is_chosen: Callable[[bytes], bool]
    ) -> Iterator[Extent]:
        """Yield the extents of the files after this one, while they are chosen and stored in the same way."""
        found = self._scan(b"", name + b"\0", NameLosses())
        for later_name, later in found if entry.is_chunked else islice(found, _NAMES_AHEAD):
            if not is_chosen(later_name) or (later.extents if entry.is_chunked else later.is_chunked):
                return
            yield from extents_to_read(self.state.history.packs, later) if later.is_chunked else later.extents

    def close(self) -> None:
        """Stop reading ahead."""
        self._reader.close()

    def _refuse_if_trimmed(self, name: bytes, entry: Entry) -> None:
        """A file that was removed after its entry was read may have had its chunks replaced by zeros."""
        if entry.is_chunked and self.state.head.id != self._first_commit:
            is_gone = self._entry_at(entry.stamp, name) is None
            packs = self.state.history.packs.holders(entry) if is_gone else ()
            if not all(pack and pack.kept_bytes == pack.size_bytes for pack in packs):
                raise DataLost("its chunks have been freed")

    def chunks(
        self, name: bytes, entry: Entry, offset: int, end: int, then: NextExtents | None = None
    ) -> Iterator[memoryview]:
        """Yield bytes `offset` to `end` of a file, all from the one content that `entry` describes."""
        while True:
            try:
                self._refuse_if_trimmed(name, entry)
                for piece in self._reader.pieces(entry, offset, end, then):
                    offset += len(piece)
                    self.state.damage.save_soon()
                    yield piece
                return
            except DataLost as error:
                shown = plain(os.fsdecode(name))
                if self._entry_at(entry.stamp, name) == entry and not self._moved_on():
                    kind = type(error) if isinstance(error, Altered | OutOfReach) else DataLost
                    raise kind(f"{shown} cannot be decoded: {error}") from None
                newer = self._entry_at(entry.stamp, name)
                if newer is None:
                    raise StoreError(f"{shown} was replaced or removed while it was being read") from None
                entry = newer
            except BaseException:  # The caller has stopped early, or was interrupted.
                self.state.damage.save()
                raise
