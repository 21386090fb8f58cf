"""Replay a timeline on real bytes, beside a prediction that knows only the code's matrix."""

import random
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from analysis.errors import AnalysisError
from codes import Code, field
from entangle.lab.experiments.drive_names import DriveNames
from entangle.lab.experiments.memory_array import MemoryArray
from entangle.lab.experiments.result import Outcome, Period
from entangle.lab.experiments.timeline_file import Event

_BLOCK_BYTES = 1024


class Step(NamedTuple):
    """An event whose drives are named by role."""

    hours: float
    kind: str
    drives: tuple[str, ...]


class _Moment(NamedTuple):
    """The array after a step. Offline drives can make it unreadable, but not lost."""

    lost: bool
    readable: bool
    states: dict[str, str]


def steps_for(events: Sequence[Event], names: DriveNames) -> list[Step]:
    """Return the events with their drives' roles, or raise if one names no drive of the code."""
    steps = []
    for event in events:
        try:
            steps.append(Step(event.hours, event.kind, names.resolve(event.drive) if event.drive else ()))
        except AnalysisError as error:
            raise AnalysisError(f"{event.where}: {error}") from None
    return steps


def _predict(code: Code, steps: Sequence[Step]) -> Iterator[_Moment]:
    held = dict.fromkeys(code.drives, "ok")
    offline: set[str] = set()

    def repair(state: str, drives: Sequence[str]) -> None:
        good = [drive for drive in code.drives if held[drive] == "ok" and drive not in offline]
        span = field.Span(code.rows[code.index(drive)] for drive in good)
        for drive in drives:
            if held[drive] == state and drive not in offline and code.rows[code.index(drive)] in span:
                held[drive] = "ok"

    for _, kind, drives in steps:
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


def _apply(array: MemoryArray, step: Step) -> None:
    _, kind, drives = step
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


def run_timeline(code: Code, steps: Sequence[Step], seed: int, on_step: Callable[[], None]) -> Outcome:
    """Apply each step to an array of one stripe, and read the data after it."""
    rng = random.Random(seed)
    array = MemoryArray(code, rng.randbytes(code.k * _BLOCK_BYTES), rng, stripes=1)
    periods = [Period(drive, "ok", 0.0) for drive in code.drives]
    last, last_hours = _Moment(False, True, dict.fromkeys(code.drives, "ok")), 0.0
    lost_at = predicted_at = None
    lost_bytes = wrong_bytes = 0
    unavailable_hours, mispredicted = 0.0, False
    for step, predicted in zip(steps, _predict(code, steps), strict=True):
        _apply(array, step)
        seen, gone, wrong = _observe(array)
        if lost_at is None and predicted_at is None:
            mispredicted |= seen != predicted
        if seen.lost and lost_at is None:
            lost_at, lost_bytes = step.hours, gone
        if predicted.lost and predicted_at is None:
            predicted_at = step.hours
        if not last.readable and not last.lost:
            unavailable_hours += step.hours - last_hours
        wrong_bytes += wrong
        periods += [
            Period(d, state, step.hours) for d, state in seen.states.items() if state != last.states[d]
        ]
        last, last_hours = seen, step.hours
        on_step()
    lost = float(lost_at is not None)
    return Outcome(
        code=code.spec,
        failures=sum(len(step.drives) for step in steps if step.kind in ("fail", "corrupt")),
        trials=1,
        lost=int(lost),
        predicted_lost=int(predicted_at is not None),
        mispredicted=int(mispredicted),
        lost_share=lost_bytes / len(array.data),
        read_bytes=0,
        reads_per_block=0.0,
        wrong_bytes=wrong_bytes,
        data_bytes=len(array.data),
        interval=(lost, lost),
        predicted_probability=float(predicted_at is not None),
        lost_at_hours=lost_at,
        predicted_lost_at_hours=predicted_at,
        unavailable_hours=unavailable_hours,
        periods=tuple(periods),
    )
