"""Carry out the plan of a `sync`: store what has changed, and then remove what is gone."""

import os
from collections.abc import Callable, Iterable
from typing import NamedTuple

from entangle.format.records import Entry, Kind, Origin
from entangle.ingest.content import CannotStore, why_not_stored
from entangle.ingest.file_writer import FileWriter
from entangle.ingest.pipeline import Pipeline, restores_alike
from entangle.ingest.sync_plan import SyncPlan
from entangle.ingest.walk import Skipped, Source
from entangle.names.diff import Versions
from entangle.names.snapshots import add_snapshot
from entangle.state.array_state import ArrayState


class Updated(NamedTuple):
    """The names that were looked at with their entries before and after, the new data, and the failures."""

    versions: tuple[Versions, ...] = ()
    data_bytes: int = 0
    skipped: tuple[tuple[bytes, Skipped], ...] = ()


class Updater:
    """With no `writer`, it only works out what would happen. The stored names come from `origins`."""

    def __init__(
        self,
        state: ArrayState,
        plan: SyncPlan,
        pipeline: Pipeline,
        writer: FileWriter | None,
        origins: tuple[Origin, ...],
    ) -> None:
        self._state, self._plan, self._pipeline, self._writer = state, plan, pipeline, writer
        self._start, self._origins = state.head, origins
        if plan.sizes:
            pipeline.copies.index(set(plan.sizes))

    def run(self, walk_again: Callable[[], Iterable[Source]]) -> Updated:
        """Update and remove names, and commit."""
        outcomes = list(self._pipeline.run(self._plan.updates, self._update, walk_again))
        removals = (Source(b"", name) for name in self._plan.removals)
        outcomes += self._pipeline.committed(removals, self._remove)
        return Updated(
            tuple(versions for each in outcomes for versions in each.versions),
            sum(each.data_bytes for each in outcomes),
            tuple(skipped for each in outcomes for skipped in each.skipped),
        )

    def _remove(self, source: Source) -> Updated:
        old = self._state.catalog.entry(source.name)
        if self._writer and old:
            self._keep(old)
            self._writer.remove(source.name, old)
        return Updated(((source.name, old, None),))

    def _keep(self, old: Entry) -> None:
        """Make sure that a snapshot holds an entry, by taking one of the commit that the run began with."""
        if old.stamp <= self._start.sequence and not self._state.history.is_in_snapshot(old):
            add_snapshot(self._state, "before sync", self._origins, self._start)

    def _update(self, source: Source) -> Updated:
        name, writer, old = source.name, self._writer, self._state.catalog.entry(source.name)
        try:
            self._check_parent(name)
            new, data_bytes = self._pipeline.store(source, old)
        except (CannotStore, OSError) as error:  # A drive's errors arrive as other kinds of StoreError.
            if isinstance(error, FileNotFoundError) and old is None:
                return Updated()  # It came and went, as temporary files do.
            return Updated(skipped=((name, Skipped(os.fsdecode(source.path), why_not_stored(error))),))
        displaced = [self._remove(Source(b"", below)) for below in self._plan.displaced.get(name, ())]
        if writer:
            is_same = old is not None and restores_alike(old, new)
            if old and not is_same:
                self._keep(old)
            writer.add(name, new, old, is_same)
        return Updated(((name, old, new), *(each.versions[0] for each in displaced)), data_bytes)

    def _check_parent(self, name: bytes) -> None:
        """Refuse to go below a file that should have become a folder, and could not."""
        if self._writer and (folder := name.rpartition(b"/")[0]):
            entry = self._state.catalog.entry(folder)
            if entry is not None and entry.kind is not Kind.FOLDER:
                raise CannotStore("its folder could not be stored")
