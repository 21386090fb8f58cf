"""Order the segments of a repair: those closest to data loss come first."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache

from codes import Code
from entangle.format.records import Segment
from entangle.io.drive_speeds import SEEK_BYTES
from entangle.state.array_state import ArrayState


def erased_roles(state: ArrayState, segment: Segment) -> tuple[Code, frozenset[str]]:
    """Return the code of a segment's first stripe, and the roles whose blocks are known to be gone."""
    code, codeword = state.layout.codeword(segment, 0)
    return code, frozenset(
        role for role, block in zip(code.drives, codeword, strict=True) if state.damage.erased(block)
    )


@lru_cache(maxsize=1024)
def _critical_drive_count(code: Code, erased: frozenset[str]) -> int:
    """Return how many of the remaining drives would each lose data by failing alone."""
    return sum(not code.survives(erased | {role}) for role in code.drives if role not in erased)


class MostExposedFirst:
    """Among equals the longer segments go first, so that the short ones can even out the drives' work.

    It keeps only the segments' identities, and can be gone through repeatedly.
    """

    def __init__(self, state: ArrayState, segments: Iterable[Segment]) -> None:
        self._state = state
        self._ids: dict[tuple[int, ...], array[int]] = defaultdict(lambda: array("Q"))
        for segment in segments:
            code, erased = erased_roles(state, segment)
            length = (segment.blocks_bytes // SEEK_BYTES).bit_length()
            self._ids[-_critical_drive_count(code, erased), -len(erased), -length].append(segment.id)

    def __len__(self) -> int:
        return sum(map(len, self._ids.values()))

    def __iter__(self) -> Iterator[Segment]:
        for key in sorted(self._ids):
            yield from map(self._state.segment, self._ids[key])
