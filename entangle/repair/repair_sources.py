"""Choose the drives that a repair reads: the fewest, and among those the nearest and the idlest."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from codes import Code, Unrecoverable, repair
from entangle.format.records import Segment
from entangle.repair.repair_order import erased_roles
from entangle.state.array_state import ArrayState


def spared_members(
    state: ArrayState, segment: Segment, receivers: Mapping[int, int], load: Mapping[int, int]
) -> set[int]:
    """Return the members not to read, in remaking each position's object for the member that receives it.

    Where it costs no extra read, that leaves those in the receivers' own failure domains, and then in a pool
    those with the least `load`.
    """
    own = [domain for domain in state.domains if not domain.isdisjoint(receivers.values())]
    distance = [sum(member not in domain for domain in own) for member in segment.drives]
    # A chain that runs on across stripes is not planned by the code of one stripe.
    has_choice = len(set(distance)) > 1 and not (
        state.layout.chains_stripes(segment) or state.layout.spans_segments
    )
    if state.head.placement is None and not has_choice:
        return set()
    code, erased = erased_roles(state, segment)
    alive = [p for p, role in enumerate(code.drives) if role not in erased and p not in receivers]
    if state.head.placement is not None:
        alive.sort(key=lambda position: load[segment.drives[position]])
    reads = _choose_sources(code, alive, list(receivers), distance if has_choice else [0] * code.n)
    return (
        set() if reads is None else {segment.drives[position] for position in alive if position not in reads}
    )


def _choose_sources(
    code: Code, alive: Sequence[int], wanted: Sequence[int], distance: Sequence[int]
) -> Collection[int] | None:
    """Return the positions to read, or None if there is no preference. `alive` lists the idlest first."""
    reads = repair.needed_reads(code.rows, sorted(alive, key=distance.__getitem__), wanted)
    if reads is None:
        return None
    if len(reads) <= len(_planned_reads(code, frozenset(alive), wanted)):
        return reads
    if len({distance[position] for position in alive}) == 1:
        return None
    return _nearest_cheap_reads(code, frozenset(alive), tuple(wanted), tuple(distance))


def _planned_reads(code: Code, alive: frozenset[int], wanted: Sequence[int]) -> tuple[int, ...]:
    failed = [role for position, role in enumerate(code.drives) if position not in alive]
    return code.indices(code.repair_plan(failed, [code.drives[position] for position in wanted]).reads)


@lru_cache(maxsize=1024)
def _nearest_cheap_reads(
    code: Code, alive: frozenset[int], wanted: tuple[int, ...], distance: tuple[int, ...]
) -> tuple[int, ...]:
    """Rule out the farthest drives one by one, as long as the repair needs no more reads without them."""
    plans = [_planned_reads(code, alive, wanted)]
    needed: set[int] = set()
    while far := [position for position in plans[-1] if distance[position] and position not in needed]:
        farthest = max(far, key=distance.__getitem__)
        try:
            reads = _planned_reads(code, alive - {farthest}, wanted)
        except Unrecoverable:
            reads = None
        if reads is None or len(reads) > len(plans[-1]):
            needed.add(farthest)
        else:
            alive -= {farthest}
            plans.append(reads)
    return min(plans, key=lambda reads: (len(reads), sum(distance[position] for position in reads)))
