"""Make the stored names equal to their sources, and take a snapshot.

Whatever is replaced or removed stays in a snapshot. Work is committed as it goes, removals last, so a run
that was interrupted goes on where it stopped. Its sources are recorded as incomplete from the first of those
commits until the last, so that no snapshot of the half-done work passes for complete.
"""

import os
from dataclasses import dataclass

from msgspec.structs import asdict, replace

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
from entangle.names.snapshots import check_tag, commit_snapshot, has_names, now_ns, require_room
from entangle.progress import Meter, Progress
from entangle.state.array_state import ArrayState, log
from entangle.state.commit_history import consistently
from entangle.state.home import Home
from entangle.text import some
from entangle.writing import operations
from entangle.writing.session import Session, writing


@dataclass(frozen=True, kw_only=True)
class SyncOptions:
    """The options of the command. `take_over` is `--replace`."""

    tag: str | None
    dry_run: bool
    take_over: bool
    allow_empty: bool
    allow_degraded: bool


class SyncResult(DiffResult, frozen=True):
    """`data_bytes` were newly stored. The `skipped` stay as they were. A dry run has no `snapshot`."""

    snapshot: str | None
    data_bytes: int
    skipped: tuple[Skipped, ...]


def sync(home: Home, sources: Sources, options: SyncOptions, progress: Progress | None) -> SyncResult:
    """Store what has changed, and remove what is gone."""
    check_tag(options.tag)
    if not sources.roots:
        raise BadArgument("give at least one source")
    meter = Meter(progress, lambda: 0)
    if options.dry_run:
        result = consistently(home, lambda state: _sync(state, None, sources, options, meter))
    else:
        with writing(home, operations.SYNC, options.allow_degraded) as session:
            result = _sync(session.state, session, sources, options, meter)
    sources.warn()
    return result


def _sync(
    state: ArrayState, session: Session | None, sources: Sources, options: SyncOptions, meter: Meter
) -> SyncResult:
    """With no session, only work out what would happen."""
    writer = FileWriter(session) if session else None
    pipeline = Pipeline(state, writer, meter, deduplicates=True)
    match = SourceMatch(state, sources.roots, pipeline.has_content)
    origins = Origins(match, take_over=options.take_over, allow_empty=options.allow_empty)
    plan = make_plan(state, sources, origins, pipeline)
    meter.expect(sum(plan.sizes))
    if session and writer:
        unfinished = origins.after(plan.skipped.keys(), is_finished=False)
        require_room(session.ledger, options.tag, unfinished)
        writer.before_commit = lambda: _record(state, unfinished)
    updater = Updater(state, plan, pipeline, writer, match.origins)
    versions, data_bytes, failed = updater.run(lambda: sources.walk(state, origins.disks.check_folder))
    left_out = plan.skipped | dict(failed)
    counts = asdict(compare(versions))
    result = SyncResult(**counts, snapshot=None, data_bytes=data_bytes, skipped=tuple(left_out.values()))
    if not session:
        return result
    finished = origins.after(left_out.keys(), is_finished=True)
    recorded = tuple(each for each in finished if not each.complete or has_names(state, each))
    if behind := [os.fsdecode(each.name) or "." for each in origins.others if not each.complete]:
        log.warning(f"the snapshot is incomplete, as the last sync of {some(behind)} was")
    _record(state, recorded)
    return replace(result, snapshot=commit_snapshot(session, options.tag, recorded).id)


def _record(state: ArrayState, origins: tuple[Origin, ...]) -> None:
    """Have the next commit record the origins, and what `status` says of the last sync."""
    state.catalog.set_origins(origins)
    state.catalog.set_number(LAST_SYNC, now_ns())
    state.catalog.set_number(LAST_SYNC_COMPLETE, all(origin.complete for origin in origins))
