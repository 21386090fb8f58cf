"""An array's stripes on its hardware, from which its risk is worked out. `improvements` changes copies."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from analysis.fatal_sets.codewords import Codeword, drives_with_blocks, fatal_domains
from analysis.fatal_sets.of_codewords import FatalSets
from analysis.hardware import Hardware
from analysis.hardware.description import rates_of, with_defaults
from analysis.risk.assess import Effort, assess
from analysis.risk.measures import Risk
from analysis.risk.pool import Pool
from analysis.risk.sensitivity import nines_range
from analysis.risk.system import System
from codes import Code
from entangle.health.health import Health, exposures_of, hardware_of
from entangle.lab.array_risk.hardware_model import (
    from_stored,
    with_real_reads,
    with_scrub_age,
    with_shared,
    with_sick_drives,
)
from entangle.layouts.domain_spread import arrange
from entangle.state.failure_domains import Shared

_ROUGH = Effort(counters=(), states=2**9, chain_work=0)


@dataclass(frozen=True)
class ArrayModel:
    """`stripes` counts the full stripes of each codeword. `last_scrub` is in seconds since 1970."""

    drives: tuple[str, ...]
    stripes: Mapping[Codeword, float]
    block_bytes: int
    described: Hardware
    shared: tuple[Shared, ...]
    last_scrub: float | None
    missing: frozenset[str]
    chained: frozenset[Codeword]
    """The codewords that are stripes of a longer open chain."""
    can_retire: bool
    """Whether it is a declustered pool with the room to rebuild a drive on the others."""

    @classmethod
    def of(cls, health: Health, **defaults: float | None) -> Self:
        """Return an array as it is. The `defaults` that are not None override those of its description."""
        known = hardware_of(health)
        stripes: dict[Codeword, float] = defaultdict(float)
        chained = set()
        for each in exposures_of(health):
            codeword = Codeword(each.code, each.drives, each.erased)
            stripes[codeword] += each.stripes
            if each.is_chained:
                chained.add(codeword)
        described = with_real_reads(
            with_defaults(from_stored(known.description), **defaults), bool(known.real)
        )
        drives = tuple(drive.name for drive in health.drives)
        missing = frozenset(drive.name for drive in health.drives if drive.state in ("missing", "foreign"))
        return cls(
            drives,
            stripes,
            known.block_bytes,
            with_sick_drives(described, known.diagnoses),
            known.shared,
            health.last_scrub,
            missing,
            frozenset(chained),
            health.placement == "declustered"
            and (health.free_bytes is None or health.free_bytes * (len(drives) - 1) >= health.data_bytes),
        )

    @cached_property
    def fatal_sets(self) -> FatalSets:
        """The sets of further drives that would destroy data, if none is lost yet."""
        return FatalSets(self.stripes, self.drives, self.missing)

    @cached_property
    def caveat(self) -> str | None:
        """Why some sets that count as fatal may not be, if that is so."""
        if self.fatal_sets.has_undecodable:
            return (
                "Some stripe has lost more than its code allows, although no file is lost. "
                "As a bound, each of its other drives counts as fatal."
            )
        in_use = drives_with_blocks(self.stripes) if self.chained else set()
        if any(in_use & each.erased_drives for each in self.chained):
            return "As a bound, a stripe with bad blocks gets no help from the rest of its open chain."
        return None

    @cached_property
    def hardware(self) -> Hardware:
        """All that is described and seen."""
        return with_scrub_age(with_shared(self.described, self.shared), self.last_scrub)

    @cached_property
    def system(self) -> System:
        """The array as the analysis takes it, watched for five years."""
        return System(self.stripes, self.drives, self.hardware, block_bytes=self.block_bytes)

    @cached_property
    def pool(self) -> Pool | None:
        """The array as `durability` takes it, if its drives would share a rebuild at speeds that are known.

        That takes them to be full, and needs them healthy, equal and independent.
        """
        system, (code, *others) = self.system, {each.code for each in self.stripes}
        usual = rates_of(system.hardware)
        shares_rebuilds = self.can_retire and usual.bandwidth_bytes_per_second and len(self.drives) > code.n
        equal = set(system.rates.values()) == {usual} and usual.afr and not usual.rot
        independent = not any(domain.afr for domain in system.hardware.domains.values())
        healthy = not any(each.erased for each in self.stripes)
        if others or not (shares_rebuilds and equal and independent and healthy):
            return None
        pool = Pool.of(code, system.hardware, len(self.drives))
        return None if "invalid" in assess(pool).warnings else pool

    @cached_property
    def risk(self) -> Risk:
        """The risk that `status` gives."""
        return assess(self.pool) if self.pool else assess(self.system)

    @cached_property
    def nines_range(self) -> tuple[float, float]:
        """The nines at high and at low failure rates."""
        return nines_range(self.pool or self.system, self.risk)

    @cached_property
    def ideal_nines(self) -> float:
        """The nines on equal, independent drives that read perfectly."""
        if self.system.is_ideal:
            return self.risk.nines
        ideal = replace(self.described, drives={}, domains={}, bit_error=None, rot=None)
        return replace(self, described=ideal, shared=()).risk.nines

    @cached_property
    def rough_nines(self) -> float:
        """The nines, or a lower bound that is close enough to compare changes by, and quicker."""
        return self.risk.nines if self.pool else assess(self.system, _ROUGH).nines

    @cached_property
    def fatal_domains(self) -> tuple[str, ...]:
        """The domains whose loss alone destroys data. This is far quicker than the whole risk."""
        return tuple(fatal_domains(self.stripes, self.hardware))

    @property
    def data_blocks(self) -> float:
        """The data that is stored, in full blocks."""
        return sum(codeword.code.k * stripes for codeword, stripes in self.stripes.items())

    def _mapped(self, change: Callable[[Codeword], Codeword]) -> Self:
        """Return a copy with each codeword changed, and the same data."""
        stripes: dict[Codeword, float] = defaultdict(float)
        for old, count in self.stripes.items():
            new = change(old)
            stripes[new] += count * old.code.k / new.code.k
        return replace(self, stripes=stripes)

    def repaired(self) -> Self:
        """Return the array once its damage is mended."""
        whole = self._mapped(lambda old: Codeword(old.code, old.drives, frozenset()))
        # Metadata counts as a codeword with no stripes, and only while it is short of copies.
        return replace(whole, stripes={each: n for each, n in whole.stripes.items() if n} or whole.stripes)

    def converted(self, code: Code) -> Self:
        """Return the array with another code on the drives of each stripe, which must be as many."""
        return self._mapped(lambda old: Codeword(code, old.drives, frozenset()))

    def regrouped(self, code: Code, width: int) -> Self:
        """Return the data in a healthy array of another code, used once in each group of `width` drives."""
        index = {name: number for number, name in enumerate(self.drives)}
        domains = [frozenset(map(index.__getitem__, each.drives)) for each in self.hardware.domains.values()]
        groups = len(self.drives) // width
        members = range(groups * code.n)
        order = [self.drives[number] for number in (arrange(code, members, domains) if domains else members)]
        starts = range(0, len(order), code.n)
        codewords = (Codeword(code, tuple(order[first : first + code.n]), frozenset()) for first in starts)
        return replace(
            self, stripes=dict.fromkeys(codewords, self.data_blocks / code.k / groups), can_retire=False
        )
