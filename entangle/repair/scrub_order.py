"""When each segment was last checked, so that a partial scrub takes what has waited longest.

The record is a cache in the array's folder, with eight bytes for each segment. Without it, everything
counts as never checked. Scrubs that run at once add to it side by side, and the newest check wins.
"""

import heapq
import time
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import repeat

from entangle.errors import reason
from entangle.format.records import Segment
from entangle.state.array_state import ArrayState, log
from entangle.state.cache import Check, CheckedSegments, PartlyChecked, ScrubProgress

_PAGE_SEGMENTS = 4096
_LEAST_SAVE_SECONDS = 1.0
_WORK_PER_SAVE = 100
"""Saving the record takes at most one part in this many of a scrub's time."""
_NEVER = Check(0.0, False)


def _by_last_check(
    pages: Iterable[CheckedSegments], segment_ids: Iterable[int], now: float
) -> dict[Check, "array[int]"]:
    """Group the segments, which are given in order of identity, by their newest check."""
    # A check in the future was made by a wrong clock, and would put its segments off until then.
    past = [page for page in pages if page.check.time <= now]
    checks = heapq.merge(*(zip(memoryview(page.segments).cast("Q"), repeat(page.check)) for page in past))
    groups: dict[Check, array[int]] = defaultdict(lambda: array("Q"))
    upcoming = next(checks, None)
    for segment_id in segment_ids:
        newest = _NEVER
        while upcoming is not None and upcoming[0] <= segment_id:
            if upcoming[0] == segment_id:
                newest = upcoming[1]
            upcoming = next(checks, None)
        groups[newest].append(segment_id)
    return groups


class ScrubOrder:
    """One scrub's way through the segments of `state`: first those never checked, then the longest ago.

    With `resume`, a segment that an earlier scrub left half checked is finished, and not begun again.
    """

    def __init__(self, state: ArrayState, started: float, resume: bool) -> None:
        self._home, self._started = state.home, started
        record = self._home.scrub_progress.read()
        self._seen_pages = set(map(hash, record.pages))
        self._ids = array("Q")
        self._checks: list[Check] = []
        segment_ids = (segment.id for segment in state.each_segment())
        for check, group in sorted(_by_last_check(record.pages, segment_ids, started).items()):
            self._ids += group
            self._checks += repeat(check, len(group))
        self._finished = bytearray(len(self._ids))
        self._begun = {
            segment_id: begun
            for segment_id, begun in record.begun.items()
            if resume and begun.check.time <= started and state.find_segment(segment_id)
        }
        self._index_of: dict[int, int] = {}
        self._save_due = time.monotonic() + _LEAST_SAVE_SECONDS
        self._can_save = True

    def due(self, state: ArrayState) -> Iterator[tuple[int, Segment, int]]:
        """Yield each object that is left: its segment's place in the order, the segment, and its position."""
        for index, segment_id in enumerate(self._ids):
            if self._finished[index]:
                continue
            if (segment := state.find_segment(segment_id)) is None:  # A writer has dropped it meanwhile.
                self._finish(index, Check(self._started, True))
                continue
            done = self._begun[segment_id].positions if segment_id in self._begun else ()
            yield from ((index, segment, p) for p in range(len(segment.drives)) if p not in done)

    def begin(self, index: int) -> None:
        """Note that objects of the segment at this place in the order are about to be checked."""
        self._index_of[self._ids[index]] = index

    def mark(self, segment: Segment, position: int, reached: bool) -> None:
        """Note that an object has had its turn, and save the record now and then."""
        before = self._begun.get(segment.id) or PartlyChecked(Check(self._started, True), frozenset())
        begun = PartlyChecked(
            before.check._replace(whole=before.check.whole and reached), before.positions | {position}
        )
        self._begun[segment.id] = begun
        if begun.positions.issuperset(range(len(segment.drives))):
            self._finish(self._index_of.pop(segment.id), begun.check)
        if time.monotonic() >= self._save_due:
            self.save()

    def _finish(self, index: int, check: Check) -> None:
        self._begun.pop(self._ids[index], None)
        self._finished[index] = True
        same = index and self._checks[index - 1] == check  # Sharing the object keeps the list small.
        self._checks[index] = self._checks[index - 1] if same else check

    def all_checked_since(self) -> float | None:
        """Return the time since which every block has been checked, or None if some has not been."""
        if all(check.whole for check in self._checks):
            return min((check.time for check in self._checks), default=self._started)
        return None

    def save(self) -> None:
        """Save the record, with whatever other scrubs have added to it. Warn once if that fails."""
        started = time.monotonic()
        groups: dict[Check, array[int]] = defaultdict(lambda: array("Q"))
        for segment_id, check in zip(self._ids, self._checks, strict=True):
            if check != _NEVER:
                groups[check].append(segment_id)
        pages = [
            CheckedSegments(check, array("Q", sorted(group[first : first + _PAGE_SEGMENTS])).tobytes())
            for check, group in groups.items()
            for first in range(0, len(group), _PAGE_SEGMENTS)
        ]
        seen_pages, begun = self._seen_pages, dict(self._begun)

        def with_our_pages(record: ScrubProgress) -> ScrubProgress:
            others = (page for page in record.pages if hash(page) not in seen_pages)
            return ScrubProgress(record.array, (*others, *pages), begun)

        error = self._home.scrub_progress.update(with_our_pages)
        self._seen_pages = set(map(hash, pages))
        if error and self._can_save:
            self._can_save = False
            log.warning(
                f"the scrub's progress cannot be saved in {self._home.shown}: {reason(error)}. "
                "The next partial scrub will not go on from here."
            )
        ended = time.monotonic()
        self._save_due = ended + max(_LEAST_SAVE_SECONDS, _WORK_PER_SAVE * (ended - started))
