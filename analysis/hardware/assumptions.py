"""Say in words what a figure assumes of the hardware."""

from collections.abc import Iterator, Sequence

from analysis.errors import AnalysisError
from analysis.hardware.description import DriveRates, Hardware, rates_of


def has_sector_errors(hardware: Hardware) -> bool:
    """Whether a block can be bad on any drive."""
    return any(each.bit_error or each.rot for each in (hardware, *hardware.drives.values()))


def require_whole_speeds(hardware: Hardware) -> None:
    """Refuse a bandwidth with no capacity, and a network or a delay with no bandwidth. They set no time."""
    for rates in (rates_of(hardware, alias) for alias in (None, *hardware.drives)):
        if rates.bandwidth_bytes_per_second and not rates.capacity_bytes:
            raise AnalysisError(
                "a repair's time depends on the bytes that are rebuilt: give the capacity, such as 20TB"
            )
        if not rates.bandwidth_bytes_per_second and (rates.network_bytes_per_second or rates.detect_hours):
            raise AnalysisError(
                "the network and the time to detect a failure go with a drive's bandwidth, such as 200MB/s, "
                "in place of the time that a repair takes"
            )


def require_capacity(hardware: Hardware) -> None:
    """Refuse sector errors or speeds on drives of no known size, which would count for nothing."""
    require_whole_speeds(hardware)
    sized = any(each.capacity_bytes for each in (hardware, *hardware.drives.values()))
    if has_sector_errors(hardware) and not sized:
        raise AnalysisError(
            "sector errors depend on the bytes that are read: give the capacity, such as 20TB"
        )


def describe_speeds(hardware: Hardware) -> Iterator[str]:
    """Yield a sentence on what a repair's time follows from, if the drives have a bandwidth."""
    usual = rates_of(hardware)
    if bandwidth := usual.bandwidth_bytes_per_second:
        network = usual.network_bytes_per_second
        reads = f"its reads share {network / 1e6:.4g} MB/s" if network else "the network has no limit"
        size, speed = f"{(usual.capacity_bytes or 0) / 1e12:.4g} TB", f"{bandwidth / 1e6:.4g} MB/s"
        yield f"A repair starts after {usual.detect_hours or 0:g} h, and writes {size} at {speed}; {reads}."


def describe(hardware: Hardware, drives: Sequence[str], lifetime: object = "exponential") -> Iterator[str]:
    """Yield a sentence for the drives that differ, the domains and the sector errors."""
    yield from describe_speeds(hardware)
    for alias, own in hardware.drives.items():
        if own.bandwidth_bytes_per_second:
            yield f"{alias} has a bandwidth of {own.bandwidth_bytes_per_second / 1e6:.4g} MB/s."
        if own.afr is not None or own.mttr_hours is not None:
            repair = "" if own.mttr_hours is None else f" and an MTTR of {own.mttr_hours:g} h"
            yield f"{alias} has an AFR of {100 * (rates_of(hardware, alias).afr or 0):.3g}%{repair}."
    for name, domain in hardware.domains.items():
        held = " ".join(sorted(domain.drives, key=drives.index))
        if domain.afr is None:
            yield f"{name} ({held}) has no rate, so its failure is not counted."
        else:
            repair = "like a drive" if domain.mttr_hours is None else f"in {domain.mttr_hours:g} h"
            yield f"{name} ({held}) fails as one, at {100 * domain.afr:.3g}% a year; it is repaired {repair}."
    units = "Drives and domains" if hardware.domains else "Drives"
    yield f"{units} fail independently, with {lifetime} lifetimes."
    if not has_sector_errors(hardware):
        yield "There are no sector errors."
        return
    capacity = min(filter(None, (rates_of(hardware, alias).capacity_bytes for alias in drives)))
    yield f"Each drive holds {capacity / 1e12:.4g} TB, in blocks of 256 KiB that one bad sector erases."
    alike: dict[str, list[str]] = {}
    for alias in drives:
        alike.setdefault(_sector_errors(rates_of(hardware, alias)), []).append(alias)
    for text, aliases in alike.items():
        yield f"On {'every drive' if len(alike) == 1 else ' '.join(aliases)}, {text}."


def _sector_errors(drive: DriveRates) -> str:
    text = f"the bit error rate is {drive.bit_error or 0:g}"
    if not drive.rot:
        return text
    never = drive.scrub_hours in (None, float("inf"))
    scrubs = "no scrubs" if never else f"a scrub every {drive.scrub_hours:g} h"
    return f"{text}, and {drive.rot:g} blocks rot for each TB and year, with {scrubs}"
