"""Make the stored names equal to their sources, and take a snapshot.

Whatever is replaced or removed stays in a snapshot. Work is committed as it goes, removals last, so a run
that was interrupted goes on where it stopped. Its sources are recorded as incomplete from the first of those
commits until the last, so that no snapshot of the half-done work passes for complete.
"""

import os
from functools import partial
from typing import NamedTuple

from msgspec.structs import asdict

from entangle.errors import BadArgument
from entangle.format.catalog.keys import LAST_SYNC, LAST_SYNC_COMPLETE
from entangle.format.records import Entry, Kind, Origin
from entangle.ingest.content import CannotStore, why_not_stored
from entangle.ingest.file_writer import FileWriter
from entangle.ingest.origins import Origins
from entangle.ingest.pipeline import Pipeline, restores_alike
from entangle.ingest.source_match import SourceMatch
from entangle.ingest.sync_plan import make_plan
from entangle.ingest.walk import Skipped, Source, Sources
from entangle.names.diff import DiffResult, Versions, compare
from entangle.names.snapshots import add_snapshot, check_tag, commit_snapshot, now_ns, require_room
from entangle.progress import Meter, Progress
from entangle.state.array_state import ArrayState, log
from entangle.state.commit_history import consistently
from entangle.state.home import Home
from entangle.text import some
from entangle.writing import operations
from entangle.writing.session import Session, writing


class SyncResult(DiffResult, frozen=True):
    """`data_bytes` were new, and take `stored_bytes` once compressed, without parity.

    The `skipped` stay as they were. A dry run has no `snapshot`.
    """

    snapshot: str | None
    data_bytes: int
    skipped: tuple[Skipped, ...]
    stored_bytes: int


def sync(
    home: Home,
    sources: Sources,
    *,
    tag: str | None,
    dry_run: bool,
    take_over: bool,
    allow_empty: bool,
    allow_degraded: bool,
    progress: Progress | None,
) -> SyncResult:
    """Store what has changed, and remove what is gone. `take_over` is the option `--replace`."""
    check_tag(tag)
    if not sources.roots:
        raise BadArgument("give at least one source")
    meter = Meter(progress, lambda: 0)

    def run(state: ArrayState, session: Session | None = None) -> SyncResult:
        return _Sync(state, session, meter, sources, take_over=take_over, allow_empty=allow_empty).run(tag)

    if dry_run:
        return consistently(home, run)
    with writing(home, operations.SYNC, allow_degraded) as session:
        return run(session.state, session)


class _Outcome(NamedTuple):
    """The names that one step has looked at, with their entries before and after, and its new data."""

    versions: tuple[Versions, ...] = ()
    data_bytes: int = 0


class _Sync:
    """One run, which is planned as this is made. With no `session`, it only works out what would happen."""

    def __init__(
        self,
        state: ArrayState,
        session: Session | None,
        meter: Meter,
        sources: Sources,
        *,
        take_over: bool,
        allow_empty: bool,
    ) -> None:
        self._state, self._session, self._sources, self._start = state, session, sources, state.head
        self._writer = FileWriter(session) if session else None
        self._pipeline = pipeline = Pipeline(state, self._writer, meter, deduplicates=True)
        self._match = SourceMatch(state, sources.roots, pipeline.has_content)
        self._origins = Origins(self._match, take_over=take_over, allow_empty=allow_empty)
        self._plan = plan = make_plan(state, sources, self._origins, pipeline)
        meter.expect(sum(plan.sizes))
        if plan.sizes:
            pipeline.copies.index(set(plan.sizes))

    def run(self, tag: str | None) -> SyncResult:
        state, session, pipeline, plan, origins = (
            self._state,
            self._session,
            self._pipeline,
            self._plan,
            self._origins,
        )
        if session and self._writer:
            unfinished = origins.after(plan.skipped.keys(), is_finished=False)
            require_room(session.ledger, tag, unfinished)
            self._writer.before_commit = partial(_record, state, unfinished)
        walk_again = partial(self._sources.walk, state, origins.disks.check_folder)
        outcomes = list(pipeline.run(plan.updates, self._update, walk_again))
        pipeline.heal_snapshots(walk_again)
        outcomes += pipeline.committed((Source(b"", name) for name in plan.removals), self._remove)
        self._sources.warn()
        snapshot = None
        if session:
            _record(state, finished := origins.after(plan.skipped.keys(), is_finished=True))
            snapshot = commit_snapshot(session, tag, finished).id
        if behind := [os.fsdecode(each.name) or "." for each in origins.others if not each.complete]:
            log.warning(f"snapshots are incomplete until a sync of {some(behind)} succeeds")
        return SyncResult(
            **asdict(compare(versions for each in outcomes for versions in each.versions)),
            snapshot=snapshot,
            data_bytes=sum(each.data_bytes for each in outcomes),
            skipped=tuple(plan.skipped.values()),
            stored_bytes=pipeline.chunk_bytes(),
        )

    def _update(self, source: Source) -> _Outcome:
        name, writer, old = source.name, self._writer, self._state.catalog.entry(source.name)
        try:
            folder = self._state.catalog.entry(name.rpartition(b"/")[0]) if writer and b"/" in name else None
            if folder and folder.kind is not Kind.FOLDER:  # It should have become one, and could not.
                raise CannotStore("its folder could not be stored")
            new, data_bytes = self._pipeline.store(source, old)
        except (CannotStore, OSError) as error:  # A drive's errors arrive as other kinds of StoreError.
            if old or not isinstance(error, FileNotFoundError):  # Temporary files come and go.
                self._plan.skipped[name] = Skipped(os.fsdecode(source.path), why_not_stored(error))
            return _Outcome()
        displaced = [self._remove(Source(b"", below)) for below in self._plan.displaced.get(name, ())]
        if writer:
            is_same = old is not None and restores_alike(old, new)
            if old and not is_same:
                self._keep(old)
            writer.add(name, new, old, is_same)
        return _Outcome(((name, old, new), *(each.versions[0] for each in displaced)), data_bytes)

    def _remove(self, source: Source) -> _Outcome:
        old = self._state.catalog.entry(source.name)
        if self._writer and old:
            self._keep(old)
            self._writer.remove(source.name, old)
        return _Outcome(((source.name, old, None),))

    def _keep(self, old: Entry) -> None:
        """Make sure that a snapshot holds an entry, by taking one of the commit that the run began with."""
        if old.stamp <= self._start.sequence and not self._state.history.is_in_snapshot(old):
            add_snapshot(self._state, "before sync", self._match.origins, self._start)


def _record(state: ArrayState, origins: tuple[Origin, ...]) -> None:
    """Have the next commit record the origins, and what `status` says of the last sync."""
    state.catalog.set_origins(origins)
    state.catalog.set_number(LAST_SYNC, now_ns())
    state.catalog.set_number(LAST_SYNC_COMPLETE, all(origin.complete for origin in origins))
