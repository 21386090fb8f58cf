"""Rate a design in nines for the whole system.

Every design is rated by `assess`, under the same assumptions and with repair times that
follow its reads.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import codes
from analysis.hardware.description import MAX_BIT_ERROR, Hardware, repair_hours
from analysis.quantities import HOURS_PER_YEAR, chance_of_any, nines
from analysis.risk.assess import SEARCH, assess
from analysis.risk.lumped import lumped_loss
from analysis.risk.measures import SMALLEST_PROBABILITY
from analysis.risk.pool import SECTOR_BYTES, Pool
from analysis.risk.system import Mission
from analysis.search.systems.designs import Design

BOUND = "bound"
_ROUNDING_NINES = 1e-6


@dataclass(frozen=True)
class Assumptions:
    """What all designs are rated under."""

    capacity_bytes: float
    bandwidth_bytes_per_second: float
    network_bytes_per_second: float | None
    mttf_hours: float
    sector_error: float
    years: float
    detect_hours: float = 0.0

    def rebuild_hours(self, reads: int) -> float:
        """Return the time to repair one drive, if each of its blocks takes this many reads."""
        return repair_hours(self.hardware, reads)

    @cached_property
    def hardware(self) -> Hardware:
        """These drives, with the bit error rate that makes sectors as often unreadable."""
        bit_error = -math.log1p(-self.sector_error) / (8 * SECTOR_BYTES)
        return Hardware(
            afr=HOURS_PER_YEAR / self.mttf_hours,
            bandwidth_bytes_per_second=self.bandwidth_bytes_per_second,
            network_bytes_per_second=self.network_bytes_per_second,
            detect_hours=self.detect_hours,
            capacity_bytes=math.ceil(self.capacity_bytes),
            bit_error=min(bit_error, MAX_BIT_ERROR),  # Rounding can take it past the limit.
        )

    def unreadable(self, drives: int) -> float:
        """Return the chance that some sector cannot be read, on this many whole drives."""
        return chance_of_any([self.sector_error], round(drives * self.capacity_bytes / SECTOR_BYTES))


@dataclass(frozen=True)
class Option:
    """A design and its rating. `command` makes one of its `arrays` equal arrays."""

    code: str
    placement: str
    drives: int
    arrays: int
    overhead: float
    """The bytes stored for each byte of data."""
    repair_reads: int
    """The blocks read to rebuild a block of data."""
    nines: float
    model: str
    warnings: tuple[str, ...]
    """Those of `durability`; and `bound` if `nines` is a floor."""
    command: str


@dataclass(frozen=True)
class Rating:
    """A design's nines, and where they come from."""

    design: Design
    nines: float
    model: str
    warnings: tuple[str, ...]

    def option(self) -> Option:
        """Return the rating as users see it."""
        design = self.design
        return Option(
            code=design.code,
            placement=design.placement,
            drives=design.drives,
            arrays=design.arrays,
            overhead=design.width / design.data_drives,
            repair_reads=_reads(design, design.data_drives // 2),
            nines=self.nines,
            model=self.model,
            warnings=self.warnings,
            command=design.command,
        )


def rate(design: Design, given: Assumptions) -> Rating | None:
    """Rate a design, or return None where its model would overstate its safety or does not apply."""
    pool = _pool(design, given)
    if pool.roles_matter and not pool.group:  # Its drives are down more than they are up.
        return None
    risk = assess(pool, SEARCH)
    if "invalid" in risk.warnings and not design.clustered:
        return None
    return Rating(design, risk.nines, risk.model, risk.warnings + (BOUND,) * risk.bound)


def ceiling(design: Design, given: Assumptions) -> float:
    """Return an upper bound on the design's nines, which lets the search skip most of the slow ratings.

    Each local group of an LRC, with the global parities, is at best an MDS code. Only half the groups are
    counted, since they share those parities and so do not fail independently.
    """
    if design.locality:
        return _tamo_barg_ceiling(design, given)
    if not design.local_groups:
        return math.inf
    mttr_hours = given.rebuild_hours(design.data_drives // design.local_groups)
    if mttr_hours >= given.mttf_hours:
        return math.inf
    parities = design.width - design.data_drives - design.local_groups + 1
    width = design.data_drives // design.local_groups + parities
    mission = Mission(given.mttf_hours, mttr_hours, given.years)
    loss = _mds_loss(width, parities, mission)
    if given.sector_error:  # With one drive fewer down, a bad sector on any other is fatal.
        loss = max(loss, _mds_loss(width, parities - 1, mission) * given.unreadable(width - parities))
    return nines(chance_of_any([max(loss, SMALLEST_PROBABILITY)], design.groups * (design.local_groups // 2)))


def _tamo_barg_ceiling(design: Design, given: Assumptions) -> float:
    """Return the nines if the only fatal sets, up to the number of parities, were those with a formula.

    Some stripe is zero on any K/R − 1 whole groups and on any R − 1 drives of another, and nowhere else.
    Losing the rest of the drives is therefore fatal.
    """
    reads, mttr_hours = design.locality, given.rebuild_hours(design.locality)
    if mttr_hours >= given.mttf_hours:
        return math.inf
    groups, whole = design.width // (reads + 1), design.data_drives // reads - 1
    fatal = [0] * (design.width - design.data_drives + 1)
    fatal[len(fatal) - whole] = math.comb(groups, whole) * (groups - whole) * math.comb(reads + 1, 2)
    mission = Mission(given.mttf_hours, mttr_hours, given.years)
    loss = lumped_loss(design.width, fatal, mission)
    if given.sector_error:
        # Each of those sets, less any one drive, is fatal with a bad sector there. The fewest such sets
        # come about if each can be completed by all the other drives.
        size = len(fatal) - whole
        others = design.width - size + 1
        fatal[size - 1 : size + 1] = fatal[size] * size // others, 0
        loss = max(loss, lumped_loss(design.width, fatal, mission) * given.unreadable(others))
    return nines(chance_of_any([max(loss, SMALLEST_PROBABILITY)], design.groups)) + _ROUNDING_NINES


def nines_drive_by_drive(design: Design, given: Assumptions) -> float:
    """Return the nines of a declustered design that rebuilds onto replacements, in no helpful order.

    Then at worst any failures beyond the parities are fatal, as if an array were one wide stripe.
    """
    return assess(replace(_pool(design, given), rebuild="replacement")).nines


def _pool(design: Design, given: Assumptions) -> Pool:
    return Pool(
        design.data_drives,
        design.width,
        design.drives,
        given.capacity_bytes,
        given.bandwidth_bytes_per_second,
        given.mttf_hours,
        design.placement,
        given.network_bytes_per_second,
        sector_error=given.sector_error,
        years=given.years,
        detect_hours=given.detect_hours,
        code=None if design.mds else codes.parse(design.code),
    )


def _reads(design: Design, drive: int) -> int:
    if design.mds:
        return design.data_drives
    code = codes.parse(design.code)
    return len(code.repair_plan([code.drives[drive]]).reads)


@lru_cache(maxsize=1024)
def _mds_loss(width: int, parities: int, mission: Mission) -> float:
    return lumped_loss(width, [0] * (parities + 1), mission)
