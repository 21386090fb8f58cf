"""`Pool`: a large system of full, equal drives, described by how its stripes are placed and rebuilt."""

import math
import numbers
import re
from dataclasses import dataclass
from functools import cached_property

import codes
from analysis.errors import AnalysisError, Refused, require_positive
from analysis.hardware.description import BLOCK_BYTES
from analysis.laws.distributions import Law
from analysis.quantities import HOURS_PER_YEAR, chance_of_any
from analysis.risk.logspace import log_tail_hazard
from analysis.risk.system import check_hours

SECTOR_BYTES = 512
MAX_DRIVES = 10**9
MAX_RS_WIDTH = 256

_CHOICES = {"cycle": ("groups", "paper"), "rebuild": ("shared", "replacement"), "assume": ("store", "paper")}


@dataclass(frozen=True)
class Pool:
    """`drives` drives hold stripes of `width` blocks, and any `data_drives` of these decode one.

    `assume` is `store`, for the assumptions that all other methods make, or `paper`, for the published ones.
    """

    data_drives: int
    width: int
    drives: int
    capacity_bytes: float
    bandwidth_bytes_per_second: float
    mttf_hours: float
    placement: str = "declustered"
    network_bytes_per_second: float | None = None
    repair_time: Law = Law("fixed")  # noqa: RUF009 (a Law is frozen)
    lazy: int = 0
    sector_error: float = 0.0
    burst: float = 1.0
    entity_bytes: float | None = None
    cycle: str = "groups"
    rebuild: str = "shared"
    assume: str = "store"
    years: float = 5.0

    def __post_init__(self) -> None:
        self._check_shape()
        require_positive(
            capacity=self.capacity_bytes, bandwidth=self.bandwidth_bytes_per_second, mttf=self.mttf_hours
        )
        if self.network_bytes_per_second is not None:
            require_positive(network=self.network_bytes_per_second)
        _require_probability("the sector error rate", self.sector_error)
        if not 1 <= self.burst < math.inf:
            raise AnalysisError(f"burst is a mean number of sectors, 1 or more, not {self.burst:g}")
        if self.entity_bytes is not None and not 0 < self.entity_bytes <= self.user_bytes:
            raise AnalysisError(
                f"the entity size must be above 0 and at most the {self.user_bytes:.4g} bytes of data "
                f"that the system holds, not {self.entity_bytes:.4g}"
            )
        check_hours("the time span", self.years * HOURS_PER_YEAR)
        slowest = min(self.bandwidth_bytes_per_second, self.network_bytes_per_second or math.inf)
        if not (
            self.capacity_bytes > 1e-100 and slowest > 1e-100 and 1e-100 < self.replacement_hours < 1e100
        ):
            raise AnalysisError("the time to fill a drive is absurd; check the capacity and the rates")
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise AnalysisError(f"{name} must be {' or '.join(choices)}, not {getattr(self, name)!r}")
        if self.assume == "paper" and self.rebuild == "replacement" and self.spread > self.width:
            raise AnalysisError("the papers rebuild onto replacements only where placement is clustered")

    def _check_shape(self) -> None:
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
        if not (isinstance(self.lazy, numbers.Integral) and 0 <= self.lazy < self.parities):
            raise AnalysisError(
                f"lazy must be a whole number from 0 to {self.parities - 1}, not {self.lazy}: a rebuild "
                f"has to start before a stripe misses more than its {self.parities} parity blocks"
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
    def replacement_hours(self) -> float:
        """The time to fill a new drive, when each of its blocks takes `data_drives` reads."""
        network = (self.network_bytes_per_second or math.inf) / self.data_drives
        return self.capacity_bytes / min(self.bandwidth_bytes_per_second, network) / 3600

    @cached_property
    def parities(self) -> int:
        """The number of blocks that a stripe can lose."""
        return self.width - self.data_drives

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

    def log_hazard(self, missing: int) -> float:
        """Return ln(−ln) of the chance that a stripe with so many blocks `missing` can be decoded."""
        if missing > self.parities:
            return math.inf
        tail = self.width - missing, self.parities + 1 - missing
        if self.assume == "paper":
            return log_tail_hazard(*tail, self.sector_error) - math.log(self.burst)
        return log_tail_hazard(*tail, self._bad_block)

    @cached_property
    def _bad_block(self) -> float:
        return chance_of_any([self.sector_error / self.burst], BLOCK_BYTES // SECTOR_BYTES)

    def share_of_fatal_stripe(self, entity_bytes: float = 0) -> float:
        """Return the share of a stripe's entities that are lost when one drive too many fails.

        The store still reads the data blocks on the other drives. The papers count the whole stripe.
        """
        if self.assume == "paper":
            return 1.0
        blocks = min(self.data_drives, max(1, math.ceil(entity_bytes / BLOCK_BYTES)))
        return 1 - math.comb(self.width - blocks, self.parities + 1) / math.comb(
            self.width, self.parities + 1
        )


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


def mds_shape(code: codes.Code | str) -> tuple[str, int, int]:
    """Return an MDS code's spec, data drives and width. Raise for any other code."""
    code = codes.parse(code)
    try:
        is_mds = code.is_mds
    except codes.CodeError as error:
        raise Refused(f"{error}; if it is, use rs:{code.k}+{code.n - code.k}") from None
    if not is_mds:
        raise AnalysisError(
            f"{code} is not an MDS code: some sets of {code.n - code.k} of its drives are fatal. This model "
            "covers rs:K+M and replica:R; rate other codes with `entangle reliability` or `entangle plan`"
        )
    return code.spec, code.k, code.n
