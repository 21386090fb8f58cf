"""Turn what an array knows of its hardware into the `Hardware` that its risk is worked out for, and back."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace

from msgspec.structs import asdict

from analysis.hardware import Domain, DriveRates, Hardware
from analysis.hardware.assumptions import require_whole_speeds
from analysis.hardware.description import rates_of
from analysis.risk.system import Mission
from entangle.format import hardware as stored
from entangle.format.diagnosis import Diagnosis
from entangle.health.known_hardware import KnownHardware
from entangle.state.failure_domains import Shared

REAL_BIT_ERROR = 1e-15
"""The rate on the data sheets of most enterprise and NAS disks."""


def from_stored(description: stored.Description) -> Hardware:
    """Return the hardware that an array's description stands for."""
    return Hardware(
        **asdict(description.defaults),
        drives={name: DriveRates(**asdict(rates)) for name, rates in description.drives.items()},
        domains={each.name: Domain(each.drives, each.afr, each.mttr_hours) for each in description.domains},
    )


def to_stored(hardware: Hardware, aliases: Mapping[str, str]) -> stored.Description:
    """Return the description to store. `aliases` has, by drive, the user's own word for it."""
    require_whole_speeds(hardware)  # Refuse now what `status` would refuse ever after.
    Mission.of(hardware)

    def rates(drive: DriveRates) -> stored.Rates:
        return stored.Rates(*(getattr(drive, name) for name in stored.Rates.__struct_fields__))

    return stored.Description(
        rates(hardware),
        {name: rates(drive) for name, drive in hardware.drives.items()},
        tuple(stored.Domain(name, d.drives, d.afr, d.mttr_hours) for name, d in hardware.domains.items()),
        dict(aliases),
    )


def with_shared(hardware: Hardware, shared: Iterable[Shared]) -> Hardware:
    """Add the disks and servers that drives are seen to share.

    A disk fails at the rates of its worst drive, and its drives then have no failures of their own. A server
    has no rate, and is left out if the user has described a domain with the same drives.
    """
    drives, domains = dict(hardware.drives), dict(hardware.domains)
    for each in shared:
        name = each.name
        while name in domains:
            name += "'"
        if each.kind == "disk":
            rates = [rates_of(hardware, drive) for drive in each.drives]
            # With speeds, the disk is repaired like a drive, in a time that depends on the code.
            stated = (r.mttr_hours or 0 for r in rates if not r.bandwidth_bytes_per_second)
            domains[name] = Domain(each.drives, max(r.afr or 0 for r in rates), max(stated, default=None))
            drives |= {drive: replace(drives.get(drive, DriveRates()), afr=0) for drive in each.drives}
        elif set(each.drives) not in (set(domain.drives) for domain in hardware.domains.values()):
            domains[name] = Domain(each.drives)
    return replace(hardware, drives=drives, domains=domains)


def with_sick_drives(hardware: Hardware, diagnoses: Mapping[str, Diagnosis]) -> Hardware:
    """Raise the rate of each drive whose disk shows signs of failure. A clean report earns no discount."""
    raised = {
        name: replace(hardware.drives.get(name, DriveRates()), afr=each.least_afr)
        for name, each in diagnoses.items()
        if each.least_afr and each.least_afr > (rates_of(hardware, name).afr or 0)
    }
    return replace(hardware, drives={**hardware.drives, **raised})


def afr_in_use(hardware: Hardware, shared: Iterable[Shared], name: str) -> float:
    """Return a drive's annual failure rate: on a shared disk, that of the worst drive there."""
    mates = (mate for each in shared if each.kind == "disk" and name in each.drives for mate in each.drives)
    return max(rates_of(hardware, drive).afr or 0 for drive in (name, *mates))


def with_real_reads(hardware: Hardware, any_real: bool) -> Hardware:
    """Give real drives the usual bit error rate, unless one is stated. Simulated ones read perfectly."""
    return (
        replace(hardware, bit_error=REAL_BIT_ERROR) if any_real and hardware.bit_error is None else hardware
    )


def with_scrub_age(hardware: Hardware, last_scrub: float | None) -> Hardware:
    """Let rot gather since the last real scrub, or as the stated schedule allows, if that is longer.

    With no scrub on record, a schedule counts for nothing.
    """

    def interval_hours(drive: DriveRates) -> float:
        if last_scrub is None:
            return float("inf")
        # Blocks have waited half an interval on average, so an interval of twice the age gives that age.
        return max(2 * max(0.0, time.time() - last_scrub) / 3600, drive.scrub_hours or 0)

    drives = {
        name: replace(rates, scrub_hours=interval_hours(rates_of(hardware, name)))
        for name, rates in hardware.drives.items()
    }
    return replace(hardware, scrub_hours=interval_hours(hardware), drives=drives)


def as_seen(known: KnownHardware) -> Hardware:
    """Return the description together with the shared disks and servers."""
    return with_shared(from_stored(known.description), known.shared)
