"""Remove names."""

from collections.abc import Iterable

from entangle.format.catalog.lost_names import NameRange
from entangle.format.records import Entry, Kind
from entangle.names import names
from entangle.names.names import Name
from entangle.results import Result
from entangle.state.home import Home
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


def commit_removal(session: Session, entries: Iterable[tuple[bytes, Entry]]) -> RemoveResult:
    """Remove these names, which hold these entries."""
    removed = data_bytes = snapshot_bytes = 0
    history = session.state.history
    for name, entry in entries:
        history.change(name, None, entry)
        removed += entry.kind is not Kind.FOLDER
        data_bytes += entry.size_bytes
        snapshot_bytes += entry.size_bytes if history.is_in_snapshot(entry) else 0
    if history.has_changes:
        session.update(data_bytes=session.state.head.data_bytes - data_bytes)
        session.commit()
    return RemoveResult(removed, data_bytes, snapshot_bytes=snapshot_bytes)
