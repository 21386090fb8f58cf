"""When each segment was last checked, so that a partial scrub takes what has waited longest.

The record is a cache in the array's folder, with eight bytes for each segment. Without it, everything
counts as never checked. Of scrubs that run at once the last to save wins, which only costs checks again.
"""

import time
from array import array
from collections import defaultdict
from collections.abc import Iterator
from itertools import repeat

from entangle.drives.listing import IdMap
from entangle.errors import reason
from entangle.format.records import Segment
from entangle.state.array_state import ArrayState, log
from entangle.state.cache import SegmentCheck

_LEAST_SAVE_SECONDS = 1.0
_WORK_PER_SAVE = 100
"""Saving the record takes at most one part in this many of a scrub's time."""
_NEVER = SegmentCheck(0.0, False)


class ScrubOrder:
    """One scrub's way through the segments of `state`: first those never checked, then the longest ago.

    With `resume`, it starts with the rest of the segment that the last scrub left half checked.
    """

    def __init__(self, state: ArrayState, started: float, resume: bool) -> None:
        self._home, self._now = state.home, SegmentCheck(started, True)
        record, group_of = self._home.scrub_progress.read(), IdMap()
        for number, (check, ids) in enumerate(record.groups):
            if check.time <= started:  # A wrong clock's check would put its segments off until then.
                group_of.update(zip(memoryview(ids).cast("Q"), repeat(number)))
        # Where the scrub stands: an index into `_ids`, a position in that segment, and its check so far.
        self._index, self._position, self._check, begun_id = 0, 0, self._now, 0
        if (
            resume
            and record.begun
            and record.begun[2].time <= started
            and state.find_segment(record.begun[0])
        ):
            begun_id, self._position, self._check = record.begun
        groups: dict[tuple[bool, SegmentCheck], array[int]] = defaultdict(lambda: array("Q"))
        for segment in state.each_segment():
            check = record.groups[group_of[segment.id]][0] if segment.id in group_of else _NEVER
            groups[segment.id != begun_id, check].append(segment.id)
        self._ids = array("Q", (segment_id for key in sorted(groups) for segment_id in groups[key]))
        self._checks = [key[1] for key in sorted(groups) for _ in groups[key]]
        self._save_due, self._can_save = time.monotonic() + _LEAST_SAVE_SECONDS, True

    def due(self, state: ArrayState) -> Iterator[tuple[Segment, int]]:
        """Yield the segment and the position of each object that is left. `mark` them in this order."""
        first = self._position
        for index in range(self._index, len(self._ids)):
            if segment := state.find_segment(self._ids[index]):
                yield from zip(repeat(segment), range(first, len(segment.drives)))
            else:
                self._checks[index] = self._now  # A writer has dropped it meanwhile.
            first = 0

    def mark(self, segment: Segment, position: int, reached: bool) -> None:
        """Note that an object has had its turn, and save the record now and then."""
        self._index, self._position = self._ids.index(segment.id, self._index), position + 1
        self._check = self._check if position else self._now
        if not reached:
            self._check = self._check._replace(whole=False)
        if self._position == len(segment.drives):
            self._checks[self._index] = self._check
            self._index, self._position = self._index + 1, 0
        if time.monotonic() >= self._save_due:
            self.save()

    def all_checked_since(self) -> float | None:
        """Return the time since which every block has been checked, or None if some has not been."""
        oldest = min(self._checks, default=self._now)
        return oldest.time if all(check.whole for check in self._checks) else None

    def save(self) -> None:
        """Save the record. Warn once if that fails."""
        started = time.monotonic()
        groups: dict[SegmentCheck, array[int]] = defaultdict(lambda: array("Q"))
        for segment_id, check in zip(self._ids, self._checks, strict=True):
            groups[check].append(segment_id)
        error = self._home.scrub_progress.set(
            groups=tuple((check, ids.tobytes()) for check, ids in groups.items()),
            begun=(self._ids[self._index], self._position, self._check) if self._position else None,
        )
        if error and self._can_save:
            self._can_save = False
            log.warning(
                f"the scrub's progress cannot be saved in {self._home.shown}: {reason(error)}. "
                "The next partial scrub will not go on from here."
            )
        ended = time.monotonic()
        self._save_due = ended + max(_LEAST_SAVE_SECONDS, _WORK_PER_SAVE * (ended - started))
