"""The state of an array, from its metadata, its listings and the damage on record."""

import os
from collections.abc import Iterable
from functools import partial
from itertools import islice
from typing import Literal

from msgspec import Struct

from entangle.damage.damage import DamageConfirmer, assess, recall
from entangle.damage.exposure import Exposure, exposures, lost_files, lost_names
from entangle.drives.errors import cause, remedy
from entangle.drives.workers import run_watched
from entangle.format.catalog.keys import LAST_WRITE
from entangle.format.catalog.lost_names import NameRange
from entangle.format.records import Segment
from entangle.health.next_step import next_step
from entangle.layouts.space import free_for_files
from entangle.repair.known_hardware import KnownHardware, known_hardware
from entangle.results import Result
from entangle.space.reclaimable import old_data
from entangle.state import findings
from entangle.state.array_state import ArrayState, log
from entangle.state.commit_history import consistently, find_stale, may_be_old, warn_if_old
from entangle.state.home import Home
from entangle.state.survey import DriveState
from entangle.text import count
from entangle.writing.locking import check_writable

_SAMPLED_SEGMENTS = 32


class DriveHealth(Struct, frozen=True):
    """One drive. `note` says why it is not ok."""

    name: str
    path: str
    state: DriveState
    note: str
    stored_bytes: int
    read_only: bool = False


class ArraySummary(Result, frozen=True):
    """What `Array.health` and `entangle.lab.status` both report."""

    state: Literal["healthy", "degraded", "lost"]
    code: str
    layout: str
    placement: str | None
    drives: tuple[DriveHealth, ...]
    data_bytes: int
    stored_bytes: int
    free_bytes: int | None
    """None if nothing bounds it, as on S3 with no drive size."""
    lost_files: tuple[str, ...]
    lost_names: tuple[NameRange, ...]
    """The ranges of names whose pages of the catalog have no good copy."""
    next: str | None
    """The command to run next, if any."""


class Health(ArraySummary, frozen=True):
    """An array's state, and the facts from which `entangle.lab.status` works out its risk."""

    last_scrub: float | None
    """Every block has been checked since then, in seconds since 1970; None if no such time is known."""
    _exposures: frozenset[Exposure]
    _hardware: KnownHardware
    last_write: float | None = None
    """When files or snapshots last changed, in seconds since 1970; None if that is not known."""
    reclaimable_bytes: int = 0
    """The removed data that `compact` would free, not counting its parity."""
    snapshot_bytes: int | None = 0
    """The data that only snapshots keep, without its parity; None without an encrypted array's key."""


def exposures_of(health: Health) -> frozenset[Exposure]:
    """Return every distinct way in which stored bytes depend on drives."""
    return health._exposures


def hardware_of(health: Health) -> KnownHardware:
    """Return what the array knows of its hardware. Programs use `entangle.lab.hardware`."""
    return health._hardware


def health(home: Home) -> Health:
    """Return the array's health, without reading its data blocks."""
    return consistently(home, partial(_health, DamageConfirmer()))


def known_lost(home: Home, degraded: bool) -> set[str]:
    """Return the lost files. The drives are checked only if `degraded` or known to be damaged."""
    return set(health(home).lost_files) if degraded or findings.recall(home).flaws else set()


def _health(confirmer: DamageConfirmer, state: ArrayState) -> Health:
    find_stale(state)
    head, segments, on_record = state.head, state.each_segment(), recall(state)
    sample = list(islice(segments, _SAMPLED_SEGMENTS))  # They are in order of identity, which is random.
    run_watched(partial(_find_forbidden, state, sample), [slot.drive for slot in state.slots.values()])
    damage = assess(state, segments, on_record)
    confirmer.confirm(state, damage)
    lost, names = lost_files(state, segments, damage), lost_names(state, damage)
    # Without its working drives a partition array has lost its newest files, and their names with them.
    has_losses = bool(lost or names or may_be_old(state))
    if has_losses:
        state.refuse_if_forbidden()
    findings.Recorder(state).save()
    for member, name in state.bad_metadata:
        damage.add(member, name, None if name.endswith(".run") else [findings.FOOTER])
    at_risk = exposures(state, segments, damage)
    for member, slot in state.slots.items():
        if slot.state == "ok" and damage.flaws[member]:
            slot.state, slot.note = (
                "damaged",
                f"has {count(len(damage.flaws[member]), 'bad or missing object')}",
            )
    check_writable(state)
    drives = []
    for slot in state.slots.values():
        catalog_bytes = slot.label.commit.catalog_bytes if slot.label else 0
        stored_bytes = slot.member.segment_bytes + catalog_bytes
        drives.append(
            DriveHealth(
                slot.member.name, slot.drive.address, slot.state, slot.note, stored_bytes, slot.read_only
            )
        )
    if not any(member.segment_bytes for member in head.members):
        # With nothing stored yet, the risk is that of what would be.
        for members in state.layout.typical_drives():
            slots = dict(zip(state.code.drives, map(state.slots.__getitem__, members), strict=True))
            erased = frozenset(role for role, slot in slots.items() if slot.state != "ok")
            at_risk.add(Exposure(state.code, tuple(slot.member.name for slot in slots.values()), erased))
    healthy = all(drive.state == "ok" for drive in drives)
    warn_if_old(state)
    for slot in state.slots.values():
        if (error := slot.error or slot.write_error) and remedy(error):
            log.warning(slot.trouble(state.home))
    old, all_decodable = old_data(state), all(each.survives for each in at_risk)
    written_ns = state.catalog.number(LAST_WRITE)
    return Health(
        state="lost" if has_losses else "healthy" if healthy else "degraded",
        code=state.layout.spec,
        layout=head.layout,
        placement=head.placement,
        drives=tuple(drives),
        data_bytes=head.data_bytes,
        stored_bytes=sum(drive.stored_bytes for drive in drives),
        free_bytes=free_for_files(head, state.layout.free_bytes()),
        lost_files=tuple(lost),
        lost_names=names,
        last_scrub=on_record.time,
        next=next_step(state, damage, has_losses, all_decodable, can_compact=old.reclaimable_bytes > 0),
        _exposures=frozenset(at_risk),
        _hardware=known_hardware(state),
        last_write=written_ns / 1e9 if written_ns else None,
        reclaimable_bytes=old.reclaimable_bytes,
        snapshot_bytes=old.snapshot_bytes,
    )


def _find_forbidden(state: ArrayState, segments: Iterable[Segment]) -> None:
    """Open a sample of the objects in folders, since a listing does not show who may read them."""
    for segment in segments:
        for position, member in enumerate(segment.drives):
            slot = state.slots[member]
            if slot.readable and os.path.isabs(slot.drive.address):
                try:
                    slot.drive.read(segment.name(position), 0, [])
                except OSError as error:
                    if cause(error) == "forbidden":
                        slot.lose(error)
