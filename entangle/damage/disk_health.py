"""How the drives' disks are doing: ask smartctl or read its reports, and keep the diagnoses on record."""

import os
from collections.abc import Mapping
from datetime import date, timedelta
from operator import attrgetter

from entangle.drives.base import Drive
from entangle.format.damage_record import DriveHistory
from entangle.format.diagnosis import WATCH_AFR, Diagnosis, unknown
from entangle.state.array_state import ArrayState
from entangle.state.failure_domains import disks_of, is_real
from entangle.state.home import Home
from entangle.state.survey import Slot
from entangle.text import count


def _diagnosis(home: Home, slot: Slot, history: DriveHistory) -> Diagnosis:
    """The errors that the array has met on a drive are a sign too, like those that SMART counts."""
    if not slot.readable:
        return unknown("the drive is not there")
    found = history.smart or unknown(_why_no_report(home, slot.drive))
    if not history.errors:
        return found
    signs = found.reasons if found.verdict in ("watch", "replace") else ()
    reasons = (*signs, f"the array has met {count(history.errors, 'error')} on it")
    verdict = found.verdict if found.verdict == "replace" else "watch"
    return Diagnosis(verdict, reasons, max(found.least_afr, WATCH_AFR), found.day)


def diagnoses(state: ArrayState) -> dict[int, Diagnosis]:
    """Return what is on record of each member's disk. It asks no disk."""
    recorded = state.damage.record().summary.drives
    return {m: _diagnosis(state.home, s, recorded.get(m, DriveHistory())) for m, s in state.slots.items()}


def report_date(diagnosis: Diagnosis) -> str | None:
    """Return the date of the report that a diagnosis rests on, in ISO 8601."""
    return None if diagnosis.day is None else (date(1970, 1, 1) + timedelta(diagnosis.day)).isoformat()


def _why_no_report(home: Home, drive: Drive) -> str:
    if not is_real(home, drive):
        return "the drive is simulated"
    is_folder = os.path.isabs(drive.address)
    return "no report has been read yet" if is_folder else "the drive is not a folder on this machine"


def _disks(state: ArrayState) -> dict[int, frozenset[str]]:
    """Return the disks below each real folder. The path of a missing drive leads to another disk."""
    found = {
        member: disks_of(state.home, slot.drive) for member, slot in state.slots.items() if slot.readable
    }
    return {member: disks for member, disks in found.items() if disks}


def ask_disks(state: ArrayState) -> None:
    """Ask smartctl about each disk once. A drive on several gets the worst diagnosis."""
    if not (disks := _disks(state)):
        return
    from entangle.damage.smartctl import ask_smartctl  # `status` loads this module too.

    recorded = state.damage.record().summary.drives
    answers = ask_smartctl({disk for names in disks.values() for disk in names})
    found = {m: max((answers[disk] for disk in sorted(disks[m])), key=attrgetter("rank")) for m in disks}
    # A disk that is asleep, or closed to this user, keeps what was last learned of it.
    known = {m for m, history in recorded.items() if history.smart and history.smart.verdict != "unknown"}
    state.damage.note_diagnoses({m: d for m, d in found.items() if d.verdict != "unknown" or m not in known})


def read_reports(state: ArrayState, files: Mapping[int, str | os.PathLike[str]]) -> None:
    """Record these members' saved reports, all or none. The other drives on the same disk share each."""
    from entangle.damage.smartctl import read_report

    disks = _disks(state)
    found = {member: read_report(path, disks.get(member, frozenset())) for member, path in files.items()}
    for member in sorted(files, key=lambda member: found[member].rank):
        if member in disks:
            found |= {m: found[member] for m in disks if m not in files and disks[m] == disks[member]}
    # A report that says nothing must not make a disk that is known to be sick look any better.
    recorded = state.damage.record().summary.drives
    sick = {m for m, each in recorded.items() if each.smart and each.smart.verdict in ("watch", "replace")}
    state.damage.note_diagnoses({m: d for m, d in found.items() if d.verdict != "unknown" or m not in sick})
