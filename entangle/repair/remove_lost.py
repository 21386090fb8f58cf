"""Discard what cannot be recovered: lost files, lost pages of the catalog, and their blocks."""

from collections import Counter
from collections.abc import Iterable

from msgspec.structs import replace
from xxhash import xxh3_64_digest

from entangle.damage.authenticate import Authenticator
from entangle.damage.gather import gather_damage
from entangle.damage.losses import broken_runs, lost_entries, lost_names
from entangle.damage.object_checks import check_again
from entangle.errors import DataLost, OutOfReach, StoreError
from entangle.format.catalog.keys import split_version
from entangle.format.catalog.lost_names import NameLosses
from entangle.format.records import Kind, Segment
from entangle.names.remove import RemoveResult
from entangle.repair.rebuild import find_slot
from entangle.state.array_state import ArrayState, log
from entangle.state.home import Home
from entangle.text import count, some
from entangle.writing import operations
from entangle.writing.session import Session, writing


def remove_lost(home: Home, gone: Iterable[str] = ()) -> RemoveResult:
    """Remove the lost files and names. What was found bad is read again first.

    Every drive must be there, but for those that the user says are `gone` for good.
    """
    names, operation = [gone] if isinstance(gone, str) else list(gone), operations.RM_LOST
    if names:
        operation = replace(operation, drives=operations.Drives.ENOUGH)
    with writing(home, operation) as session:
        state = session.state
        given_up = {find_slot(state.slots, name).member.id for name in names}
        check_again(state)
        if state.damage.record().summary.altered:
            Authenticator(set()).read(state, pace=lambda: None)
        gather_damage(state)
        lost, ranges = lost_entries(state), lost_names(state)
        files = list(map(state.history.describe, lost))
        unread = {m for m, slot in state.slots.items() if not slot.readable or m in state.reads.out_of_reach}
        if unread := unread - given_up:
            lines = [f"nothing was removed, as {some(state.names(unread))} may hold it and cannot be read."]
            raise StoreError("\n".join([*lines, *state.reads.why_out_of_reach(unread)]))
        removed_bytes = state.head.data_bytes
        if broken_runs(state):
            rewrite_catalog(session, set(lost))
        elif files:
            _remove_and_recount(session, set(lost), NameLosses())
            session.commit()
        state.damage.note_altered(())
        return RemoveResult(len(files), max(0, removed_bytes - state.head.data_bytes), tuple(files), ranges)


def rewrite_catalog(session: Session, removed: set[bytes]) -> None:
    """Commit a catalog with all that can still be read but the `removed` names, and count its sizes anew."""
    state, catalog = session.state, session.state.catalog
    losses, segments = NameLosses(), state.segments()
    _remove_and_recount(session, removed, losses)
    stand_ins = state.layout.stand_ins(segments)  # They have no objects until the next repair.
    segments = [*segments, *stand_ins]
    catalog.index_rows(segments)
    held_bytes: Counter[int] = Counter()
    for segment in segments:
        held_bytes.update(dict.fromkeys(segment.drives, segment.object_bytes))
        if not catalog.has_segment(segment.id) or not (segment.footer_bytes or catalog.table(segment)):
            table = _blank_table(segment) if segment in stand_ins else table_or_blank(state, segment)
            catalog.set_segment(replace(segment, table_checksum=xxh3_64_digest(table)), table)
    members = tuple(replace(member, segment_bytes=held_bytes[member.id]) for member in state.head.members)
    session.update(members=members)
    catalog.write_off_losses()
    session.commit()
    session.tidy()
    if losses.doubtful:
        log.warning(
            f"{count(losses.doubtful, 'name')} are back as they were before the lost page was written. "
            "Any that it replaced or removed now has its earlier content."
        )


def _remove_and_recount(session: Session, removed: set[bytes], losses: NameLosses) -> None:
    """Drop these entries and those in unknown segments. Count what the present and the snapshots hold."""
    catalog, history = session.state.catalog, session.state.history
    known, data_bytes = {segment.id for segment in session.state.each_segment()}, 0
    files: Counter[range] = Counter()
    sizes: Counter[range] = Counter()
    for name, entry in history.all_extents(losses, keep_doubtful=True):
        holders, is_current = history.holders(name, entry), split_version(name)[1] is None
        is_whole = name not in removed and known.issuperset(extent.segment_id for extent in entry.extents)
        if is_whole and (is_current or holders):
            data_bytes += entry.size_bytes if is_current else 0
            files[holders] += entry.kind is not Kind.FOLDER
            sizes[holders] += entry.size_bytes
        else:
            history.change(name, None, old=None)  # No snapshot is to keep it.
    session.update(data_bytes=data_bytes)
    for place, snapshot in enumerate(history.snapshots()):
        held = [holders for holders in files if place in holders]
        counted = replace(snapshot, files=sum(files[h] for h in held), data_bytes=sum(sizes[h] for h in held))
        is_whole = counted.files == snapshot.files
        catalog.set_snapshot(snapshot.sequence, counted if is_whole else replace(counted, complete=False))


def table_or_blank(state: ArrayState, segment: Segment) -> bytes:
    """Return a segment's checksums, or blank ones if every copy is lost."""
    try:
        return state.tables.of(segment)
    except OutOfReach:
        raise
    except DataLost:
        return _blank_table(segment)


def _blank_table(segment: Segment) -> bytes:
    """Return checksums that no block passes."""
    return bytes(segment.table_slot(segment.stripes, 0).start)
