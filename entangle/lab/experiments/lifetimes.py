"""Draw years of failures and repairs on a virtual clock, and really erase and rebuild the drives.

The histories follow the assumptions of the exact Markov chain, so the share that loses bytes checks the chain
against the store. Each history has a generator of its own, which makes the result the same on any cores.
"""

import heapq
import random
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import NamedTuple

from analysis.errors import AnalysisError, Refused, require_positive
from analysis.hardware.assumptions import require_whole_speeds
from analysis.hardware.description import DriveRates, Hardware, as_hardware, rates_of, with_defaults
from analysis.intervals import binomial_interval
from analysis.public import optional_mttf
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.assess import NO_LUMPING, assess
from analysis.risk.repair_times import timed
from analysis.risk.system import Mission, System
from analysis.runs import Progress
from codes import Code
from entangle.lab.experiments.drive_names import DriveNames
from entangle.lab.experiments.memory_array import MemoryArray
from entangle.lab.experiments.processes import on_all_cores
from entangle.lab.experiments.result import Experiment, Observation, Outcome, as_predicted, outcome_of
from entangle.lab.experiments.trial_count import DEFAULT_TRIALS, trial_counter

MAX_FAILURES = 10_000_000

FOUR_STANDARD_ERRORS = 0.99994
"""The confidence at which a sample is held against the chain. At 95%, one sound run in 20 would fail."""

_STRIPES = 2
_BLOCK_BYTES = 512
_BATCH_FAILURES = 100


@dataclass(frozen=True)
class LifetimeExperiment:
    """The options of `experiment` that go with `years`."""

    years: float
    mttf_hours: float | None = None
    afr: float | None = None
    mttr_hours: float | None = None
    trials: int | None = None

    def with_rates(self, hardware: Hardware | None) -> Hardware:
        """Return the hardware, with the rates given in place of its defaults."""
        mttf_hours = optional_mttf(self.mttf_hours, self.afr)
        if hardware is None and None in (mttf_hours, self.mttr_hours):
            raise AnalysisError("lifetimes need the drives' MTTF or AFR and their MTTR, or a hardware file")
        given = {"years": self.years, "mttf": mttf_hours, "mttr": self.mttr_hours}
        require_positive(**{name: value for name, value in given.items() if value is not None})
        if mttf_hours and self.mttr_hours:
            Mission(mttf_hours, self.mttr_hours, self.years)  # It refuses times that cannot be.
        afr = self.afr or (mttf_hours and HOURS_PER_YEAR / mttf_hours)
        described = with_defaults(as_hardware(hardware), afr=afr, mttr_hours=self.mttr_hours)
        require_whole_speeds(described)
        return described

    def run(self, names: Sequence[DriveNames], seed: int, progress: Progress) -> Experiment:
        """Run every code's histories."""
        years, hours, trials = self.years, self.years * HOURS_PER_YEAR, self.trials or DEFAULT_TRIALS
        count = trial_counter(progress, trials * len(names))
        failures = trials * sum(
            _mean_failures(_components(each.code, each.hardware), hours) for each in names
        )
        if failures > MAX_FAILURES:
            raise Refused(
                f"these histories have some {failures:.2g} failures to rebuild, and an experiment has at "
                f"most {MAX_FAILURES:,}; ask for fewer years or trials"
            )
        results = tuple(run_lifetimes(each.code, each.hardware, years, trials, seed, count) for each in names)
        agree, notes = as_predicted(results) and all(map(fits_chain, results)), tuple(_notes(names, results))
        return Experiment(results, agree, "fail", False, seed, "lifetimes", hours=hours, notes=notes)


def _drive_rates(names: Sequence[DriveNames]) -> list[DriveRates]:
    return [rates_of(timed(each.hardware, [each.code]), role) for each in names for role in each.code.drives]


def _notes(names: Sequence[DriveNames], results: Sequence[Outcome]) -> Iterator[str]:
    if any(own.bit_error or own.rot for own in _drive_rates(names)):
        yield "Reads are perfect here, in the histories and in the chain: bit_error and rot are left out."
    for row in results:
        if row.predicted_probability is None:
            yield f"The exact chain of {row.code} has too many states to solve."
        elif (expected := row.trials * row.predicted_probability) < 1:
            yield (
                f"{row.code} should lose only {expected:.2g} of these histories, which checks little. "
                "Raise the failure rate, the repair time or the trials."
            )


def rates_in_words(names: Sequence[DriveNames]) -> str:
    """Return the caption of the figure."""
    drives = _drive_rates(names)
    if len({(own.afr, own.mttr_hours) for own in drives}) > 1 or names[0].hardware.domains:
        return "Failures and repairs at the rates of the hardware file"
    return f"An AFR of {100 * (drives[0].afr or 0):.4g}%, and repairs in {drives[0].mttr_hours:,g} h"


