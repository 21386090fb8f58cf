"""Remove names."""

import os
from collections import defaultdict
from collections.abc import Iterable
from itertools import chain

from msgspec.structs import replace

from entangle.format.catalog.keys import split_version
from entangle.format.catalog.lost_names import NameLosses, NameRange
from entangle.format.records import Entry, Kind, Origin
from entangle.names import names
from entangle.names.diff import content_keys
from entangle.names.names import Name
from entangle.names.snapshots import all_snapshots
from entangle.results import Result
from entangle.state.array_state import ArrayState, log
from entangle.state.home import Home
from entangle.text import some
from entangle.writing import operations
from entangle.writing.session import Session, writing


class RemoveResult(Result, frozen=True):
    """`removed` counts files and links. `lost_files` and `lost_names` are what `lost=True` gave up.

    `snapshot_bytes` is the part of `data_bytes` that snapshots still hold, so that `compact` cannot free it.
    """

    removed: int
    data_bytes: int
    lost_files: tuple[str, ...] = ()
    lost_names: tuple[NameRange, ...] = ()
    snapshot_bytes: int = 0


def rm(home: Home, chosen: Iterable[Name]) -> RemoveResult:
    """Remove names, and all below them, in one commit."""
    with writing(home, operations.RM) as session:
        catalog = session.state.catalog
        tops = names.select(catalog, chosen, home.commands.ls())
        return commit_removal(session, (each for top in tops for each in names.subtree(catalog, top)))


def rm_everywhere(home: Home, chosen: Iterable[Name]) -> RemoveResult:
    """Remove names, and all below them, from the present and from every snapshot, in one commit.

    The result counts each name once, and the bytes of all its versions.
    """
    tops = set(map(names.checked, [chosen] if isinstance(chosen, str | bytes | os.PathLike) else chosen))
    with writing(home, operations.RM) as session:
        state, catalog = session.state, session.state.catalog
        doomed: dict[bytes, Entry] = {}
        for top in sorted(tops):
            old = (item for end in (b"\0", b"/") for item in catalog.entries(top + end, old=True))
            if not (found := dict(chain(names.subtree(catalog, top), old))):
                raise names.absent(top, f"{home.commands.ls()} --versions")
            doomed |= found
        files = {name: entry for name, entry in doomed.items() if entry.kind is not Kind.FOLDER}
        _warn_of_copies(state, files)
        _take_out_of_records(state, files, tops)
        for name in doomed:
            state.history.change(name, None, old=None)  # No snapshot is to keep it.
        current_bytes = sum(
            entry.size_bytes for name, entry in files.items() if split_version(name)[1] is None
        )
        session.update(data_bytes=state.head.data_bytes - current_bytes)
        session.commit()
    if state.layout.spans_segments and any(entry.data_bytes for entry in files.values()):
        log.warning(
            "the bytes stay on the drives, as a partition array cannot be compacted. "
            "To be rid of them, copy the other files to a new array, and erase this one"
        )
    removed = {split_version(name)[0] for name in files}
    return RemoveResult(len(removed), sum(entry.size_bytes for entry in files.values()))


def _take_out_of_records(state: ArrayState, files: dict[bytes, Entry], tops: set[bytes]) -> None:
    """Correct the snapshots' counts, and drop the origins that are removed whole."""

    def remaining(origins: tuple[Origin, ...]) -> tuple[Origin, ...]:
        return tuple(each for each in origins if tops.isdisjoint(names.lineage(each.name)))

    sizes: dict[range, list[int]] = defaultdict(list)
    for name, entry in files.items():
        sizes[state.history.holders(name, entry)].append(entry.size_bytes)
    totals = {holders: (len(each), sum(each)) for holders, each in sizes.items()}
    for place, before in enumerate(all_snapshots(state)):
        held = [total for holders, total in totals.items() if place in holders]
        after = replace(
            before,
            files=before.files - sum(number for number, _ in held),
            data_bytes=before.data_bytes - sum(size_bytes for _, size_bytes in held),
            origins=remaining(before.origins),
        )
        if after != before:
            state.catalog.set_snapshot(before.sequence, after)
    state.catalog.set_origins(remaining(state.catalog.origins()))


def _warn_of_copies(state: ArrayState, files: dict[bytes, Entry]) -> None:
    """Name the files that keep the same bytes on the drives: copies, and names from before a rename."""
    contents = {key for entry in files.values() if entry.size_bytes for key in content_keys(entry)}
    copies = {
        os.fsdecode(split_version(name)[0])
        for name, entry in state.history.all_entries(NameLosses())
        if name not in files and not contents.isdisjoint(content_keys(entry))
    }
    if copies:
        log.warning(f"the same content stays stored as {some(sorted(copies))}")


def commit_removal(session: Session, entries: Iterable[tuple[bytes, Entry]]) -> RemoveResult:
    """Remove these names, which hold these entries."""
    removed = snapshot_bytes = 0
    history = session.state.history
    for name, entry in entries:
        history.change(name, None, entry)
        removed += entry.kind is not Kind.FOLDER
        snapshot_bytes += entry.size_bytes if history.is_in_snapshot(entry) else 0
    if history.has_changes:
        session.commit()
    return RemoveResult(removed, -history.growth_bytes, snapshot_bytes=snapshot_bytes)
