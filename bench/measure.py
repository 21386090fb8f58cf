"""The two kinds of measurement, behind the fixtures `compare` and `limit`.

A wrong output fails a test. A missed target never does: it shows in the table.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from statistics import median
from time import perf_counter
from typing import Any

from bench.table import Row, Target, number, pace, spread

Action = Callable[[], Any]


@dataclass(frozen=True)
class Side:
    """One side's timed work, with an untimed `setup` before each round and `check(result)` after it."""

    run: Action
    setup: Action | None = None
    check: Callable[[Any], Any] | None = None


class _Rounds:
    """The rounds of one side, and their seconds."""

    def __init__(self, side: Side | Action) -> None:
        self.side = side if isinstance(side, Side) else Side(side)
        self.seconds: list[float] = []
        self._result = None

    def setup(self) -> None:
        if self.side.setup:
            self.side.setup()

    def run(self) -> None:
        start = perf_counter()
        self._result = self.side.run()
        self.seconds.append(perf_counter() - start)

    def check(self) -> None:
        result, self._result = self._result, None
        if self.side.check and self.side.check(result) is False:
            raise AssertionError("the output is wrong")

    def whole(self) -> None:
        self.setup()
        self.run()
        self.check()


class Recorder:
    """Measures for one test, into the table and into pytest-benchmark, which times its first row."""

    def __init__(self, benchmark: Any, rows: list[Row]) -> None:
        self._benchmark = benchmark
        self._rows = rows

    def compare(
        self,
        work: str,
        against: str,
        ours: Side | Action,
        theirs: Side | Action | None,
        *,
        speed_at_least: float | None = None,
        time_at_most: float | None = None,
        rounds: int = 5,
        size_bytes: int | None = None,
    ) -> None:
        """Run the two sides alternately, and record the median of the rounds' own ratios.

        The ratio is one of speeds with `speed_at_least`, and otherwise one of times. `theirs` is None for
        a peer that is absent. `size_bytes`, the data in one round, shows each side in GB/s.
        """
        target = Target(speed_at_least, time_at_most)
        us, them = _Rounds(ours), None if theirs is None else _Rounds(theirs)
        self._alternate(us, them, rounds)
        shown, goal = pace(us.seconds, size_bytes), target.text("×")
        if them is None:
            self._add(Row(work, against, shown, "", "", goal, "peer absent"))
            return
        kind, above, below = ("time", us, them) if speed_at_least is None else ("speed", them, us)
        ratios = [a / b for a, b in zip(above.seconds, below.seconds, strict=True)]
        ratio, each = median(ratios), spread(ratios)
        peer = f"{against}, {pace(them.seconds, size_bytes)}"
        self._add(Row(work, peer, shown, f"{number(ratio)}× the {kind}", each, goal, target.verdict(ratio)))

    def limit(
        self,
        work: str,
        measured: Side | Action | float,
        *,
        unit: str = "s",
        at_least: float | None = None,
        at_most: float | None = None,
        rounds: int = 1,
    ) -> None:
        """Record a figure against its limit, if it has one.

        `measured` is a number in `unit`, or work to do. The figure of work is its time if the unit is
        `s`, and otherwise the number that it returns.
        """
        target = Target(at_least, at_most)
        side = measured if isinstance(measured, Side) else Side(measured if callable(measured) else None)
        values: list[float] = []
        if side.run is None:
            self._alternate(_Rounds(lambda: values.append(measured)), None, 1)
        elif unit == "s":
            us = _Rounds(side)
            self._alternate(us, None, rounds)
            values = us.seconds
        else:

            def run() -> float:
                values.append(side.run())
                return values[-1]

            self._alternate(_Rounds(Side(run, side.setup, side.check)), None, rounds)
        value, suffix = median(values), f" {unit}".rstrip()
        shown = number(value) + suffix
        self._add(Row(work, "", shown, "", spread(values), target.text(suffix), target.verdict(value)))

    def _alternate(self, us: _Rounds, them: _Rounds | None, rounds: int) -> None:
        def between() -> None:
            if us.seconds:
                us.check()
            if them:
                them.whole()
            us.setup()

        if self._benchmark.extra_info.get("rows"):  # pytest-benchmark times one thing in each test.
            for _ in range(rounds):
                between()
                us.run()
        else:
            self._benchmark.pedantic(us.run, setup=between, rounds=rounds)
        us.check()

    def _add(self, row: Row) -> None:
        self._rows.append(row)
        self._benchmark.extra_info.setdefault("rows", []).append(asdict(row))
