"""Judge whether sources still have most of the files that are stored under a name."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from entangle.format.catalog.keys import LAST_WRITE
from entangle.format.records import Entry, Kind
from entangle.ingest.content import CannotStore
from entangle.ingest.walk import Root, Source
from entangle.names import names
from entangle.names.snapshots import current_origins
from entangle.state.array_state import ArrayState

_SAMPLE_FILES = 101
"""How many stored files are compared with a source. Each may have to be read."""
_TICK_NS = 10_000_000
"""How far the clock that stamps files may lag behind the one that stamps commits."""


class SourceMatch:
    """The stored names beside the sources of one sync. `origins` says where they came from before."""

    def __init__(
        self, state: ArrayState, roots: list[Root], has_content: Callable[[Source, Entry], bool]
    ) -> None:
        self.state, self.roots, self._has_content = state, roots, has_content
        self.origins = current_origins(state)
        self._synced_names = {origin.name for origin in self.origins}
        self._synced_parent = names.nearest_parent(self._synced_names.__contains__)
        self._roots_by_name: dict[bytes, list[Root]] = defaultdict(list)
        for root in roots:
            self._roots_by_name[root.name].append(root)

    def locations(self, name: bytes) -> list[Source]:
        """Return where a stored name would be in the sources. Several of them can have the array's top."""
        return [root.locate(name) for top in names.lineage(name) for root in self._roots_by_name.get(top, ())]

    def synced_as(self, name: bytes) -> bytes | None:
        """Return the name of the recorded origin that a stored name belongs to, if there is one."""
        return name if name in self._synced_names else self._synced_parent(name)

    def files(self, top: bytes) -> Iterator[tuple[bytes, Entry]]:
        """Yield the stored files and links at or below a name, but not those of an origin further down."""
        owner = self.synced_as(top)
        for name, entry in names.subtree(self.state.catalog, top):
            if entry.kind is not Kind.FOLDER and self.synced_as(name) == owner:
                yield name, entry

    def has_most(self, files: Iterable[tuple[bytes, Entry]], lenient: bool) -> bool:
        """Return whether the sources have more than half of these files, judging by an even sample.

        Be `lenient` where nothing shows that it is another source. Then half is enough, and a file counts
        also if it has been edited since it was stored.
        """
        if not (listed := list(files)):
            return True
        if not lenient:  # Empty files, such as `__init__.py` and `.keep`, are alike in unrelated folders.
            listed = [item for item in listed if item[1].size_bytes or item[1].target] or listed
        sample = listed[:: 1 + (len(listed) - 1) // _SAMPLE_FILES]
        needed = (len(sample) + 1) // 2 if lenient else len(sample) // 2 + 1
        for name, entry in sample:
            needed -= any(self._has(source, entry, lenient) for source in self.locations(name))
            if not needed:
                return True
        return False

    def _has(self, source: Source, entry: Entry, lenient: bool) -> bool:
        with suppress(CannotStore, OSError):
            if lenient and source.lstat().st_ctime_ns + _TICK_NS >= self._stored_by_ns(source.name, entry):
                return True
            if entry.kind is Kind.LINK:
                return source.readlink() == entry.target
            return self._has_content(source, entry)
        return False

    def _stored_by_ns(self, name: bytes, entry: Entry) -> int:
        """Return the earliest time at which an entry is known to have been in the array."""
        history = self.state.history
        held = history.holders(name, entry)
        return history.snapshots()[held.start].time_ns if held else self.state.catalog.number(LAST_WRITE)
