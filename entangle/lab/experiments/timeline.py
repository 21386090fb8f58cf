"""Replay a timeline on real bytes, beside a prediction that knows only the code's matrix."""

import os
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from analysis.runs import Progress
from codes import Code, field
from entangle.lab.experiments.drive_names import DriveNames
from entangle.lab.experiments.memory_array import MemoryArray
from entangle.lab.experiments.result import Experiment, Observation, Outcome, Period, as_predicted, outcome_of
from entangle.lab.experiments.timeline_file import Event, at_line, read_timeline
from entangle.lab.experiments.trial_count import trial_counter

_BLOCK_BYTES = 1024


@dataclass(frozen=True)
class TimelineExperiment:
    """The replay of a CSV file of events."""

    timeline: str | os.PathLike[str]

    def run(self, names: Sequence[DriveNames], seed: int, progress: Progress) -> Experiment:
        """Replay it for every code."""
        events = read_timeline(Path(self.timeline))
        by_code = {each.code: [_by_role(event, each) for event in events] for each in names}
        count = trial_counter(progress, len(names) * len(events))
        results = tuple(run_timeline(code, own, seed, count) for code, own in by_code.items())
        return Experiment(
            results, as_predicted(results), "fail", False, seed, "timeline", hours=events[-1].hours
        )


def _by_role(event: Event, names: DriveNames) -> Event:
    """Return the event with its drives named by role, or raise if it names no drive of the code."""
    with at_line(event.where):
        return event._replace(drives=names.resolve(*event.drives)) if event.drives else event


class _Moment(NamedTuple):
    """The array after an event. Offline drives can make it unreadable, but not lost."""

    lost: bool
    readable: bool
    states: dict[str, str]


def _predict(code: Code, events: Sequence[Event]) -> Iterator[_Moment]:
    held = dict.fromkeys(code.drives, "ok")
    offline: set[str] = set()

    def repair(state: str, drives: Sequence[str]) -> None:
        good = [drive for drive in code.drives if held[drive] == "ok" and drive not in offline]
        span = field.Span(code.rows[code.index(drive)] for drive in good)
        for drive in drives:
            if held[drive] == state and drive not in offline and code.rows[code.index(drive)] in span:
                held[drive] = "ok"

    for _, kind, drives, _ in events:
        if kind in ("fail", "rebuild"):
            replaced = [d for d in drives if kind == "fail" or held[d] != "ok" or d in offline]
            held.update(dict.fromkeys(replaced, "failed"))
            offline.difference_update(replaced)
        if kind == "rebuild":
            repair("failed", drives or code.drives)
        elif kind == "scrub":
            repair("corrupt", code.drives)
        elif kind == "corrupt":
            held.update({drive: "corrupt" for drive in drives if held[drive] == "ok"})
        elif kind == "offline":
            offline.update(drives)
        elif kind == "online":
            offline.difference_update(drives)
        ruined = {drive for drive, state in held.items() if state != "ok"}
        states = held | dict.fromkeys(offline, "offline")
        yield _Moment(not code.survives(ruined), code.survives(ruined | offline), states)


def _apply(array: MemoryArray, event: Event) -> None:
    kind, drives = event.kind, event.drives
    if kind == "fail":
        array.erase(drives)
    elif kind == "corrupt":
        array.spoil(array.blocks_on(drives))
    elif kind in ("offline", "online"):
        array.set_offline(drives, kind == "offline")
    elif kind == "scrub":
        with array.all_or_nothing():
            array.scrub()
    else:
        array.erase([drive for drive in drives if array.state_of(drive) != "ok"])
        with array.all_or_nothing():
            array.rebuild([d for d in drives or array.code.drives if array.state_of(d) == "failed"])


def _observe(array: MemoryArray) -> tuple[_Moment, int, int]:
    """Read the data as the drives are, and if that fails, with the offline ones back for the moment."""
    states = {drive: array.state_of(drive) for drive in array.code.drives}
    offline = [drive for drive, state in states.items() if state == "offline"]
    lost_bytes, wrong_bytes = array.read(salvage=not offline)
    readable = not lost_bytes
    if offline and not readable:
        array.set_offline(offline, False)
        lost_bytes, wrong_bytes = array.read()
        array.set_offline(offline, True)
    array.forget_committed_damage()
    return _Moment(lost_bytes > 0, readable, states), lost_bytes, wrong_bytes


def run_timeline(code: Code, events: Sequence[Event], seed: int, on_event: Callable[[], None]) -> Outcome:
    """Apply each event to an array of one stripe, and read the data after it."""
    rng = random.Random(seed)
    array = MemoryArray(code, rng.randbytes(code.k * _BLOCK_BYTES), rng, stripes=1)
    periods = [Period(drive, "ok", 0.0) for drive in code.drives]
    last, last_hours = _Moment(False, True, dict.fromkeys(code.drives, "ok")), 0.0
    lost_at = predicted_at = None
    lost_bytes = wrong_bytes = 0
    unavailable_hours, mispredicted = 0.0, False
    for event, predicted in zip(events, _predict(code, events), strict=True):
        _apply(array, event)
        seen, gone, wrong = _observe(array)
        if lost_at is None and predicted_at is None:
            mispredicted |= seen != predicted
        if seen.lost and lost_at is None:
            lost_at, lost_bytes = event.hours, gone
        if predicted.lost and predicted_at is None:
            predicted_at = event.hours
        if not last.readable and not last.lost:
            unavailable_hours += event.hours - last_hours
        wrong_bytes += wrong
        periods += [
            Period(d, state, event.hours) for d, state in seen.states.items() if state != last.states[d]
        ]
        last, last_hours = seen, event.hours
        on_event()
    failures = sum(len(event.drives) for event in events if event.kind in ("fail", "corrupt"))
    whole = Observation(predicted_at is not None, lost_bytes, wrong_bytes, failures)
    return replace(
        outcome_of(code, len(array.data), [whole], is_sample=False),
        mispredicted=int(mispredicted),
        predicted_probability=float(whole.is_fatal),
        lost_at_hours=lost_at,
        predicted_lost_at_hours=predicted_at,
        unavailable_hours=unavailable_hours,
        periods=tuple(periods),
    )
