"""The sentences that the terminal and the page both say about a `Status`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING

from analysis.quantities import show_size
from entangle.health.health import DriveHealth
from entangle.text import count, plain, some

if TYPE_CHECKING:
    from entangle.lab.array_risk.domains import DomainStatus
    from entangle.lab.array_status.result import Status

_CURRENT_DAYS = 45
"""A SMART report is old past this age, which a monthly scrub never lets it reach."""


def headline(name: str, status: Status) -> str:
    """Return the array's state, such as `vault is degraded` or `vault has lost 2 files`."""
    if status.is_readable:
        return f"{plain(name)} is {status.state}"
    if status.state == "unavailable":
        away = [drive.name for drive in status.drives if drive.state in ("missing", "foreign")]
        return f"{plain(name)} is unavailable, and cannot read {what_is_lost(status)} without {some(away)}"
    return f"{plain(name)} has lost {what_is_lost(status)}"


def answer(name: str, status: Status) -> str:
    """Return the state and the risk in one line."""
    if not status.is_readable:
        return f"{headline(name, status)}."
    failing = [drive.name for drive in status.drives if drive.health == "replace"]
    why = f", as the disk of {some(failing)} is failing" if failing else ""
    if len(failing) > 1:
        why = f", as the disks of {some(failing)} are failing"
    at_least = "at least " if status.nines_bound else ""
    low, high = status.nines_range
    risk = f"{at_least}{nines(status)} nines over five years ({low:.1f} to {high:.1f})"
    return f"{headline(name, status)}{why}: {risk}. {tolerance(status)}"


def what_is_lost(status: Status) -> str:
    """Return what is lost. If the only drives that listed the newest files are gone, those have no names."""
    if status.lost_names:
        return "a part of its catalog"
    files = len(status.lost_files or status.unavailable_files)
    return count(files, "file") if files else "its newest files"


def layout(status: Status) -> str:
    """Return the code and how it lies on the drives."""
    kind = f"{status.placement} pool" if status.placement else status.layout
    simulated = sum(drive.simulated for drive in status.drives)
    drives = count(len(status.drives), "simulated drive" if simulated == len(status.drives) else "drive")
    some_simulated = f" ({simulated:,} simulated)" if 0 < simulated < len(status.drives) else ""
    return f"{status.code}, {kind}, {drives}{some_simulated}"


def space(status: Status) -> str:
    """Return what is stored, and what is free."""
    if status.snapshot_bytes is None:
        verb = "and any older versions in snapshots take"
    elif status.snapshot_bytes:
        verb = f"and {show_size(status.snapshot_bytes)} of older versions in snapshots take"
    else:
        verb = "takes"
    taken = f"{show_size(status.data_bytes)} of data {verb} {show_size(status.stored_bytes)} on the drives"
    unused = status.reclaimable_bytes
    reclaimable = f" `compact` would free {show_size(unused)} of removed data." if unused else ""
    return f"{taken}; {free_space(status.free_bytes)}.{reclaimable}"


def free_space(free_bytes: int | None) -> str:
    """Return how much more can be stored."""
    return "the drives have no size limit" if free_bytes is None else f"{show_size(free_bytes)} more will fit"


def tolerance(status: Status) -> str:
    """Return how many drives may fail."""
    more = "more " if status.is_damaged else ""
    if not status.tolerates:
        return f"One {more}failure can destroy data."
    return f"Any {count(status.tolerates, f'{more}drive')} may fail."


def fatal_sets(status: Status) -> str:
    """Return how many smallest fatal sets there are."""
    sets = count(status.fatal_set_count, "fatal set")
    at_most = "At most " if status.fatal_set_count_bound else ""
    return f"{at_most}{sets} of {count(status.tolerates + 1, 'drive')}"


def nines(status: Status) -> str:
    """Return the nines to one decimal. A lower bound is rounded down, so that it stays one."""
    return f"{math.floor(10 * status.nines) / 10 if status.nines_bound else status.nines:.1f}"


def odds(status: Status) -> str:
    """Return the nines as a chance of loss, to two significant figures, rounded up."""
    unit = 10.0 ** (math.floor(status.nines) - 1)
    one_in = math.floor(10**status.nines / unit) * unit
    chance = f"1 in {one_in:,.0f}" if one_in < 1e15 else f"1 in {one_in:.1e}"
    chance = f"{math.ceil(100 * 10**-status.nines)}%" if status.nines < 1 else chance
    at_most = "at most " if status.nines_bound else ""
    return f"The chance of losing data in five years is {at_most}{chance}."


def survived_domains(domains: Sequence[DomainStatus]) -> str:
    """Return which domains may be lost, or an empty string."""
    names = [domain.name for domain in domains if not domain.fatal]
    any_one = "any one of " if len(names) > 1 else ""
    return f"It survives the loss of {any_one}{some(names, 10)}." if names else ""


def fatal_domains(domains: Sequence[DomainStatus]) -> str:
    """Return which domains may not be lost, or an empty string."""
    names = [f"{each.name} ({some(each.drives, 8)})" for each in domains if each.fatal]
    any_one = "any one of " if len(names) > 1 else ""
    return f"The array does not survive the loss of {any_one}{some(names, 10)}." if names else ""


def disk_health(drive: DriveHealth) -> str:
    """Return the reasons for the verdict on a drive's disk."""
    last_error = (
        f", the last on {drive.last_error[:10]}" if drive.last_error and drive.health != "unknown" else ""
    )
    return "; ".join(filter(None, ["; ".join(drive.reasons) + last_error, report_age(drive.last_report)]))


def report_age(last_report: str | None) -> str:
    """Return how old the SMART report of this date is, or an empty string if it is current."""
    days = (date.today() - date.fromisoformat(last_report)).days if last_report else 0
    return f"the report is of {last_report}, {days:,} days ago" if days > _CURRENT_DAYS else ""


def stored_size(drive: DriveHealth) -> str:
    """Return how much a drive holds, or `-` if it is not there."""
    return "-" if drive.state in ("missing", "foreign") else show_size(drive.stored_bytes)


def survival(domains: Sequence[DomainStatus]) -> str:
    """Return which domains may not be lost, and which may."""
    return f"{fatal_domains(domains)} {survived_domains(domains)}".strip()
