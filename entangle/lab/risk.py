"""An array's fatal sets and loss probability, from its exposures.

Exposures that share a drive form a group. Groups fail independently, so each is worked out alone.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property, lru_cache

from msgspec.structs import replace

import codes
from analysis.fatal.distance import proven_tolerance
from analysis.markov.degraded import degraded_bound, degraded_loss
from analysis.markov.loss import Loss, Mission, clamped
from codes import Code
from entangle.lab.union import LISTED, Tally, tally, widened
from entangle.upkeep.exposure import Exposure
from entangle.upkeep.health import Health

_Kind = tuple[Code, frozenset[str]]

_PAST_LIMIT = (
    "Some stripe has lost more than its code allows, although no file is lost. "
    "As a bound, each of its other drives counts as fatal."
)
_CHAIN_RUNS_ON = "As a bound, a stripe with bad blocks gets no help from the rest of its open chain."


def _erased_drives(exposure: Exposure) -> list[str]:
    """Return the drives whose blocks an exposure has lost."""
    return [exposure.drives[exposure.code.index(role)] for role in exposure.erased]


def _canonical(exposure: Exposure, places: dict[str, int]) -> Exposure:
    """In an MDS code all roles are alike, so give them out in one order: the erased ones first."""
    code = exposure.code
    if proven_tolerance(code) < code.n - code.k:
        return exposure
    erased = sorted(_erased_drives(exposure), key=places.__getitem__)
    others = sorted(set(exposure.drives).difference(erased), key=places.__getitem__)
    return Exposure(code, (*erased, *others), frozenset(code.drives[: len(erased)]))


def _essential(exposures: Iterable[Exposure], places: dict[str, int]) -> list[Exposure]:
    """Drop each exposure that another covers by having lost more, and put the rest in a fixed order."""
    erasures = defaultdict(set)
    for each in exposures:
        erasures[each.code, each.drives].add(each.erased)
    kept = {
        _canonical(Exposure(code, drives, erased), places)
        for (code, drives), known in erasures.items()
        for erased in known
        if not any(map(erased.__lt__, known))
    }
    return sorted(
        kept, key=lambda each: (-len(each.erased), each.drives, each.code.spec, sorted(each.erased))
    )


@lru_cache(maxsize=4096)
def _survives(code: Code, erased: frozenset[str]) -> bool:
    return code.survives(erased)


def _last_copies(exposure: Exposure, present: Sequence[str]) -> Iterator[Exposure]:
    """Stand in for an exposure that is past its code's limit, with half a mirror on each drive left."""
    gone = sorted(_erased_drives(exposure))
    for drive in [drive for drive in exposure.drives if drive not in gone] or present:
        partner = next(other for other in gone if other != drive)
        yield Exposure(codes.parse("mirror:1"), (drive, partner), frozenset({"P1"}))


def _decodable(exposures: Iterable[Exposure]) -> list[Exposure]:
    return [each for each in exposures if _survives(each.code, each.erased)]


class _Group:
    """Exposures that are linked by shared drives."""

    def __init__(self, exposures: list[Exposure], places: dict[str, int], present: Collection[str]) -> None:
        self._exposures, self._places = exposures, places
        self._drives = sorted({d for each in exposures for d in each.drives}, key=places.__getitem__)
        self.present = [drive for drive in self._drives if drive in present]
        self._harmed = {drive for each in exposures for drive in _erased_drives(each)}

    @property
    def kind(self) -> _Kind | None:
        """The code and its erased roles, if they are all that the group's risk depends on."""
        first = self._exposures[0]
        return (first.code, first.erased) if len(self._exposures) == 1 else None

    @cached_property
    def now(self) -> Tally:
        return tally(_decodable(self._exposures), self.present)

    @cached_property
    def _whole(self) -> Tally:
        if not self._harmed:
            return self.now
        mended = (replace(each, erased=frozenset()) for each in self._exposures)
        return tally(_essential(mended, self._places), self._drives)

    def loss(self, mission: Mission) -> Loss:
        if self.kind is not None:
            return degraded_loss(*self.kind, mission)
        # A drive that has lost only some blocks counts twice: as one under repair, and as one that may fail.
        twice = len(self._harmed.intersection(self.present))
        whole = widened(self._whole.fatal, twice)
        loss = degraded_bound(len(self._drives) + twice, whole, len(self._harmed), self.now.fatal, mission)
        return Loss(loss.probability, loss.bound or not self._whole.exact)


def _linked(exposures: Sequence[Exposure]) -> list[list[Exposure]]:
    together: dict[str, frozenset[str]] = {}
    for each in exposures:
        if not together.get(each.drives[0], frozenset()).issuperset(each.drives):
            joined = frozenset(each.drives).union(*(together.get(drive, ()) for drive in each.drives))
            together.update(dict.fromkeys(joined, joined))
    groups = defaultdict(list)
    for each in exposures:
        groups[together[each.drives[0]]].append(each)
    return list(groups.values())


class Risk:
    """What threatens an array that has lost no file.

    `present` are the drives that can still fail. `caveats` say why some sets that count as fatal may not be.
    """

    def __init__(self, health: Health) -> None:
        self._places = places = {drive.name: place for place, drive in enumerate(health.drives)}
        exposures = _essential(health._exposures, places)
        useful = {d for each in health._exposures for d in set(each.drives).difference(_erased_drives(each))}
        self.present = [
            drive.name
            for drive in health.drives
            if drive.state not in ("missing", "foreign") or drive.name in useful
        ]
        spent = [each for each in exposures if not _survives(each.code, each.erased)]
        exposures += _essential((copy for each in spent for copy in _last_copies(each, self.present)), places)
        self.exposures = _decodable(exposures)
        self._groups = [_Group(linked, places, set(self.present)) for linked in _linked(exposures)]
        holed = health.layout == "striped" and any(
            each.code.family == "open" and useful.intersection(_erased_drives(each))
            for each in health._exposures
        )
        self.caveats = (_PAST_LIMIT,) if spent else (_CHAIN_RUNS_ON,) if holed else ()

    @cached_property
    def tally(self) -> Tally:
        """The fatal sets among the drives that are present."""
        tallies = [group.now for group in self._groups]
        safe = [1]
        for each in tallies:
            product, drives = [0] * (len(safe) + len(each.fatal) - 1), len(each.fatal) - 1
            for size, fatal in enumerate(each.fatal):
                if ways := math.comb(drives, size) - fatal:
                    for other_size, other_ways in enumerate(safe):
                        product[size + other_size] += ways * other_ways
            safe = product
        drives = len(self.present)
        safe = widened(safe, drives + 1 - len(safe))
        tolerates = min(each.tolerates for each in tallies)
        place = self._places.__getitem__
        smallest = [
            tuple(sorted(found, key=place))
            for each in tallies
            if each.tolerates == tolerates
            for found in each.smallest
        ]
        return Tally(
            tuple(math.comb(drives, size) - ways for size, ways in enumerate(safe)),
            min((each.exact_up_to for each in tallies if not each.exact), default=drives),
            tuple(sorted(smallest, key=lambda found: list(map(place, found)))[:LISTED]),
        )

    def loss(self, mission: Mission) -> Loss:
        """Return the probability of losing data, if whatever is damaged now is under repair."""
        known: dict[_Kind | _Group, Loss] = {}
        probability = 0.0
        for group in self._groups:
            if (key := group.kind or group) not in known:
                known[key] = group.loss(mission)
            probability += (1 - probability) * known[key].probability
        return clamped(probability, bool(self.caveats) or any(loss.bound for loss in known.values()))
