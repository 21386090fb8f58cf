"""Make the stored names equal to their sources, and take a snapshot.

Whatever is replaced or removed stays in a snapshot. Work is committed as it goes, removals last, so a run
that was interrupted goes on where it stopped. Its sources are recorded as incomplete from the first of those
commits until the last, so that no snapshot of the half-done work passes for complete.
"""

import os

from msgspec.structs import asdict

from entangle.errors import BadArgument
from entangle.format.catalog.keys import LAST_SYNC, LAST_SYNC_COMPLETE
from entangle.format.records import Origin
from entangle.ingest.file_writer import FileWriter
from entangle.ingest.origins import Origins
from entangle.ingest.pipeline import Pipeline
from entangle.ingest.source_match import SourceMatch
from entangle.ingest.sync_plan import make_plan
from entangle.ingest.sync_update import Updater
from entangle.ingest.walk import Skipped, Sources
from entangle.names.diff import DiffResult, compare
from entangle.names.snapshots import check_tag, commit_snapshot, now_ns, require_room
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

    def update(state: ArrayState, session: Session | None = None) -> SyncResult:
        writer = FileWriter(session) if session else None
        pipeline = Pipeline(state, writer, meter, deduplicates=True)
        match = SourceMatch(state, sources.roots, pipeline.has_content)
        origins = Origins(match, take_over=take_over, allow_empty=allow_empty)
        plan = make_plan(state, sources, origins, pipeline)
        meter.expect(sum(plan.sizes))
        if session and writer:
            unfinished = origins.after(plan.skipped.keys(), is_finished=False)
            require_room(session.ledger, tag, unfinished)
            writer.before_commit = lambda: _record(state, unfinished)
        updater = Updater(state, plan, pipeline, writer, match.origins)
        versions, data_bytes, failed = updater.run(lambda: sources.walk(state, origins.disks.check_folder))
        sources.warn()
        left_out, snapshot = plan.skipped | dict(failed), None
        if session:
            _record(state, finished := origins.after(left_out.keys(), is_finished=True))
            snapshot = commit_snapshot(session, tag, finished).id
        if behind := [os.fsdecode(each.name) or "." for each in origins.others if not each.complete]:
            log.warning(f"snapshots are incomplete until a sync of {some(behind)} succeeds")
        counts, skipped = asdict(compare(versions)), tuple(left_out.values())
        return SyncResult(
            **counts,
            snapshot=snapshot,
            data_bytes=data_bytes,
            skipped=skipped,
            stored_bytes=pipeline.chunk_bytes(),
        )

    if dry_run:
        return consistently(home, update)
    with writing(home, operations.SYNC, allow_degraded) as session:
        return update(session.state, session)


def _record(state: ArrayState, origins: tuple[Origin, ...]) -> None:
    """Have the next commit record the origins, and what `status` says of the last sync."""
    state.catalog.set_origins(origins)
    state.catalog.set_number(LAST_SYNC, now_ns())
    state.catalog.set_number(LAST_SYNC_COMPLETE, all(origin.complete for origin in origins))