class _Component(NamedTuple):
    """A drive or a domain. While it is down, all its `drives` are erased."""

    drives: tuple[str, ...]
    mttf_hours: float
    mttr_hours: float


def _components(code: Code, hardware: Hardware) -> list[_Component]:
    """Return whatever can fail. The hardware's drives are named by role."""
    hardware = timed(hardware, [code])
    usual_hours = rates_of(hardware).mttr_hours or 0.0
    drives = [((role,), rates_of(hardware, role)) for role in code.drives]
    return [
        _Component(erased, HOURS_PER_YEAR / rates.afr, rates.mttr_hours or usual_hours)
        for group in (drives, [(domain.drives, domain) for domain in hardware.domains.values()])
        for erased, rates in group
        if rates.afr
    ]


def _mean_failures(components: Sequence[_Component], hours: float) -> float:
    """Return about how many failures a history has, if it is not cut short by a loss."""
    return sum(hours / (each.mttf_hours + each.mttr_hours) for each in components)


def chain_probability(code: Code, hardware: Hardware, years: float) -> float | None:
    """Return the exact chain's loss probability with perfect reads, or None if it has too many states."""
    hardware = timed(hardware, [code])
    rates = {role: rates_of(hardware, role) for role in code.drives}
    perfect = Hardware(
        afr=hardware.afr,
        mttr_hours=hardware.mttr_hours,
        drives={role: DriveRates(afr=own.afr, mttr_hours=own.mttr_hours) for role, own in rates.items()},
        domains=hardware.domains,
    )
    system = System.of_code(code, perfect, years)
    risk = quick if (quick := assess(system)).exact else assess(system, NO_LUMPING)
    return risk.loss_probability if risk.exact else None


def _history(components: Sequence[_Component], hours: float, rng: random.Random) -> Iterator[set[str]]:
    """Yield the drives that are down after each failure or repair."""

    def changes(component: _Component) -> Iterator[tuple[float, tuple[str, ...], int]]:
        now = 0.0
        for mean_hours, step in cycle([(component.mttf_hours, +1), (component.mttr_hours, -1)]):
            now += rng.expovariate(1 / mean_hours)
            if now > hours:
                return
            yield now, component.drives, step

    causes: Counter[str] = Counter()
    for _, drives, step in heapq.merge(*map(changes, components)):
        causes.update(dict.fromkeys(drives, step))
        yield set(+causes)


def _live(array: MemoryArray, history: Iterator[set[str]]) -> Observation:
    """Put the array through one history.

    Erased bytes never come back, so one read at the end finds any loss. A read where the matrix predicts one
    ends the history early.
    """
    array.restore()
    failures = rebuilds = wrong_bytes = 0
    down, is_fatal = set[str](), False
    for now_down in history:
        failed, repaired, down = now_down - down, down - now_down, now_down
        array.erase(failed)
        failures += len(failed)
        if repaired:
            array.rebuild(repaired)
            rebuilds += len(repaired)
            wrong_bytes += array.wrong_bytes_on(repaired)
        if is_fatal := bool(failed) and not array.code.survives(down):
            break
    read_bytes = array.bytes_read_by_drive().total()
    lost_bytes, misread_bytes = array.read()
    return Observation(is_fatal, lost_bytes, wrong_bytes + misread_bytes, failures, rebuilds, read_bytes)


def run_lifetimes(
    code: Code, hardware: Hardware, years: float, trials: int, seed: int, on_trials: Callable[[int], None]
) -> Outcome:
    """Run `trials` histories of a code on hardware whose drives are named by role."""
    components, hours, rng = _components(code, hardware), years * HOURS_PER_YEAR, random.Random(seed)
    predicted = chain_probability(code, hardware, years) if components else 0.0
    array = MemoryArray(code, rng.randbytes(_STRIPES * code.k * _BLOCK_BYTES), rng, _STRIPES)

    def live(numbers: range) -> list[Observation]:
        generators = (random.Random(f"{seed} {code} {number}") for number in numbers)
        return [_live(array, _history(components, hours, own)) for own in generators]

    step, seen = max(1, int(_BATCH_FAILURES / (1 + _mean_failures(components, hours)))), []
    for batch in on_all_cores(
        live, [range(trials)[first : first + step] for first in range(0, trials, step)]
    ):
        seen += batch
        on_trials(len(batch))
    return replace(outcome_of(code, len(array.data), seen, is_sample=True), predicted_probability=predicted)


def fits_chain(outcome: Outcome) -> bool:
    """Return whether chance can explain the gap between the share lost and the chain's, if that is known."""
    low, high = binomial_interval(outcome.lost, outcome.trials, FOUR_STANDARD_ERRORS)
    return outcome.predicted_probability is None or low <= outcome.predicted_probability <= high
