"""What a mount shows: `/current/NAME` and `/snapshots/ID/NAME`, as of the array's newest commit."""

import os
import time
from functools import lru_cache
from typing import NamedTuple

from entangle.errors import DataLost
from entangle.format.records import Entry, Kind, Snapshot
from entangle.io.view import View
from entangle.names import listing
from entangle.names.snapshots import all_snapshots
from entangle.space.ledger import Ledger
from entangle.state.home import Home

_SURVEY_SHARE = 0.05
"""The most of its time that a busy mount spends reading the labels to look for a new commit."""
_CACHED_PATHS = 4096


class Node(NamedTuple):
    """What a path leads to: the entry of `name`, in a snapshot or else in the present."""

    entry: Entry
    name: bytes = b""
    snapshot: Snapshot | None = None


class FolderListing(NamedTuple):
    """The names in a folder. With `loss`, the catalog may have lost others."""

    children: list[tuple[str, Kind]]
    loss: DataLost | None = None


def _folder(mtime_ns: int) -> Entry:
    return Entry(Kind.FOLDER, 0o755, mtime_ns, 0)


class MountTree:
    """Resolves the paths of a mount. Its methods raise `StoreError` where the drives cannot tell."""

    def __init__(self, home: Home) -> None:
        self._home, self._top = home, _folder(time.time_ns())
        self._survey_at = 0.0
        self._show(View(home))

    def _show(self, view: View) -> None:
        self._view, self._state = view, view.state
        self._snapshots: dict[str, Snapshot] | None = None
        self._cached_node = lru_cache(_CACHED_PATHS)(self._node)

    def _refresh(self) -> None:
        """Move to the newest commit, and give drives that dropped out another try."""
        if self._view.state is not self._state:  # A reader has moved the view on.
            self._show(self._view)
        if (start := time.monotonic()) >= self._survey_at:
            is_old = self._state.superseded() or bool(self._state.reads.out_of_reach)
            self._survey_at = start + (time.monotonic() - start) / _SURVEY_SHARE
            if is_old:
                self._show(View(self._home))

    def usage(self) -> tuple[int, int]:
        """Return the `data_bytes` and `free_bytes` of `status`. Room that nothing bounds counts as 1 PiB."""
        self._refresh()
        state = self._view.state
        free_bytes = Ledger(state).free_bytes()
        return state.head.data_bytes, 1 << 50 if free_bytes is None else free_bytes

    def view(self, snapshot: Snapshot | None, used: View | None = None) -> View:
        """Return a view to read with. That is `used` if it still fits, since it holds its last blocks."""
        if used is not None and (used.state, used.snapshot) == (self._view.state, snapshot):
            return used
        view = self._view.fork()
        view.snapshot = snapshot
        return view

    def node(self, path: str) -> Node | None:
        """Return what is at a path, if anything is."""
        self._refresh()
        return self._cached_node(path)

    def _node(self, path: str) -> Node | None:
        snapshot = None
        match path.split("/")[1:]:
            case [""] | ["current"] | ["snapshots"]:
                return Node(self._top)
            case ["current", *parts]:
                pass
            case ["snapshots", snapshot_id, *parts]:
                if (snapshot := self._snapshots_by_id().get(snapshot_id)) is None:
                    self._view.retrying(all_snapshots)  # It raises if the record may be among lost ones.
                    return None
                if not parts:
                    return Node(_folder(snapshot.time_ns), b"", snapshot)
            case _:
                return None
        name = os.fsencode("/".join(parts))
        entry = listing.entry_or_folder(self.view(snapshot), name)
        return None if entry is None else Node(entry, name, snapshot)

    def _snapshots_by_id(self) -> dict[str, Snapshot]:
        if self._snapshots is None:
            found = self._view.retrying(lambda state: state.history.snapshots())
            self._snapshots = {snapshot.id: snapshot for snapshot in found}
        return self._snapshots

    def listing(self, path: str, folder: Node) -> FolderListing:
        """Return what is directly in the folder that `node` found at a path."""
        children: list[tuple[str, Kind]] = []
        try:
            if path == "/":
                children = [("current", Kind.FOLDER), ("snapshots", Kind.FOLDER)]
            elif path == "/snapshots":
                children = [(snapshot_id, Kind.FOLDER) for snapshot_id in self._snapshots_by_id()]
                self._view.retrying(all_snapshots)
            else:
                view, prefix = self.view(folder.snapshot), folder.name + b"/" if folder.name else b""
                found = listing.children(view, prefix)
                children = [(os.fsdecode(name[len(prefix) :]), entry.kind) for name, entry in found.items()]
                listing.raise_if_names_lost(view)
        except DataLost as loss:
            return FolderListing(children, loss)
        return FolderListing(children)
