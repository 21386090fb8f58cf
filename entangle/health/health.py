"""An array's health, from its metadata, its drives' listings and the damage on record."""

import os
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from functools import partial
from itertools import islice
from typing import Literal

from msgspec import Struct

from entangle.damage.disk_health import report_date
from entangle.damage.exposure import Exposure, exposures
from entangle.damage.gather import DamageConfirmer, gather_damage
from entangle.damage.losses import FileLosses, find_losses
from entangle.drives.errors import error_kind, step_for
from entangle.drives.workers import run_watched
from entangle.format.catalog.keys import LAST_SYNC, LAST_SYNC_COMPLETE, LAST_WRITE
from entangle.format.catalog.lost_names import NameRange
from entangle.format.damage_record import DriveHistory
from entangle.format.diagnosis import Verdict
from entangle.format.records import Segment
from entangle.health.known_hardware import KnownHardware, known_hardware
from entangle.health.next_step import choose_remedy
from entangle.layouts import new_placer
from entangle.remedy import Step, advise
from entangle.results import Result
from entangle.space.ledger import Ledger
from entangle.space.reclaimable import old_data
from entangle.state.advice import trouble
from entangle.state.array_state import ArrayState, log
from entangle.state.commit_history import consistently, find_stale, warn_if_old
from entangle.state.home import Home
from entangle.state.lone_names import lone_witness
from entangle.state.survey import DriveState, Slot
from entangle.text import count
from entangle.writing.locking import check_writable

State = Literal["healthy", "degraded", "unavailable", "lost"]

_SAMPLED_SEGMENTS = 32


class DriveHealth(Struct, frozen=True):
    """One drive. `note` says why it is not ok."""

    name: str
    path: str
    state: DriveState
    note: str
    stored_bytes: int
    read_only: bool = False
    errors: int = 0
    """Its bad blocks and failed calls since it joined, mended or not."""
    last_error: str | None = None
    """When the last of those was found, in ISO 8601."""
    simulated: bool = False
    health: Verdict = "unknown"
    """How its disk is doing, by SMART and by its `errors`."""
    reasons: tuple[str, ...] = ()
    last_report: str | None = None
    """The date of the SMART report that `health` rests on, in ISO 8601."""
    afr: float | None = None
    """The annual failure rate in use for it. Only `entangle.lab.status` gives it."""


class LastSync(Struct, frozen=True):
    """The `time` of the last `sync`, in ISO 8601, and whether it ended with a `complete` snapshot."""

    time: str
    complete: bool


class ArraySummary(Result, frozen=True):
    """What `Array.health` and `entangle.lab.status` both report."""

    state: State
    """`unavailable` if files cannot be read, but come back with drives that may only be unplugged."""
    code: str
    layout: str
    placement: str | None
    drives: tuple[DriveHealth, ...]
    data_bytes: int
    stored_bytes: int
    free_bytes: int | None
    """None if nothing bounds it, as on S3 with no drive size."""
    lost_files: tuple[str, ...]
    """The files that cannot be decoded, whatever drives come back."""
    unavailable_files: tuple[str, ...]
    """The files that cannot be read now, but come back with the drives that are away."""
    lost_names: tuple[NameRange, ...]
    """The ranges of names whose pages of the catalog have no good copy."""
    next: str | None
    """The command to run next, if any."""
    advice: str
    """What to know before running it, if anything."""
    last_sync: LastSync | None
    reclaimable_bytes: int
    """The removed data that `compact` would free, not counting its parity."""
    snapshot_bytes: int | None
    """The data that only snapshots keep, without its parity; None without an encrypted array's key."""

    @property
    def is_readable(self) -> bool:
        """Whether every file can be read now."""
        return self.state in ("healthy", "degraded")

    @property
    def is_damaged(self) -> bool:
        """Whether any drive is not ok. An array whose only trouble is a failing disk has all its blocks."""
        return any(drive.state != "ok" for drive in self.drives)


class Health(ArraySummary, frozen=True):
    """An array's state, and the facts from which `entangle.lab.status` works out its risk."""

    last_scrub: float | None
    """Every block has been checked since then, in seconds since 1970; None if no such time is known."""
    _exposures: frozenset[Exposure]
    _hardware: KnownHardware
    last_write: float | None = None
    """When files or snapshots last changed, in seconds since 1970; None if that is not known."""


def exposures_of(health: Health) -> frozenset[Exposure]:
    """Return every distinct way in which stored bytes depend on drives."""
    return health._exposures


def hardware_of(health: Health) -> KnownHardware:
    """Return what the array knows of its hardware. Programs use `entangle.lab.hardware`."""
    return health._hardware


def health(home: Home) -> Health:
    """Return the array's health, without reading its data blocks."""
    return consistently(home, partial(_health, DamageConfirmer()))


