"""Store files from the filesystem, or one stream."""

import os
from operator import attrgetter

from entangle.format.records import Kind
from entangle.ingest import batch, small_files
from entangle.ingest.content import CannotStore, Content, why_not_stored
from entangle.ingest.file_writer import FileWriter
from entangle.ingest.pipeline import Pipeline, restores_alike
from entangle.ingest.small_files import SmallFiles
from entangle.ingest.streams import Stream
from entangle.ingest.walk import Problem, Skipped, Source, Sources
from entangle.progress import Meter, Progress
from entangle.results import Result
from entangle.state.home import Home
from entangle.writing import operations
from entangle.writing.session import writing


class PutResult(Result, frozen=True):
    """`stored` and `unchanged` count files and links, and `replaced` those stored over an older one."""

    stored: int
    data_bytes: int
    unchanged: int = 0
    skipped: tuple[Skipped, ...] = ()
    replaced: int = 0


_content_and_time = attrgetter("place", "target", "mtime_ns")
_NOTHING, _UNCHANGED = PutResult(0, 0), PutResult(0, 0, unchanged=1)


def put_files(
    home: Home, sources: Sources, update: bool, allow_degraded: bool, progress: Progress | None
) -> PutResult:
    """Store every source that can be, and name the others. With `update`, unchanged ones stay as they are."""
    stored = data_bytes = unchanged = replaced = 0
    skipped = []
    with writing(home, operations.PUT, allow_degraded) as session:
        state, writer = session.state, FileWriter(session)
        walk = sources.walk(state)
        meter = Meter(progress, lambda: sources.total_bytes(state))
        pipeline = Pipeline(state, writer, meter)

        def store(source: Source | SmallFiles) -> PutResult:
            if isinstance(source, SmallFiles):
                source.store()
                meter.add(source.data_bytes)
                return PutResult(
                    len(source.sources), source.data_bytes, replaced=sum(map(bool, source.old_entries))
                )
            if source.problem is Problem.EXCLUDED:
                return _NOTHING
            try:
                if source.problem:
                    raise CannotStore(source.problem)
                old = writer.claim(source.name, source.kind)
                kept = old if update else None
                if kept and pipeline.is_current(source, source.lstat(), kept):
                    meter.add(kept.size_bytes)
                    return _NOTHING if source.kind is Kind.FOLDER else _UNCHANGED
                new, written_bytes = pipeline.store(source, kept)
            except (CannotStore, OSError) as error:  # A drive's errors arrive as other kinds of StoreError.
                skipped.append(Skipped(os.fsdecode(source.path), why_not_stored(error)))
                return _NOTHING
            writer.add(source.name, new, old, kept is not None and restores_alike(kept, new))
            if source.kind is Kind.FOLDER:
                return _NOTHING
            if kept and not written_bytes and _content_and_time(kept) == _content_and_time(new):
                return _UNCHANGED
            return PutResult(1, new.size_bytes, replaced=int(old is not None))

        items = walk if update else small_files.gather(state, writer, walk)
        for each in pipeline.run(items, store, lambda: sources.walk(state)):
            stored, data_bytes = stored + each.stored, data_bytes + each.data_bytes
            unchanged, replaced = unchanged + each.unchanged, replaced + each.replaced
        if update:
            pipeline.heal_snapshots(lambda: sources.walk(state))
    sources.warn()
    return PutResult(stored, data_bytes, unchanged, tuple(skipped), replaced)


def put_content(
    home: Home, name: bytes, content: Content, allow_degraded: bool, progress: Progress | None
) -> PutResult:
    """Store bytes or a stream under one name, as a batch of one."""
    replaced = []

    def write(changes: batch.Batch) -> None:
        if old := changes.state.catalog.entry(name):
            replaced.append(old)
        if isinstance(content, Stream):
            content.replaces_data = old is not None and old.size_bytes > 0
        changes.write(name, content)

    batch.commit(home, [write], allow_degraded, progress)
    return PutResult(1, content.size_bytes, replaced=len(replaced))
