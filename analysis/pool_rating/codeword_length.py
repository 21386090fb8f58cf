"""The best codeword length at a given storage efficiency."""

import math
from dataclasses import dataclass, replace

from analysis.errors import AnalysisError, Refused
from analysis.risk.assess import assess
from analysis.risk.direct_path import PoolRisk
from analysis.risk.pool import Pool, mds_spec
from codes.short_repr import ShortRepr

MAX_LENGTH = 2048


@dataclass(frozen=True, kw_only=True)
class Length(PoolRisk):
    """The system with a code of another length."""

    length: int
    code: str


@dataclass(frozen=True, repr=False)
class BestLength(ShortRepr):
    """The best lengths for the time to a loss and for the share of data lost, and all that were tried."""

    mttdl: int
    eafdl: int
    lengths: tuple[Length, ...]


def best_length(pool: Pool) -> BestLength:
    """Try every length that has the code's efficiency: the curve can have several peaks."""
    if pool.code:
        raise AnalysisError(
            f"the best length is searched among MDS codes, and {pool.code} is not one; `entangle plan` "
            "compares the lengths of every family"
        )
    own_groups = pool.placement == "clustered"
    longest = pool.drives if own_groups else pool.spread
    if longest > MAX_LENGTH and not own_groups:
        raise Refused(
            f"the search for the best length takes groups of up to {MAX_LENGTH:,} drives, not {longest:,}; "
            "narrow them with --placement spread:K"
        )
    step = pool.width // math.gcd(pool.data_drives, pool.width)
    lengths = []
    for width in range(step, min(longest, MAX_LENGTH) + 1, step):
        data_drives = width * pool.data_drives // pool.width
        if width - data_drives > pool.lazy and not (own_groups and pool.drives % width):
            figures = assess(replace(pool, data_drives=data_drives, width=width))
            lengths.append(Length(**vars(figures), length=width, code=mds_spec(data_drives, width)))
    return BestLength(  # max and min keep the first of equals, which is the shorter.
        mttdl=max(lengths, key=lambda row: row.log10.mttdl_hours).length,
        eafdl=min(lengths, key=lambda row: row.log10.eafdl).length,
        lengths=tuple(lengths),
    )
