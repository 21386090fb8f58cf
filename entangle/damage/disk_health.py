"""How the drives' disks are doing: ask smartctl or read its reports, and keep the diagnoses on record."""

import os
import subprocess
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from operator import attrgetter

from entangle.drives.folder.disks import device_of, disks_below
from entangle.drives.timed import in_time
from entangle.errors import BadArgument, reason
from entangle.format.damage import DriveHistory
from entangle.format.smart_report import MOST_REPORT_BYTES, WATCH_AFR, Diagnosis, diagnose, unknown
from entangle.state.array_state import ArrayState
from entangle.state.failure_domains import is_real
from entangle.state.home import Home
from entangle.state.keyring import environment_for_programs
from entangle.state.survey import Slot
from entangle.text import count, plain

# It reads counters alone, and leaves a sleeping disk asleep. SCSI's counters are in the error log.
_SMARTCTL = "smartctl", "--json", "--info", "--health", "--attributes", "--log=error", "--nocheck=standby"
_MOST_SECONDS = 30.0


def _diagnosis(home: Home, slot: Slot, history: DriveHistory) -> Diagnosis:
    """The errors that the array has met on a drive are a sign too, like those that SMART counts."""
    if not slot.readable:
        return unknown("the drive is not there")
    found = history.smart or unknown(_why_no_disk(home, slot) or "no report has been read yet")
    if not history.errors:
        return found
    signs = found.reasons if found.verdict in ("watch", "replace") else ()
    reasons = (*signs, f"the array has met {count(history.errors, 'error')} on it")
    verdict = found.verdict if found.verdict == "replace" else "watch"
    return Diagnosis(verdict, reasons, max(found.least_afr, WATCH_AFR))


def diagnoses(state: ArrayState) -> dict[int, Diagnosis]:
    """Return what is on record of each member's disk. It asks no disk."""
    recorded = state.damage.record().summary.drives
    return {m: _diagnosis(state.home, s, recorded.get(m, DriveHistory())) for m, s in state.slots.items()}


def _why_no_disk(home: Home, slot: Slot) -> str | None:
    if not is_real(home, slot.drive):
        return "the drive is simulated"
    return None if os.path.isabs(slot.drive.address) else "the drive is not a folder on this machine"


def _disks(state: ArrayState) -> dict[int, frozenset[str]]:
    """Return the disks below each real folder. The path of a missing drive leads to another disk."""
    disks = {}
    for member, slot in state.slots.items():
        if slot.readable and not _why_no_disk(state.home, slot):
            with suppress(OSError):
                disks[member] = in_time(slot.drive, partial(disks_below, slot.drive.address))
    return disks


def ask_disks(state: ArrayState) -> None:
    """Ask smartctl about each disk once. A drive on several gets the worst diagnosis."""
    disks, recorded = _disks(state), state.damage.record().summary.drives
    answers = _ask_smartctl({disk for names in disks.values() for disk in names})
    found = {m: max((answers[disk] for disk in sorted(disks[m])), key=attrgetter("rank")) for m in disks}
    # A disk that is asleep, or closed to this user, keeps what was last learned of it.
    known = {m for m, history in recorded.items() if history.smart and history.smart.verdict != "unknown"}
    state.damage.note_diagnoses({m: d for m, d in found.items() if d.verdict != "unknown" or m not in known})


def _ask_smartctl(disks: Iterable[str]) -> dict[str, Diagnosis]:
    """Run smartctl on all the disks at once. Its exit status is a mask of findings, so only output counts."""
    answers, running, deadline = {}, {}, time.monotonic() + _MOST_SECONDS
    for disk in disks:
        if (device := device_of(disk)) is None:
            answers[disk] = unknown(f"no device is to be found below {disk}")
            continue
        try:
            running[disk] = subprocess.Popen(
                [*_SMARTCTL, device],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=environment_for_programs(),
            )
        except FileNotFoundError:
            answers[disk] = unknown("smartctl, of smartmontools, is not on the PATH")
        except OSError as error:
            answers[disk] = unknown(f"smartctl cannot be run: {reason(error)}")
    for disk, process in running.items():
        try:
            answers[disk] = diagnose(process.communicate(timeout=max(0.1, deadline - time.monotonic()))[0])
        except subprocess.TimeoutExpired:
            process.kill()  # It is not waited for, as a call on a hung disk may never return.
            answers[disk] = unknown(f"smartctl did not answer within {_MOST_SECONDS:g} s")
        except ValueError:
            answers[disk] = unknown("smartctl gave no report in JSON, which takes version 7.0 or later")
    return answers


def read_reports(state: ArrayState, files: Mapping[int, str | os.PathLike[str]]) -> None:
    """Record these members' saved reports, all or none. The other drives on the same disk share each."""
    found, disks = {member: _read_report(path) for member, path in files.items()}, _disks(state)
    for member in sorted(files, key=lambda member: found[member].rank):
        if member in disks:
            found |= {m: found[member] for m in disks if m not in files and disks[m] == disks[member]}
    # A report that says nothing must not make a disk that is known to be sick look any better.
    recorded = state.damage.record().summary.drives
    sick = {m for m, each in recorded.items() if each.smart and each.smart.verdict in ("watch", "replace")}
    state.damage.note_diagnoses({m: d for m, d in found.items() if d.verdict != "unknown" or m not in sick})


def _read_report(path: str | os.PathLike[str]) -> Diagnosis:
    shown = plain(os.fspath(path))
    try:
        with open(path, "rb") as file:
            return diagnose(file.read(MOST_REPORT_BYTES + 1))
    except OSError as error:
        raise BadArgument(f"cannot read the report {shown}: {reason(error)}. Nothing was changed.") from None
    except ValueError as error:
        raise BadArgument(
            f"{shown} is no report of `smartctl --json`: {error}. Nothing was changed."
        ) from None
