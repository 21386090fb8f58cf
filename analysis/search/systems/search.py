"""`plan`: the cheapest design of each family and placement that reaches a target. Cost is drives."""

import numbers
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from analysis.errors import AnalysisError, require_positive
from analysis.hardware.description import MAX_BIT_ERROR
from analysis.public import mttf_from, public
from analysis.risk.pool import MAX_RS_WIDTH, FullDrives, sector_error_from
from analysis.risk.system import Mission, check_hours
from analysis.runs import Progress, no_progress
from analysis.search.systems.designs import Design, designs
from analysis.search.systems.plots import plot_fronts
from analysis.search.systems.rating import Option, Rating, ceiling, nines_drive_by_drive, rate
from codes.short_repr import ShortRepr

_MAX_FULL_DRIVES = 10**7
_WORTHWHILE = 0.005
"""A more expensive design has to gain this many nines to count as safer."""


@dataclass(frozen=True, repr=False)
class Plan(ShortRepr):
    """If no design is `reached`, then `choice` is the safest one, and `options` holds only that."""

    reached: bool
    choice: Option
    """The cheapest option."""
    options: tuple[Option, ...]
    """For each family and placement, the cheapest design that reaches the target. Cheapest first."""
    short: tuple[Option, ...]
    """For each family and placement that cannot reach the target, its safest design."""
    nines_drive_by_drive: float | None
    """For a declustered choice, a lower bound on its nines if rebuilds write only to replacement drives."""
    clustered_choice: Option | None
    """If that misses the target, the cheapest clustered option, whose nines hold either way."""
    target_nines: float
    rebuild_hours: float
    """The time to fill one drive at its full bandwidth."""
    assumptions: FullDrives


class _Family:
    """The designs of one family and placement. Each is rated at most once, and only if it could matter."""

    def __init__(self, members: Sequence[Design], given: FullDrives) -> None:
        # Among designs of one cost, narrow codes repair with fewer reads, and few arrays are less to manage.
        self._members = sorted(members, key=lambda design: (design.drives, design.width, design.groups))
        self._rate = cache(partial(rate, given=given))
        self._ceiling = cache(partial(ceiling, given=given))

    def front(self, floor: float) -> Iterator[Rating]:
        """Yield, cheapest first, the designs that reach `floor` and are safer than all cheaper ones."""
        for design in self._members:
            if self._ceiling(design) >= floor and (rating := self._rate(design)) and rating.nines >= floor:
                yield rating
                floor = rating.nines + _WORTHWHILE

    def safest(self) -> Rating | None:
        """Return the design with the most nines, if any can be rated."""
        best = None
        for design in sorted(self._members, key=self._ceiling, reverse=True):
            if best and self._ceiling(design) <= best.nines:
                break
            if (rating := self._rate(design)) and (best is None or rating.nines > best.nines + _WORTHWHILE):
                best = rating
        return best


@public
def plan(
    *,
    data_bytes: float,
    capacity_bytes: float,
    nines: float,
    mttf_hours: float | None = None,
    afr: float | None = None,
    years: float = 5.0,
    bandwidth_bytes_per_second: float = 100e6,
    network_bytes_per_second: float | None = None,
    detect_hours: float = 0.0,
    sector_error: float | None = None,
    bit_error: float | None = None,
    max_width: int = 32,
    plot: Path | str | None = None,
    progress: Progress = no_progress,
) -> Plan:
    """Return the cheapest designs whose chance of any loss within `years` is at most 10^−`nines`.

    MDS codes are placed clustered and declustered, and the others in clustered groups.
    """
    given = FullDrives(
        capacity_bytes=capacity_bytes,
        bandwidth_bytes_per_second=bandwidth_bytes_per_second,
        network_bytes_per_second=network_bytes_per_second,
        mttf_hours=mttf_from(mttf_hours, afr),
        sector_error=sector_error_from(sector_error, bit_error),
        years=years,
        detect_hours=detect_hours,
    )
    require_positive(data=data_bytes, nines=nines)
    if not (isinstance(max_width, numbers.Integral) and 2 <= max_width <= MAX_RS_WIDTH):
        raise AnalysisError(f"the widest code must have from 2 to {MAX_RS_WIDTH} drives, not {max_width}")
    if data_bytes / capacity_bytes > _MAX_FULL_DRIVES:
        raise AnalysisError(
            f"the data would fill {data_bytes / capacity_bytes:.3g} drives, and the most is "
            f"{_MAX_FULL_DRIVES:,}; check the units (a bare number is bytes)"
        )
    if given.sector_error > sector_error_from(None, MAX_BIT_ERROR):
        raise AnalysisError(
            f"above {MAX_BIT_ERROR:g} errors a bit, hardly any block can be read; check the rate"
        )
    check_hours("the MTTF", given.mttf_hours)
    try:
        Mission(given.mttf_hours, given.fill_hours(1), years)
    except AnalysisError as error:
        raise AnalysisError(f"{error}. Here the MTTR is the capacity over the rebuild rate") from None

    families = _families(data_bytes / capacity_bytes, max_width, given)
    ratings = []
    for done, family in enumerate(families.values()):
        progress(done, len(families))
        if rating := next(family.front(nines), None) or family.safest():
            ratings.append(rating)
    result = _choose(ratings, nines, given)
    if plot is not None:
        fronts = {name: family.front(0) for name, family in families.items()}
        plot_fronts(Path(plot), fronts, nines, result.choice, given)
    return result


def _families(full_drives: float, max_width: int, given: FullDrives) -> dict[str, _Family]:
    members = defaultdict(list)
    for design in designs(full_drives, max_width):
        members[design.family if design.clustered else f"{design.family}, declustered"].append(design)
    return {name: _Family(kin, given) for name, kin in members.items()}


def _choose(ratings: Sequence[Rating], nines: float, given: FullDrives) -> Plan:
    options = {rating: rating.option() for rating in ratings}
    cheapest_first = sorted(
        ratings, key=lambda r: (r.design.drives, not r.design.clustered, options[r].repair_reads, -r.nines)
    )
    choice = next((r for r in cheapest_first if r.nines >= nines), max(cheapest_first, key=lambda r: r.nines))
    reached = choice.nines >= nines
    enough = [rating for rating in cheapest_first if rating.nines >= nines] if reached else [choice]
    least = None if choice.design.clustered else nines_drive_by_drive(choice.design, given)
    sure = (options[r] for r in cheapest_first if r.design.clustered and r.nines >= nines)
    return Plan(
        reached=reached,
        choice=options[choice],
        options=tuple(options[rating] for rating in enough),
        short=tuple(options[rating] for rating in cheapest_first if rating not in enough),
        nines_drive_by_drive=least,
        clustered_choice=next(sure, None) if least is not None and least < nines else None,
        target_nines=nines,
        rebuild_hours=given.fill_hours(1),
        assumptions=given,
    )
