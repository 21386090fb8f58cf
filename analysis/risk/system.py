"""`System`: what is stored on which hardware, and for how long it is watched."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Self

from analysis.errors import AnalysisError
from analysis.fatal_sets.codewords import Codeword
from analysis.hardware.description import BLOCK_BYTES, DriveRates, Hardware, rates_of
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.repair_times import reads_matter, timed
from codes import Code

LONGEST_HOURS = 1e15


def check_hours(name: str, hours: float) -> None:
    """Raise unless a time is within the range that the solvers take."""
    if not 1e-6 <= hours <= LONGEST_HOURS:
        raise AnalysisError(f"{name} must be from 1e-6 to 1e15 hours, not {hours} hours")


@dataclass(frozen=True)
class Mission:
    """Equal drives that fail and are repaired independently, and read perfectly, watched for `years`."""

    mttf_hours: float
    mttr_hours: float
    years: float = 5.0

    def __post_init__(self) -> None:
        check_hours("the MTTF", self.mttf_hours)
        check_hours("the MTTR", self.mttr_hours)
        check_hours("the time span", self.hours)
        if self.mttr_hours >= self.mttf_hours:
            raise AnalysisError(
                f"the MTTR ({self.mttr_hours:g} h) must be shorter than the MTTF ({self.mttf_hours:g} h), "
                "or drives are down more than they are up; check the units (an AFR of 2 is 200%)"
            )

    @classmethod
    def check(cls, mttf_hours: float | None, mttr_hours: float | None) -> None:
        """Raise if the times that are given make no sense."""
        cls(LONGEST_HOURS if mttf_hours is None else mttf_hours, 1e-6 if mttr_hours is None else mttr_hours)

    @classmethod
    def of(cls, hardware: Hardware, years: float = 5.0) -> Self:
        """Return the hardware's default rates. Its drives may never fail alone, as folders on one disk."""
        usual = rates_of(hardware)
        mttf_hours = min(HOURS_PER_YEAR / usual.afr, LONGEST_HOURS) if usual.afr else LONGEST_HOURS
        return cls(mttf_hours, usual.mttr_hours or 0, years)

    @property
    def hours(self) -> float:
        """The time span."""
        return self.years * HOURS_PER_YEAR

    @property
    def hardware(self) -> Hardware:
        """These drives."""
        return Hardware(afr=HOURS_PER_YEAR / self.mttf_hours, mttr_hours=self.mttr_hours)


@dataclass(frozen=True)
class System:
    """Codewords, each with its number of `stripes`, on `drives` that `hardware` knows by the same names.

    Roles that are erased at the start are under repair from then on.
    """

    stripes: Mapping[Codeword, float]
    drives: tuple[str, ...]
    hardware: Hardware
    years: float = 5.0
    block_bytes: int = BLOCK_BYTES

    def __post_init__(self) -> None:
        check_hours("the time span", self.hours)

    @classmethod
    def of_code(cls, code: Code, hardware: Hardware, years: float = 5.0) -> Self:
        """Return one healthy use of a code on full drives, which `hardware` names by their roles."""
        stripes = {Codeword(code, code.drives, frozenset()): full_stripes(hardware, code.drives)}
        return cls(stripes, code.drives, hardware, years)

    @property
    def hours(self) -> float:
        """The time span."""
        return self.years * HOURS_PER_YEAR

    def with_one_repair_time(self, slowest: bool = False) -> Self:
        """Return the system with an MTTR for each drive in place of its bandwidth. See `timed`."""
        hardware = timed(self.hardware, (each.code for each in self.stripes), slowest)
        return self if hardware is self.hardware else replace(self, hardware=hardware)

    @cached_property
    def rates(self) -> dict[str, DriveRates]:
        """Each drive's figures."""
        hardware, usual = self.hardware, rates_of(self.hardware)
        return {name: rates_of(hardware, name) if name in hardware.drives else usual for name in self.drives}

    @property
    def repairs_vary(self) -> bool:
        """Whether a repair's time depends on which drives are down."""
        limited = {rates for rates in self.rates.values() if rates.network_bytes_per_second}
        codes = {each.code for each in self.stripes} if limited else ()
        return any(reads_matter(code, rates) for code in codes for rates in limited)

    @property
    def reads_perfectly(self) -> bool:
        """Whether no stored block is ever unreadable."""
        return not any(self.stripes.values()) or not any(r.bit_error or r.rot for r in self.rates.values())

    @property
    def is_ideal(self) -> bool:
        """Whether the drives read perfectly, and fail independently at the default rates."""
        usual = rates_of(self.hardware)
        figures = attrgetter("afr", "mttr_hours", "bandwidth_bytes_per_second", "network_bytes_per_second")
        equal = set(map(figures, self.rates.values())) == {figures(usual)}
        independent = not any(domain.afr for domain in self.hardware.domains.values())
        return bool(usual.afr) and equal and independent and self.reads_perfectly

    @cached_property
    def data_shares(self) -> dict[Codeword, float]:
        """Each codeword's part of the data. With no data, they count equally."""
        blocks = sum(count * each.code.k for each, count in self.stripes.items())
        return {
            each: count * each.code.k / blocks if blocks else 1 / len(self.stripes)
            for each, count in self.stripes.items()
        }


def full_stripes(hardware: Hardware, drives: Collection[str]) -> float:
    """Return the stripes that fill the smallest of these drives; none, if no capacity is known."""
    capacities = (rates_of(hardware, name).capacity_bytes for name in drives)
    return min(filter(None, capacities), default=0) / BLOCK_BYTES
