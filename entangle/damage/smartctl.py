"""Get diagnoses from smartctl: by running it, or from its saved reports."""

import os
import subprocess
import time
from collections.abc import Iterable

from entangle.damage.smart_report import MOST_REPORT_BYTES, diagnose, serial_number
from entangle.drives.folder.disks import device_of, disks_with_serial
from entangle.errors import BadArgument, reason
from entangle.format.diagnosis import Diagnosis, unknown
from entangle.state.keyring import environment_for_programs
from entangle.text import plain, some

# It reads counters alone, and leaves a sleeping disk asleep. SCSI's counters are in the error log.
_SMARTCTL = "smartctl", "--json", "--info", "--health", "--attributes", "--log=error", "--nocheck=standby"
_MOST_SECONDS = 30.0


def ask_smartctl(disks: Iterable[str]) -> dict[str, Diagnosis]:
    """Run smartctl on all the disks at once. Its exit status is a mask of findings, so only output counts."""
    answers, running, deadline = {}, {}, time.monotonic() + _MOST_SECONDS
    for disk in disks:
        if (device := device_of(disk)) is None:
            answers[disk] = unknown(f"no device is to be found below {plain(disk)}")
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


def read_report(path: str | os.PathLike[str], disks: frozenset[str]) -> Diagnosis:
    """Return what a saved report says of a drive on these `disks`, if they are known, or refuse it.

    A serial number that is not found refuses nothing, since a USB bridge or a virtual disk gives its own.
    """
    shown = plain(os.fspath(path))
    try:
        with open(path, "rb") as file:
            found = diagnose(report := file.read(MOST_REPORT_BYTES + 1), os.fstat(file.fileno()).st_mtime)
    except OSError as error:
        raise BadArgument(f"cannot read the report {shown}: {reason(error)}. Nothing was changed.") from None
    except ValueError as error:
        raise BadArgument(
            f"{shown} is no report of `smartctl --json`: {error}. Nothing was changed."
        ) from None
    if disks and all(map(device_of, disks)):
        reported = disks_with_serial(serial_number(report))
        if reported and reported.isdisjoint(disks):
            raise BadArgument(
                f"{shown} has the serial number of {some(sorted(reported))}, but its drive is on "
                f"{some(sorted(disks))}. Nothing was changed."
            )
    return found
