"""The runs behind the published comparisons: nine designs, with and without SimEDC's quirks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from analysis.datacenter.estimate import Simulation, simulate
from analysis.datacenter.scenario import Scenario
from analysis.runs import Progress

BASE = Scenario()
SPEEDS = (400, 1000, 2000)
"""In the paper's Mb/s, of which 1,000 are 125 MiB/s."""
SLOW, USUAL = SPEEDS[:2]


@dataclass(frozen=True)
class Scheme:
    """A code, placed and repaired one way, under the paper's name for it."""

    name: str
    code: str
    racks: int | None = None
    repair: str = "conventional"

    def __str__(self) -> str:
        return (
            self.name
            if self.repair == "drc"
            else f"{self.name} {f'r={self.racks}' if self.racks else 'flat'}"
        )


RS9, RS14 = Scheme("RS(9,6)", "rs:6+3"), Scheme("RS(14,10)", "rs:10+4")
RS16, LRC = Scheme("RS(16,12)", "rs:12+4"), Scheme("LRC(16,12,2)", "lrc:12+2+2")
DRC = Scheme("DRC(9,6,3)", "rs:6+3", 3, "drc")
HIERARCHICAL = {
    flat: replace(flat, racks=racks) for flat, racks in ((RS9, 3), (RS14, 7), (RS16, 4), (LRC, 4))
}
DESIGNS = (*(design for pair in HIERARCHICAL.items() for design in pair), DRC)
TRACED = (RS9, HIERARCHICAL[RS9], DRC)


@dataclass(frozen=True)
class Case:
    """One run. `system` is a number in the trace file."""

    design: Scheme
    compat: bool = True
    speed: int = USUAL
    outages: bool = False
    system: int | None = None


Results = dict[Case, Simulation]


def _cases(systems: Sequence[int]) -> Iterator[tuple[Case, int, bool]]:
    """Yield each case, its iterations at full effort, and whether it uses the rare-event estimator."""
    for system in systems:  # First, so that an unusable trace is refused before the long wait.
        for design in TRACED:
            yield Case(design, system=system), 4_000, False
            yield Case(design, compat=False, system=system), 2_000, False
    for design in DESIGNS:
        yield Case(design), 15_000, False
        yield Case(design, speed=SLOW), 15_000 if design == DRC else 1_000, False
        yield Case(design, speed=SPEEDS[2]), 3_000, False
        yield Case(design, outages=True), 5_000, False
        yield Case(design, compat=False, outages=True), 3_000, False
        for speed in SPEEDS:
            rare = speed != SLOW or design == DRC
            yield Case(design, compat=False, speed=speed), 300 if rare else 500, rare


def compare(
    seed: int, trace: Path | None, systems: Sequence[int], effort: float, progress: Progress
) -> Results:
    """Run every case, each under a seed of its own, so that their errors are independent."""
    cases = [(case, max(2, round(count * effort)), rare) for case, count, rare in _cases(systems)]
    results: Results = {}
    done, total = 0, sum(count for _, count, _ in cases)

    def report(iterations: int, _: int) -> None:
        progress(done + iterations, total)

    for number, (case, count, rare) in enumerate(cases):
        scenario = replace(
            BASE,
            code=case.design.code,
            racks_per_stripe=case.design.racks,
            repair=case.design.repair,
            network_bytes_per_second=case.speed / 8 * 2**20,
            outages=case.outages,
            trace=None if case.system is None else trace,
            system=case.system,
            compat="simedc" if case.compat else None,
        )
        # Seeds count from the last case, so adding trace cases in front leaves the others' results alone.
        own_seed = (seed * 1000 + len(cases) - number) % 2**63
        results[case] = simulate(scenario, iterations=count, rare=rare, seed=own_seed, progress=report)
        done += count
    return results
