"""`smart`: learn how an array's disks are doing, and give the failure rates that follow."""

import os
from collections.abc import Mapping

from msgspec import Struct

from entangle.array import Array, home_of
from entangle.damage.disk_health import ask_disks, read_reports, report_date
from entangle.errors import BadArgument
from entangle.format.diagnosis import Verdict
from entangle.health.known_hardware import known_hardware
from entangle.lab.array_risk.hardware_model import afr_in_use, from_stored, with_sick_drives
from entangle.repair.rebuild import find_slot
from entangle.results import Result
from entangle.state.array_state import ArrayState
from entangle.state.commit_history import read_state


class DiskHealth(Struct, frozen=True):
    """The verdict on one drive's disk, its reasons, and the annual failure rate that `status` uses for it."""

    name: str
    health: Verdict
    reasons: tuple[str, ...]
    afr: float
    last_report: str | None
    """The date of the report that the verdict rests on, in ISO 8601."""


class SmartResult(Result, frozen=True):
    """Every drive of the array, whether or not anything new was learned of it."""

    drives: tuple[DiskHealth, ...]


def smart(array: Array, reports: Mapping[str, str | os.PathLike[str]] | None = None) -> SmartResult:
    """Ask smartctl about each drive's disk, or read saved `reports` of `smartctl --json`, by drive.

    What is learned goes on record, for `status`. It wakes no disk for its counters, and writes to no drive.
    """
    state = read_state(home_of(array), let_sleep=True)
    if reports:
        read_reports(state, _by_member(state, reports))
    else:
        ask_disks(state)
    known = known_hardware(state)
    rated = with_sick_drives(from_stored(known.description), known.diagnoses)
    return SmartResult(
        tuple(
            DiskHealth(
                name, each.verdict, each.reasons, afr_in_use(rated, known.shared, name), report_date(each)
            )
            for name, each in known.diagnoses.items()
        )
    )


def _by_member(
    state: ArrayState, reports: Mapping[str, str | os.PathLike[str]]
) -> dict[int, str | os.PathLike[str]]:
    files = {find_slot(state.slots, name).member.id: path for name, path in reports.items()}
    if len(files) < len(reports):
        raise BadArgument("a drive is named twice")
    return files
