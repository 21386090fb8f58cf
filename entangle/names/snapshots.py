"""Take snapshots, list them, and find the one that a user means.

Their order is that of their commits. A snapshot's time is only what a clock said, and may be years off.
"""

import os
import time
from datetime import date, datetime, timedelta
from itertools import takewhile

from msgspec import Struct
from msgspec.structs import replace

from entangle.errors import ArrayFull, BadArgument, NotFound
from entangle.format.catalog.lost_names import NameLosses
from entangle.format.catalog.runs import PageLost
from entangle.format.features import SNAPSHOTS
from entangle.format.records import Commit, Kind, Origin, Snapshot, encode
from entangle.remedy import Step, advise
from entangle.results import Result
from entangle.space.ledger import Ledger
from entangle.state.array_state import ArrayState
from entangle.state.commit_history import consistently, warn_if_old
from entangle.state.home import Home
from entangle.text import plain
from entangle.writing import operations
from entangle.writing.session import Session, writing

BEFORE_PUT = "before put"
"""The tag of a snapshot that keeps a file which a shorter pipe has replaced."""
_MAX_TAG_CHARACTERS = 255
_RECORD_BYTES = 64
"""More than a snapshot and its commit add to the catalog, apart from the tag and the origins."""


class SourceInfo(Struct, frozen=True):
    """The machine and the absolute path that `name` was synced from. The empty name is the array's top."""

    name: str
    host: str
    path: str


class SnapshotInfo(Result, frozen=True):
    """A snapshot. `files` counts its files and links, and `data_bytes` is their size.

    It is `complete` unless the last sync of one of its `sources` left something out, or was interrupted.
    """

    id: str
    time: datetime
    tag: str | None
    files: int
    data_bytes: int
    complete: bool = True
    sources: tuple[SourceInfo, ...] = ()


Moment = str | date | SnapshotInfo
"""A snapshot, its id or its tag; `latest`; or a time, which means the last snapshot at or before it."""


