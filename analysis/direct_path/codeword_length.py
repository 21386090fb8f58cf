"""The best codeword length at a given storage efficiency."""

import math
from dataclasses import dataclass, replace

from analysis.direct_path.formula import Estimate, estimate
from analysis.direct_path.system import System, mds_spec
from analysis.errors import Refused
from analysis.public import ShortRepr

MAX_LENGTH = 2048


@dataclass(frozen=True)
class Length(Estimate):
    """The system with a code of another length."""

    length: int
    code: str


@dataclass(frozen=True, repr=False)
class BestLength(ShortRepr):
    """The best lengths for the time to a loss and for the share of data lost, and all that were tried."""

    mttdl: int
    eafdl: int
    lengths: tuple[Length, ...]


def best_length(system: System) -> BestLength:
    """Try every length that has the code's efficiency: the curve can have several peaks."""
    own_groups = system.placement == "clustered"
    longest = system.drives if own_groups else system.spread
    if longest > MAX_LENGTH and not own_groups:
        raise Refused(
            f"the search for the best length takes groups of up to {MAX_LENGTH:,} drives, not {longest:,}; "
            "narrow them with --placement spread:K"
        )
    step = system.width // math.gcd(system.data_drives, system.width)
    lengths = []
    for width in range(step, min(longest, MAX_LENGTH) + 1, step):
        data_drives = width * system.data_drives // system.width
        if width - data_drives > system.lazy and not (own_groups and system.drives % width):
            figures = estimate(replace(system, data_drives=data_drives, width=width))
            lengths.append(Length(**vars(figures), length=width, code=mds_spec(data_drives, width)))
    return BestLength(  # max and min keep the first of equals, which is the shorter.
        mttdl=max(lengths, key=lambda row: row.log10.mttdl_hours).length,
        eafdl=min(lengths, key=lambda row: row.log10.eafdl).length,
        lengths=tuple(lengths),
    )
