"""The inputs of the direct-path model. `System` checks them when it is made."""

import math
import numbers
import re
from dataclasses import dataclass
from functools import cached_property

import codes
from analysis.errors import AnalysisError, Refused, require_positive
from analysis.laws.distributions import Law

SECTOR_BYTES = 512
MAX_DRIVES = 10**9
MAX_RS_WIDTH = 256


@dataclass(frozen=True)
class System:
    """`drives` drives hold stripes of `width` blocks, and any `data_drives` of these decode one."""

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
        if self.cycle not in ("groups", "paper"):
            raise AnalysisError(f"cycle must be groups or paper, not {self.cycle!r}")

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

    @property
    def clustered(self) -> bool:
        """Whether a group is as wide as a stripe, so that a rebuild fills one spare drive."""
        return self.spread == self.width

    @property
    def parities(self) -> int:
        """The number of blocks that a stripe can lose."""
        return self.width - self.data_drives

    @property
    def user_bytes(self) -> float:
        """The data that the system holds, parity not counted."""
        return self.data_drives / self.width * self.drives * self.capacity_bytes

    @property
    def entity_codewords(self) -> float:
        """The codewords, a sector wide, in an entity. Entities that share one are lost with it."""
        return max(1.0, (self.entity_bytes or 0) / (self.data_drives * SECTOR_BYTES))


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
