"""Work out the page's chart of nines against repair time, for an array and for other codes on its drives."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import codes
from analysis.hardware.description import with_defaults
from analysis.risk.system import Mission
from entangle.lab.array_risk.array_model import ArrayModel
from entangle.lab.array_status import sentences
from entangle.lab.array_status.result import Status

_TICKS = {1: "1 h", 6: "6 h", 24: "1 day", 72: "3 days", 168: "1 week", 720: "30 days", 8760: "1 year"}
_SPAN_HOURS = (6, 720)
_POINTS = 10
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 500, 14, 270


class _Curve(NamedTuple):
    label: str
    tone: str
    model: ArrayModel

    def nines_at(self, mttr_hours: float) -> float:
        """Return the nines if repairs took this long."""
        return replace(
            self.model, described=with_defaults(self.model.described, mttr_hours=mttr_hours)
        ).risk.nines


class Line(NamedTuple):
    """A curve as it is drawn, with its nines at the array's own repair time."""

    label: str
    tone: str
    nines: str
    points: str


class Chart(NamedTuple):
    """The lines, the ticks' labels by their coordinate, and the point at which the array stands."""

    lines: list[Line]
    x_ticks: dict[float, str]
    y_ticks: dict[float, int]
    dot: tuple[float, float] | None
    mttr_hours: float
    frame: tuple[int, int, int, int] = (_LEFT, _RIGHT, _TOP, _BOTTOM)


def _alternatives(status: Status, width: int, model: ArrayModel) -> Iterator[_Curve]:
    """Yield a curve for each common code on as many drives. A pool is cut into groups of `width`."""
    width = width if status.placement else len(status.drives)
    groups, pairs = len(status.drives) // width, width // 2
    choices = {f"mirror:{pairs}": "plain", f"closed:{pairs}": "good"}
    choices |= {f"rs:{width - 2}+2": "warn", f"rs:{width - 3}+3": "other"}
    for spec, tone in choices.items():
        if spec == status.code and status.state == "healthy" and status.placement != "declustered":
            continue  # That is the array's own curve.
        try:
            code = codes.parse(spec)
        except codes.CodeError:
            continue  # The family has no code of this width.
        in_groups = f" in {groups} groups" if groups > 1 else ""
        label = f"{spec}{in_groups}, storing {code.n / code.k:.3g}× the data"
        yield _Curve(label, tone, model.regrouped(code, width))


def _nines_in_key(curve: _Curve, status: Status) -> str:
    return sentences.nines(status) if curve.tone == "own" else f"{curve.model.risk.nines:.1f}"


def repair_chart(status: Status, width: int, model: ArrayModel) -> Chart:
    """Return the chart and its key. An array whose files cannot all be read has no curve of its own."""
    curves, mission = (
        list(_alternatives(status, width, model)),
        Mission.of(model.system.with_one_repair_time().hardware),
    )
    if is_rated := status.eafdl is not None:
        curves.append(_Curve("this array, as it is now", "own", model))
    shortest = min(_SPAN_HOURS[0], mission.mttr_hours)
    longest = max(min(_SPAN_HOURS[1], mission.mttf_hours / 2), mission.mttr_hours)
    spread = math.log(longest / shortest) or 1.0
    times = [min(longest, shortest * math.exp(spread * point / _POINTS)) for point in range(_POINTS + 1)]
    nines = [[curve.nines_at(hours) for hours in times] for curve in curves]
    highest = max(1.0, *map(max, nines))
    step = next(step for step in (1, 2, 5, 10, 20, 50) if highest <= 8 * step)
    top = step * math.ceil(highest / step)

    def x(hours: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * math.log(hours / shortest) / spread

    def y(value: float) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * value / top

    x_ticks: dict[float, str] = {}
    for hours, label in _TICKS.items():
        if shortest <= hours <= longest and x(hours) - max(x_ticks, default=-math.inf) > 70:
            x_ticks[x(hours)] = label
    lines = []
    for curve, values in zip(curves, nines, strict=True):
        points = (f"{x(hours):.1f},{y(value):.1f}" for hours, value in zip(times, values, strict=True))
        lines.append(Line(curve.label, curve.tone, _nines_in_key(curve, status), " ".join(points)))
    dot = (x(mission.mttr_hours), y(status.nines)) if is_rated else None
    return Chart(
        lines, x_ticks, {y(value): value for value in range(0, top + 1, step)}, dot, mission.mttr_hours
    )
