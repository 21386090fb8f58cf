"""Rate a design in nines for the whole system.

Every design is rated by `assess`, under the same assumptions and with repair times that
follow its reads.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import codes
from analysis.quantities import chance_of_any, nines
from analysis.risk.assess import SEARCH, assess
from analysis.risk.lumped import lumped_loss
from analysis.risk.measures import SMALLEST_PROBABILITY
from analysis.risk.pool import SECTOR_BYTES, FullDrives, Pool
from analysis.risk.system import Mission
from analysis.search.systems.designs import Design

BOUND = "bound"
_ROUNDING_NINES = 1e-6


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


def rate(design: Design, given: FullDrives) -> Rating | None:
    """Rate a design, or return None where its model would overstate its safety or does not apply."""
    pool = _pool(design, given)
    if pool.roles_matter and not pool.group:  # Its drives are down more than they are up.
        return None
    risk = assess(pool, SEARCH)
    if "invalid" in risk.warnings and not design.clustered:
        return None
    return Rating(design, risk.nines, risk.model, risk.warnings + (BOUND,) * risk.bound)


def ceiling(design: Design, given: FullDrives) -> float:
    """Return an upper bound on the design's nines, which lets the search skip most of the slow ratings.

    Each local group of an LRC, with the global parities, is at best an MDS code. Only half the groups are
    counted, since they share those parities and so do not fail independently.
    """
    if design.locality:
        return _tamo_barg_ceiling(design, given)
    if not design.local_groups:
        return math.inf
    mttr_hours = given.fill_hours(design.data_drives // design.local_groups)
    if mttr_hours >= given.mttf_hours:
        return math.inf
    parities = design.width - design.data_drives - design.local_groups + 1
    width = design.data_drives // design.local_groups + parities
    mission = Mission(given.mttf_hours, mttr_hours, given.years)
    loss = _mds_loss(width, parities, mission)
    if given.sector_error:  # With one drive fewer down, a bad sector on any other is fatal.
        loss = max(loss, _mds_loss(width, parities - 1, mission) * _unreadable(given, width - parities))
    return nines(chance_of_any([max(loss, SMALLEST_PROBABILITY)], design.groups * (design.local_groups // 2)))


def _tamo_barg_ceiling(design: Design, given: FullDrives) -> float:
    """Return the nines if the only fatal sets, up to the number of parities, were those with a formula.

    Some stripe is zero on any K/R − 1 whole groups and on any R − 1 drives of another, and nowhere else.
    Losing the rest of the drives is therefore fatal.
    """
    reads, mttr_hours = design.locality, given.fill_hours(design.locality)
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
        loss = max(loss, lumped_loss(design.width, fatal, mission) * _unreadable(given, others))
    return nines(chance_of_any([max(loss, SMALLEST_PROBABILITY)], design.groups)) + _ROUNDING_NINES


def nines_drive_by_drive(design: Design, given: FullDrives) -> float:
    """Return the nines of a declustered design that rebuilds onto replacements, in no helpful order.

    Then at worst any failures beyond the parities are fatal, as if an array were one wide stripe.
    """
    return assess(replace(_pool(design, given), rebuild="replacement")).nines


def _pool(design: Design, given: FullDrives) -> Pool:
    code = None if design.mds else codes.parse(design.code)
    return given.pool(design.data_drives, design.width, design.drives, placement=design.placement, code=code)


def _unreadable(given: FullDrives, drives: int) -> float:
    """Return the chance that some sector cannot be read, on this many whole drives."""
    return chance_of_any([given.sector_error], round(drives * given.capacity_bytes / SECTOR_BYTES))


def _reads(design: Design, drive: int) -> int:
    if design.mds:
        return design.data_drives
    code = codes.parse(design.code)
    return len(code.repair_plan([code.drives[drive]]).reads)


@lru_cache(maxsize=1024)
def _mds_loss(width: int, parities: int, mission: Mission) -> float:
    return lumped_loss(width, [0] * (parities + 1), mission)
