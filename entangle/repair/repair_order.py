"""Plan a repair: which segments come first, and which drives to leave alone."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache

from codes import Code
from entangle.format.records import Segment
from entangle.repair.repair_sources import choose_sources, distances
from entangle.state.array_state import ArrayState


def _erased_roles(state: ArrayState, segment: Segment) -> tuple[Code, frozenset[str]]:
    code, codeword = state.layout.codeword(segment, 0)
    return code, frozenset(
        role for role, block in zip(code.drives, codeword, strict=True) if state.damage.erased(block)
    )


@lru_cache(maxsize=1024)
def _critical_drive_count(code: Code, erased: frozenset[str]) -> int:
    """Return how many of the remaining drives would each lose data by failing alone."""
    return sum(not code.survives(erased | {role}) for role in code.drives if role not in erased)


def urgency(state: ArrayState, segment: Segment) -> tuple[int, int]:
    """Return a sort key that puts the segments closest to data loss first."""
    code, erased = _erased_roles(state, segment)
    return -_critical_drive_count(code, erased), -len(erased)


class MostExposedFirst:
    """Segments in order of `urgency`. It keeps only their identities, and can be gone through repeatedly."""

    def __init__(self, state: ArrayState, segments: Iterable[Segment]) -> None:
        self._state = state
        self._ids: dict[tuple[int, int], array[int]] = defaultdict(lambda: array("Q"))
        for segment in segments:
            self._ids[urgency(state, segment)].append(segment.id)

    def __len__(self) -> int:
        return sum(map(len, self._ids.values()))

    def __iter__(self) -> Iterator[Segment]:
        for key in sorted(self._ids):
            yield from map(self._state.segment, self._ids[key])


def spared_members(
    state: ArrayState, segment: Segment, receivers: Mapping[int, int], load: Mapping[int, int]
) -> set[int]:
    """Return the members not to read, in remaking each position's object for the member that receives it.

    Where it costs no extra read, that leaves those in the receivers' own failure domains, and then in a pool
    those with the least `load`.
    """
    distance = distances(state.domains, segment.drives, receivers.values())
    # A chain that runs on across stripes is not planned by the code of one stripe.
    has_choice = len(set(distance)) > 1 and not (
        state.layout.chains_stripes(segment) or state.layout.spans_segments
    )
    if state.head.placement is None and not has_choice:
        return set()
    code, erased = _erased_roles(state, segment)
    alive = [p for p, role in enumerate(code.drives) if role not in erased and p not in receivers]
    if state.head.placement is not None:
        alive.sort(key=lambda position: load[segment.drives[position]])
    reads = choose_sources(code, alive, list(receivers), distance if has_choice else [0] * code.n)
    return (
        set() if reads is None else {segment.drives[position] for position in alive if position not in reads}
    )
