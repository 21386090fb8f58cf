"""Make the stored names equal to their sources, and take a snapshot.

Whatever is replaced or removed is in a snapshot first. Work is committed as it goes, removals last, so a run
that was interrupted goes on where it stopped.
"""

import os
from collections.abc import Iterable

from msgspec.structs import asdict, replace

from entangle.ingest import walk
from entangle.ingest.file_writer import FileWriter
from entangle.ingest.pipeline import Pipeline
from entangle.ingest.sync_plan import Sources, make_plan
from entangle.ingest.sync_update import Updater
from entangle.ingest.walk import Skipped
from entangle.names.diff import DiffResult, compare
from entangle.names.names import Name
from entangle.names.patterns import Excludes
from entangle.names.snapshots import check_tag, commit_snapshot, require_room
from entangle.progress import Meter, Progress
from entangle.state.array_state import ArrayState
from entangle.state.commit_history import consistently
from entangle.state.home import Home
from entangle.writing import operations
from entangle.writing.session import Session, writing

_SAFETY_TAG = "before sync"


class SyncResult(DiffResult, frozen=True):
    """`data_bytes` were newly stored. The `skipped` stay as they were. A dry run has no `snapshot`."""

    snapshot: str | None
    data_bytes: int
    skipped: tuple[Skipped, ...]


def sync(
    home: Home,
    paths: Iterable[Name],
    exclude: Iterable[str],
    tag: str | None,
    dry_run: bool,
    allow_empty: bool,
    allow_degraded: bool,
    progress: Progress | None,
) -> SyncResult:
    """Store what has changed, and remove what is gone."""
    check_tag(tag)
    paths, exclude = paths if isinstance(paths, str | bytes | os.PathLike) else list(paths), list(exclude)
    sources, excludes = Sources(paths), Excludes(exclude)
    meter = Meter(progress, lambda: 0)

    def update(state: ArrayState, session: Session | None = None) -> SyncResult:
        if not allow_empty:
            sources.refuse_if_empty(state)
        writer = FileWriter(session) if session else None
        if session:
            require_room(state, tag)
        pipeline = Pipeline(state, writer, meter, deduplicates=True)
        plan = make_plan(state, sources, excludes, pipeline)
        meter.expect(sum(plan.sizes))
        updater = Updater(state, plan, pipeline, writer)
        if session and updater.would_destroy():
            commit_snapshot(session, _SAFETY_TAG)
        versions, data_bytes, skipped = updater.run(lambda: walk.Sources(paths, None, exclude).walk(state))
        plan.notes.warn()
        counts = asdict(compare(versions))
        return SyncResult(**counts, snapshot=None, data_bytes=data_bytes, skipped=(*plan.skipped, *skipped))

    if dry_run:
        result = consistently(home, update)
    else:
        with writing(home, operations.SYNC, allow_degraded) as session:
            result = replace(update(session.state, session), snapshot=commit_snapshot(session, tag).id)
    excludes.warn_of_unmatched()
    return result
