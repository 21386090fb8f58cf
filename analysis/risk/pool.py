"""`Pool`: a large system of full, equal drives, described by how its stripes are placed and rebuilt."""

import math
import numbers
import re
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import codes
from analysis.errors import AnalysisError, require_positive
from analysis.hardware.description import BLOCK_BYTES, MAX_BIT_ERROR, Hardware, rates_of
from analysis.laws.distributions import Law
from analysis.quantities import HOURS_PER_YEAR, chance_of_any
from analysis.risk import code_levels
from analysis.risk.logspace import log_add, log_erasure_hazards, log_tail_hazard
from analysis.risk.repair_times import mean_repair_hours
from analysis.risk.system import LONGEST_HOURS, System, check_hours

SECTOR_BYTES = 512
MAX_DRIVES = 10**9
MAX_RS_WIDTH = 256

_CHOICES = {"cycle": ("groups", "paper"), "rebuild": ("shared", "replacement"), "assume": ("store", "paper")}


@dataclass(frozen=True, kw_only=True)
class FullDrives:
    """Equal, full drives, the network that their repairs share, and the `years` that they are watched."""

    capacity_bytes: float
    bandwidth_bytes_per_second: float
    network_bytes_per_second: float | None = None
    mttf_hours: float
    sector_error: float = 0.0
    years: float = 5.0
    detect_hours: float = 0.0

    def __post_init__(self) -> None:
        require_positive(capacity=self.capacity_bytes, bandwidth=self.bandwidth_bytes_per_second)
        require_positive(mttf=self.mttf_hours, years=self.years)
        if self.network_bytes_per_second is not None:
            require_positive(network=self.network_bytes_per_second)
        _require_probability("the sector error rate", self.sector_error)
        if not 0 <= self.detect_hours <= 1e9:
            raise AnalysisError(
                f"the time to detect a failure must be from 0 to 1e9 hours, not {self.detect_hours:g}"
            )
        check_hours("the time span", self.years * HOURS_PER_YEAR)
        slowest = min(self.bandwidth_bytes_per_second, self.network_bytes_per_second or math.inf)
        if not (min(self.capacity_bytes, slowest) > 1e-100 and 1e-100 < self.fill_hours(1) < 1e100):
            raise AnalysisError("the time to fill a drive is absurd; check the capacity and the rates")

    @cached_property
    def read_hours(self) -> float:
        """The time to read one drive."""
        return self.capacity_bytes / self.bandwidth_bytes_per_second / 3600

    @cached_property
    def network_drives(self) -> float:
        """The drives whose whole bandwidth the network can carry."""
        return (self.network_bytes_per_second or math.inf) / self.bandwidth_bytes_per_second

    def pool(self, data_drives: int, width: int, drives: int, **settings: Any) -> "Pool":
        """Return a pool of these drives. The arguments are those of `Pool`, and override their figures."""
        figures = {each.name: getattr(self, each.name) for each in fields(FullDrives)}
        return Pool(data_drives, width, drives, **figures | settings)

    def fill_hours(self, reads: float) -> float:
        """Return the time from a failure until a new drive is filled, if each block takes so many reads."""
        network = (self.network_bytes_per_second or math.inf) / reads
        return self.detect_hours + self.capacity_bytes / min(self.bandwidth_bytes_per_second, network) / 3600


