"""List every version of the names: the present ones, and those that snapshots hold."""

import heapq
from collections.abc import Iterator
from itertools import groupby

from msgspec.structs import asdict

from entangle.format.catalog.keys import split_version
from entangle.format.records import Entry, Kind
from entangle.io.view import View
from entangle.names import listing
from entangle.names.diff import looks_same
from entangle.names.listing import FileInfo
from entangle.names.names import Name
from entangle.names.snapshots import all_snapshots
from entangle.state.array_state import ArrayState


class VersionInfo(FileInfo, frozen=True, kw_only=True):
    """A version of a file or link, with the ids of the `snapshots` that hold it, oldest first."""

    snapshots: tuple[str, ...]
    current: bool


def versions(view: View, prefix: Name, glob: str | None) -> Iterator[VersionInfo]:
    """Yield the distinct versions of the names that `ls` would choose, each name's oldest first.

    If the catalog has lost some, it gives all the others and then raises `DataLost`.
    """
    start = listing.tidy_prefix(prefix)
    is_chosen = (lambda item: True) if glob is None else listing.glob_matcher(view, start, glob)

    def listed(state: ArrayState) -> list[VersionInfo]:
        current = state.catalog.entries(start, losses=view.losses)
        old = state.catalog.entries(start, losses=view.losses, old=True)
        # A name's old versions come in order, and its current one follows them.
        merged = heapq.merge(old, current, key=lambda item: split_version(item[0])[0])
        ids = [snapshot.id for snapshot in all_snapshots(state)]
        found: list[VersionInfo] = []
        for name, items in groupby(merged, key=lambda item: split_version(item[0])[0]):
            chosen = [
                item for item in items if item[1].kind is not Kind.FOLDER and is_chosen((name, item[1]))
            ]
            found += _distinct(state, ids, name, chosen)
        return found

    yield from view.retrying(listed)
    listing.raise_if_names_lost(view)


def _distinct(
    state: ArrayState, ids: list[str], name: bytes, items: list[tuple[bytes, Entry]]
) -> Iterator[VersionInfo]:
    """Join the entries that would restore alike, as when a file was removed and came back."""
    alike: dict[tuple[int, int], list[list[tuple[bytes, Entry]]]] = {}
    groups = []
    for item in items:
        candidates = alike.setdefault((item[1].mtime_ns, item[1].size_bytes), [])
        if group := next((each for each in candidates if looks_same(each[0][1], item[1])), None):
            group.append(item)
        else:
            groups.append([item])
            candidates.append(groups[-1])
    for group in groups:
        held = tuple(ids[place] for item in group for place in state.history.holders(*item))
        last_name, entry = group[-1]
        yield VersionInfo(**asdict(listing.file_info(name, entry)), snapshots=held, current=last_name == name)