def _health(confirmer: DamageConfirmer, state: ArrayState) -> Health:
    find_stale(state)
    head, slots = state.head, state.slots.values()
    sample = list(islice(state.each_segment(), _SAMPLED_SEGMENTS))  # Their order of identity is random.
    run_watched(partial(_find_forbidden, state, sample), [slot.drive for slot in slots])
    gather_damage(state)
    confirmer.confirm(state)
    losses, at_risk, old = find_losses(state), exposures(state), old_data(state)
    check_writable(state)
    if not any(member.segment_bytes for member in head.members):
        at_risk.update(_future_exposures(state))
    warn_if_old(state)
    for slot in slots:
        if (error := slot.error or slot.write_error) and step_for(error):
            log.warning(trouble(state.home, slot))
    hardware, all_decodable = known_hardware(state), all(each.survives for each in at_risk)
    failing = [slot for slot in slots if hardware.diagnoses[slot.member.name].verdict == "replace"]
    remedy = choose_remedy(state, losses, all_decodable, old.reclaimable_bytes, failing)
    advice = [remedy.advice(state.commands)]
    if remedy.steps and (witness := lone_witness(state)):
        advice.append(advise(Step.GIVE_PASSPHRASE, state.commands, witness.member.name))
    summary, written_ns = state.damage.record().summary, state.catalog.number(LAST_WRITE)
    drives = tuple(
        _drive_health(state, slot, summary.drives.get(slot.member.id, DriveHistory()), hardware)
        for slot in slots
    )
    return Health(
        state=_state(losses, drives),
        code=state.layout.spec,
        layout=head.layout,
        placement=head.placement,
        drives=drives,
        data_bytes=head.data_bytes,
        stored_bytes=sum(drive.stored_bytes for drive in drives),
        free_bytes=Ledger(state).free_bytes(),
        lost_files=losses.lost_files,
        unavailable_files=losses.unavailable_files,
        lost_names=losses.names,
        next=remedy.command(state.commands),
        advice="\n".join(filter(None, advice)),
        last_sync=_last_sync(state),
        last_scrub=summary.last_scrub,
        _exposures=frozenset(at_risk),
        _hardware=hardware,
        last_write=written_ns / 1e9 if written_ns else None,
        reclaimable_bytes=old.reclaimable_bytes,
        snapshot_bytes=old.snapshot_bytes,
    )


def _state(losses: FileLosses, drives: Iterable[DriveHealth]) -> State:
    if losses:
        return "lost" if losses.is_certain else "unavailable"
    return "healthy" if all(d.state == "ok" and d.health != "replace" for d in drives) else "degraded"


def iso_time(seconds: float) -> str:
    """Return a time in seconds since 1970 in ISO 8601."""
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def _last_sync(state: ArrayState) -> LastSync | None:
    time_ns = state.catalog.number(LAST_SYNC)
    return (
        LastSync(iso_time(time_ns / 1e9), bool(state.catalog.number(LAST_SYNC_COMPLETE))) if time_ns else None
    )


def _condition(state: ArrayState, slot: Slot) -> tuple[DriveState, str]:
    """Return a drive's state and the note on it, as its label and the known damage show them together."""
    if slot.state != "ok" or not (flaws := state.damage.flaws[slot.member.id]):
        return slot.state, slot.note
    note = f"has {count(len(flaws), 'bad or missing object')}"
    return "damaged", f"{note}, and {slot.note}" if slot.note else note


def _drive_health(
    state: ArrayState, slot: Slot, history: DriveHistory, hardware: KnownHardware
) -> DriveHealth:
    name, (condition, note) = slot.member.name, _condition(state, slot)
    return DriveHealth(
        name=name,
        path=slot.drive.address,
        state=condition,
        note=note,
        stored_bytes=slot.member.segment_bytes + (slot.label.commit.catalog_bytes if slot.label else 0),
        read_only=slot.read_only,
        errors=history.errors,
        last_error=iso_time(history.last_error) if history.last_error else None,
        simulated=name not in hardware.real,
        health=hardware.diagnoses[name].verdict,
        reasons=hardware.diagnoses[name].reasons,
        last_report=report_date(hardware.diagnoses[name]),
    )


def _future_exposures(state: ArrayState) -> Iterator[Exposure]:
    """With nothing stored yet, the risk is that of what would be."""
    for members in new_placer(state.head, state.slots, state.domains).typical_drives():
        slots = dict(zip(state.code.drives, map(state.slots.__getitem__, members), strict=True))
        erased = frozenset(role for role, slot in slots.items() if _condition(state, slot)[0] != "ok")
        yield Exposure(state.code, tuple(slot.member.name for slot in slots.values()), erased)


def _find_forbidden(state: ArrayState, segments: Iterable[Segment]) -> None:
    """Open a sample of the objects in folders, since a listing does not show who may read them."""
    for segment in segments:
        for position, member in enumerate(segment.drives):
            slot = state.slots[member]
            if slot.readable and os.path.isabs(slot.drive.address):
                try:
                    slot.drive.read(segment.name(position), 0, [])
                except OSError as error:
                    if error_kind(error) == "forbidden":
                        slot.lose(error)