def taken_at(snapshot: Snapshot) -> datetime:
    """Return a snapshot's time in the local time zone."""
    return datetime.fromtimestamp(snapshot.time_ns // 1000 / 1e6).astimezone()


def info(snapshot: Snapshot) -> SnapshotInfo:
    """Return what users see of a snapshot's record."""
    return SnapshotInfo(
        snapshot.id,
        taken_at(snapshot),
        snapshot.tag or None,
        snapshot.files,
        snapshot.data_bytes,
        snapshot.complete,
        tuple(SourceInfo(*map(os.fsdecode, (each.name, each.host, each.path))) for each in snapshot.origins),
    )


def now_ns() -> int:
    """Return the clock's time, brought within what a record can hold."""
    return min(max(1, time.time_ns()), 2**63 - 1)


def has_names(state: ArrayState, origin: Origin) -> bool:
    """Return whether anything is stored under an origin's name."""
    first = next(state.catalog.entries(origin.name, losses=NameLosses()), None)
    below = state.catalog.entries(origin.name + b"/", losses=NameLosses())
    return first is not None and (origin.name in (b"", first[0]) or any(below))


def current_origins(state: ArrayState) -> tuple[Origin, ...]:
    """Return the recorded origins, without those whose names have all been removed since."""
    return tuple(origin for origin in state.catalog.origins() if has_names(state, origin))


def check_tag(tag: str | None) -> None:
    """Refuse a tag that could not be shown, or typed again."""
    if tag is not None and not (
        isinstance(tag, str) and tag.isprintable() and 0 < len(tag) <= _MAX_TAG_CHARACTERS
    ):
        raise BadArgument(f"a tag is 1 to {_MAX_TAG_CHARACTERS} printable characters, not {tag!r:.300}")


def snapshot(home: Home, tag: str | None) -> SnapshotInfo:
    """Record the names as they are now."""
    check_tag(tag)
    with writing(home, operations.SNAPSHOT) as session:
        origins = current_origins(session.state)
        require_room(session.ledger, tag, origins)
        return info(commit_snapshot(session, tag, origins))


def require_room(ledger: Ledger, tag: str | None, origins: tuple[Origin, ...]) -> None:
    """Refuse a snapshot that would eat into the room that `forget`, `rm` and `compact` need."""
    if ledger.left_bytes(_RECORD_BYTES + len(encode((tag, origins, origins)))) < 0:
        raise ArrayFull(f"the array is too full for a snapshot. {ledger.advice()}")


def commit_snapshot(session: Session, tag: str | None, origins: tuple[Origin, ...]) -> Snapshot:
    """Commit a snapshot of the present names, which come from these origins."""
    head = session.state.head
    record = add_snapshot(session.state, tag, origins, replace(head, sequence=head.sequence + 1))
    session.commit(local=True)
    return record


def add_snapshot(state: ArrayState, tag: str | None, origins: tuple[Origin, ...], of: Commit) -> Snapshot:
    """Have the next commit record a snapshot `of` a commit, all of whose entries must still be kept."""
    entries = state.catalog.entries(losses=NameLosses())
    if of.sequence < state.head.sequence:
        entries = state.history.entries_at(of.sequence, b"", b"", NameLosses())
    used = {older.id for older in state.history.snapshots()}
    while (new_id := os.urandom(4).hex()) in used:
        pass
    record = Snapshot(
        of.sequence,
        new_id,
        now_ns(),
        tag or "",
        sum(entry.kind is not Kind.FOLDER for _, entry in entries),
        of.data_bytes,
        complete=all(origin.complete for origin in origins),
        origins=tuple(replace(origin, disks=()) for origin in origins),
    )
    state.catalog.set_snapshot(record.sequence, record)
    state.history.snapshots().append(record)  # So that the changes in that commit keep what it holds.
    return record


def snapshots(home: Home) -> list[SnapshotInfo]:
    """Return the snapshots, oldest first."""

    def listed(state: ArrayState) -> list[SnapshotInfo]:
        warn_if_old(state)
        return list(map(info, all_snapshots(state)))

    return consistently(home, listed)


def all_snapshots(state: ArrayState) -> list[Snapshot]:
    """Return the snapshots, or raise `DataLost` if the catalog may have lost some."""
    if SNAPSHOTS in state.head.features and state.catalog.lacks_snapshots():
        advice = advise(Step.SEE_STATUS, state.commands)
        raise PageLost(f"the catalog has lost records of snapshots. {advice}")
    return state.history.snapshots()


def find(state: ArrayState, moment: Moment) -> Snapshot:
    """Return the snapshot meant. Of several with one tag, that is the newest."""
    wanted = moment.id if isinstance(moment, SnapshotInfo) else moment
    if not isinstance(wanted, str | date):
        raise BadArgument(f"a snapshot is given by its id, its tag or a time, not by {wanted!r}")
    for each in state.history.snapshots():  # An id is safe to use even if other records are lost.
        if each.id == wanted:
            return each
    known = all_snapshots(state)
    if tagged := [each for each in known if each.tag and each.tag == wanted]:
        return tagged[-1]
    if wanted == "latest" and known:
        return known[-1]
    hint = f"To see the snapshots, run: {state.commands.snapshots()}"
    if (limit := _last_instant(wanted)) is None:
        raise NotFound(
            f"no snapshot has the id or tag '{plain(str(wanted))}', and that is not a time such as "
            f"2031-05-17 or '2031-05-17 18:30'. {hint}"
        )
    if not (earlier := [each for each in known if taken_at(each) <= limit]):
        raise NotFound(f"no snapshot was taken at or before {plain(str(wanted))}. {hint}")
    nearest = max(reversed(earlier), key=taken_at)
    if limit - taken_at(nearest) < timedelta(seconds=1):  # It is named by its time, as listed.
        return nearest
    # Those that follow it with an earlier time are newer all the same: the clock went back.
    return list(takewhile(lambda each: taken_at(each) <= limit, known[known.index(nearest) :]))[-1]


def _last_instant(when: str | date) -> datetime | None:
    """Return the end of the day or the second that is named, so that a time as listed finds its snapshot."""
    try:
        if isinstance(when, datetime):
            return when.astimezone()
        text = str(when).strip().upper()
        if len(text) <= len("2031-05-17"):
            return datetime.combine(date.fromisoformat(text), datetime.max.time()).astimezone()
        exact = datetime.fromisoformat(text).astimezone()
        return exact if "." in text or exact.microsecond else exact.replace(microsecond=999_999)
    except (ValueError, OverflowError):
        return None