@dataclass(frozen=True)
class Pool(FullDrives):
    """`drives` drives hold stripes of `width` blocks, of which `data_drives` are data.

    Without a `code`, any `data_drives` blocks decode a stripe (the code is MDS), and it can be of any width.
    `assume` is `store`, for the assumptions that all other methods make, or `paper`, for the published ones.
    """

    data_drives: int
    width: int
    drives: int
    placement: str = "declustered"
    repair_time: Law = Law("fixed")  # noqa: RUF009 (a Law is frozen)
    lazy: int = 0
    burst: float = 1.0
    entity_bytes: float | None = None
    cycle: str = "groups"
    rebuild: str = "shared"
    assume: str = "store"
    code: codes.Code | None = None

    @classmethod
    def of(cls, code: codes.Code, hardware: Hardware, drives: int) -> Self:
        """Return a declustered pool at the hardware's default rates, which must hold an AFR and speeds."""
        rates = rates_of(hardware)
        return cls(
            code.k,
            code.n,
            drives,
            capacity_bytes=rates.capacity_bytes or 0,
            bandwidth_bytes_per_second=rates.bandwidth_bytes_per_second or 0,
            network_bytes_per_second=rates.network_bytes_per_second,
            mttf_hours=HOURS_PER_YEAR / (rates.afr or 0),
            sector_error=sector_error_from(None, rates.bit_error),
            detect_hours=rates.detect_hours or 0.0,
            code=unless_mds(code),
        )

    def __post_init__(self) -> None:
        self._check_shape()
        super().__post_init__()
        if not 1 <= self.burst < math.inf:
            raise AnalysisError(f"burst is a mean number of sectors, 1 or more, not {self.burst:g}")
        if self.entity_bytes is not None and not 0 < self.entity_bytes <= self.user_bytes:
            raise AnalysisError(
                f"the entity size must be above 0 and at most the {self.user_bytes:.4g} bytes of data "
                f"that the system holds, not {self.entity_bytes:.4g}"
            )
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise AnalysisError(f"{name} must be {' or '.join(choices)}, not {getattr(self, name)!r}")
        if self.assume == "paper" and self.rebuild == "replacement" and self.spread > self.width:
            raise AnalysisError("the papers rebuild onto replacements only where placement is clustered")
        if self.assume == "paper" and self.code:
            raise AnalysisError(f"the papers cover only MDS codes, and {self.code} is not one")

    def _check_shape(self) -> None:
        if self.code and (self.code.k, self.code.n) != (self.data_drives, self.width):
            raise AnalysisError(f"only an MDS code can change its shape, and {self.code} is not one")
        if not 1 <= self.data_drives < self.width:
            raise AnalysisError("a code needs at least one data drive and one parity drive")
        if not (isinstance(self.drives, numbers.Integral) and 1 <= self.drives <= MAX_DRIVES):
            raise AnalysisError(f"drives must be a whole number from 1 to {MAX_DRIVES:,}, not {self.drives}")
        if self.width > self.drives:
            raise AnalysisError(
                f"the code is {self.width} drives wide, which is wider than the system's {self.drives}"
            )
        if not self.width <= self.spread <= self.drives:
            raise AnalysisError(
                f"the spread must be from the code's width, {self.width}, to the system's {self.drives} "
                f"drives, not {self.spread}"
            )
        if self.drives % self.spread:
            fewer = self.drives - self.drives % self.spread
            raise AnalysisError(
                f"{self.placement} placement makes groups of {self.spread}, which do not divide "
                f"{self.drives} drives; use {fewer} or {fewer + self.spread} drives"
            )
        if not (
            isinstance(self.lazy, numbers.Integral) and (not self.lazy or 0 < self.lazy < self.tolerance)
        ):
            raise AnalysisError(
                f"lazy must be a whole number from 0 to {max(0, self.tolerance - 1)}, not {self.lazy}: a "
                f"rebuild has to start before a stripe misses more than the {self.tolerance} blocks that it "
                "can always spare"
            )

    @cached_property
    def spread(self) -> int:
        """The number of drives in a group. No stripe leaves its group."""
        if self.placement in ("declustered", "clustered"):
            return self.width if self.placement == "clustered" else self.drives
        match = re.fullmatch(r"spread:\s*([0-9]{1,18})", self.placement)
        if match is None:
            raise AnalysisError(
                f"placement must be declustered, clustered or spread:K, not {self.placement!r}"
            )
        return int(match[1])

    @cached_property
    def onto_replacements(self) -> bool:
        """Whether a rebuild fills one new drive. A group that is as wide as a stripe has no other room."""
        return self.rebuild == "replacement" or self.spread == self.width

    @cached_property
    def roles_matter(self) -> bool:
        """Whether it depends on which drives fail, and not only on how many.

        In a group that is wider than the code, some stripe has any given drives in any given roles.
        """
        return self.code is not None and self.spread == self.width

    @cached_property
    def hardware(self) -> Hardware | None:
        """These drives as the other methods take them, or None if they are beyond those methods' range."""
        sector_error = self.sector_error / self.burst
        if sector_error > sector_error_from(None, MAX_BIT_ERROR):
            return None
        try:
            return Hardware(
                afr=HOURS_PER_YEAR / self.mttf_hours,
                capacity_bytes=math.ceil(self.capacity_bytes),
                bit_error=min(-math.log1p(-sector_error) / (8 * SECTOR_BYTES), MAX_BIT_ERROR),
                bandwidth_bytes_per_second=self.bandwidth_bytes_per_second,
                network_bytes_per_second=self.network_bytes_per_second,
                detect_hours=self.detect_hours,
            )
        except AnalysisError:
            return None

    @cached_property
    def group(self) -> System | None:
        """One group as a system of its own, where roles matter and nothing but a `System` is needed."""
        if not (self.code and self.roles_matter and not self.lazy and self.hardware):
            return None
        solvable = self.fill_hours(1) >= 1e-6 and self.replacement_hours < self.mttf_hours <= LONGEST_HOURS
        return System.of_code(self.code, self.hardware, self.years) if solvable else None

    def reads(self, missing: int) -> float:
        """Return the blocks that are read to repair a stripe with so many blocks `missing`."""
        return (
            code_levels.mean_reads(self.code, missing) if self.code and self.tolerance else self.data_drives
        )

    @cached_property
    def replacement_hours(self) -> float:
        """The time from a failure until a new drive is filled."""
        if self.fill_hours(1) == self.fill_hours(self.data_drives):
            return self.fill_hours(1)
        if self.code and self.roles_matter and self.hardware:
            return mean_repair_hours(self.code, self.hardware)
        return self.fill_hours(self.reads(1))  # Nearly all the stripes of the drive miss nothing else.

    @cached_property
    def parities(self) -> int:
        """The blocks of a stripe that are not data."""
        return self.width - self.data_drives

    @cached_property
    def tolerance(self) -> int:
        """The blocks that a stripe can lose, whichever they are."""
        return code_levels.tolerance(self.code) if self.code else self.parities

    @cached_property
    def critical_share(self) -> float:
        """Of the stripes that miss `tolerance` blocks, the share that one more can destroy. They go first."""
        return code_levels.critical_share(self.code) if self.code and not self.onto_replacements else 1.0

    @cached_property
    def fatal_level(self) -> int:
        """The failed drives in a group with which a loss is certain."""
        if self.code and self.roles_matter:
            return len(code_levels.fatal_shares(self.code)[0]) - 1
        return self.tolerance + 1

    @property
    def user_bytes(self) -> float:
        """The data that the system holds, parity not counted."""
        return self.data_drives / self.width * self.drives * self.capacity_bytes

    @property
    def block_bytes(self) -> int:
        """What one bad sector erases."""
        return SECTOR_BYTES if self.assume == "paper" else BLOCK_BYTES

    @property
    def stripe_bytes(self) -> int:
        """The data in a stripe."""
        return self.data_drives * self.block_bytes

    @property
    def stripes(self) -> float:
        """The stripes in the system."""
        return self.user_bytes / self.stripe_bytes

    @property
    def entity_stripes(self) -> float:
        """The stripes in an entity, or 1 if it is smaller."""
        return max(1.0, (self.entity_bytes or 0) / self.stripe_bytes)

    @cached_property
    def log_hazards(self) -> list[float]:
        """For 0, 1, … missing blocks, up to the fatal level, ln(−ln) of the chance that a stripe decodes.

        The store's stripes are whole at the start, as in every other method. The papers' may not be.
        """
        if self.code:
            logs = code_levels.log_erasure_hazards(self.code, self.fatal_level, self.bad_block)
        elif self.assume == "store":
            logs = log_erasure_hazards(self.data_drives, self.width, self.bad_block)
        else:
            at_start = log_tail_hazard(self.width, self.parities + 1, self.sector_error)
            added = log_erasure_hazards(self.data_drives, self.width, self.sector_error)
            logs = [log_add(at_start, each) - math.log(self.burst) for each in added]
        return [*logs, math.inf]

    @cached_property
    def bad_block(self) -> float:
        """The chance that one of the store's blocks is unreadable."""
        return chance_of_any([self.sector_error / self.burst], BLOCK_BYTES // SECTOR_BYTES)

    def share_of_fatal_stripe(self, entity_bytes: float = 0) -> float:
        """Return the share of a stripe's entities that are lost when one drive too many fails under it.

        The store still reads the data blocks on the other drives. The papers count the whole stripe.
        """
        if self.assume == "paper":
            return 1.0
        blocks = min(self.data_drives, max(1, math.ceil(entity_bytes / BLOCK_BYTES)))
        size = self.tolerance + 1
        share = code_levels.share_destroyed(self.code, blocks) if self.code else None
        share = share or 1 - math.comb(self.width - blocks, size) / math.comb(self.width, size)
        if self.code and not self.roles_matter:  # Only the stripes that have those drives in fatal roles.
            share *= code_levels.fatal_step(self.code, size)
        return share


def _require_probability(name: str, value: float) -> None:
    if not 0 <= value <= 1:
        raise AnalysisError(f"{name} is a probability, from 0 to 1, not {value:g}")


def sector_error_from(sector_error: float | None, bit_error: float | None) -> float:
    """Return the chance that a sector is unreadable, from whichever rate was given."""
    if bit_error is None:
        _require_probability("the sector error rate", sector_error or 0.0)
        return sector_error or 0.0
    if sector_error is not None:
        raise AnalysisError("give a sector error rate or a bit error rate, not both")
    _require_probability("the bit error rate", bit_error)
    return 1.0 if bit_error == 1 else -math.expm1(8 * SECTOR_BYTES * math.log1p(-bit_error))


def mds_spec(data_drives: int, width: int) -> str:
    """Name the MDS code of this shape."""
    return f"replica:{width}" if data_drives == 1 else f"rs:{data_drives}+{width - data_drives}"


def unless_mds(code: codes.Code) -> codes.Code | None:
    """Return the code as `Pool` takes it: None if it is known to be MDS."""
    try:
        return None if code.is_mds else code
    except codes.CodeError:
        return code  # It is too wide to check, so its fatal sets are counted.
