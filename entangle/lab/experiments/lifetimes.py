"""Draw years of failures and repairs on a virtual clock, and really erase and rebuild the drives.

The histories follow the assumptions of the exact Markov chain, so the share that loses bytes checks the chain
against the store. Each history has a generator of its own, which makes the result the same on any cores.
"""

import heapq
import random
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle

from analysis.hardware import DriveRates, Hardware
from analysis.hardware.description import rates_of
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.assess import NO_LUMPING, assess
from analysis.risk.repair_times import timed
from analysis.risk.system import System
from codes import Code
from entangle.lab.experiments.memory_array import MemoryArray
from entangle.lab.experiments.processes import on_all_cores
from entangle.lab.experiments.result import Outcome, binomial_interval

FOUR_STANDARD_ERRORS = 0.99994
"""The confidence at which a sample is held against the chain. At 95%, one sound run in 20 would fail."""

_STRIPES = 2
_BLOCK_BYTES = 512
_BATCH_FAILURES = 100


@dataclass(frozen=True)
class Unit:
    """A drive or a domain. While it is down, all its `drives` are erased."""

    drives: tuple[str, ...]
    mttf_hours: float
    mttr_hours: float


def units_of(code: Code, hardware: Hardware) -> list[Unit]:
    """Return whatever can fail. The hardware's drives are named by role."""
    hardware = timed(hardware, [code])
    rates: list[tuple[tuple[str, ...], float | None, float | None]]
    rates = [
        ((role,), rates_of(hardware, role).afr, rates_of(hardware, role).mttr_hours) for role in code.drives
    ]
    rates += [(domain.drives, domain.afr, domain.mttr_hours) for domain in hardware.domains.values()]
    usual_hours = rates_of(hardware).mttr_hours or 0.0
    return [Unit(drives, HOURS_PER_YEAR / afr, mttr or usual_hours) for drives, afr, mttr in rates if afr]


def mean_failures(units: Sequence[Unit], hours: float) -> float:
    """Return about how many failures a history has, if it is not cut short by a loss."""
    return sum(hours / (unit.mttf_hours + unit.mttr_hours) for unit in units)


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
    units = units_of(code, hardware)
    if not units:
        return 0.0
    system = System.of_code(code, perfect, years)
    risk = quick if (quick := assess(system)).exact else assess(system, NO_LUMPING)
    return risk.loss_probability if risk.exact else None


def _history(units: Sequence[Unit], hours: float, rng: random.Random) -> Iterator[set[str]]:
    """Yield the drives that are down after each failure or repair."""

    def changes(number: int) -> Iterator[tuple[float, int, int]]:
        now = 0.0
        for mean_hours, step in cycle([(units[number].mttf_hours, +1), (units[number].mttr_hours, -1)]):
            now += rng.expovariate(1 / mean_hours)
            if now > hours:
                return
            yield now, number, step

    causes: Counter[str] = Counter()
    for _, number, step in heapq.merge(*map(changes, range(len(units)))):
        causes.update(dict.fromkeys(units[number].drives, step))
        yield set(+causes)


def _live(array: MemoryArray, history: Iterator[set[str]]) -> Counter[str]:
    """Put the array through one history, and return its counts.

    Erased bytes never come back, so one read at the end finds any loss. A read where the matrix predicts one
    ends the history early.
    """
    array.restore()
    counts: Counter[str] = Counter()
    down: set[str] = set()
    for now_down in history:
        failed, repaired, down = now_down - down, down - now_down, now_down
        array.erase(failed)
        counts["failures"] += len(failed)
        if repaired:
            array.rebuild(repaired)
            counts["rebuilt"] += len(repaired)
            counts["wrong_bytes"] += array.wrong_bytes_on(repaired)
        if failed and not array.code.survives(down):
            counts["predicted_lost"] = 1
            break
    counts["read_bytes"] = array.bytes_read_by_drive().total()
    lost_bytes, wrong_bytes = array.read()
    counts.update(lost=int(lost_bytes > 0), lost_bytes=lost_bytes, wrong_bytes=wrong_bytes)
    counts["mispredicted"] = int(counts["lost"] != counts["predicted_lost"])
    return counts


def _live_batch(
    array: MemoryArray, units: Sequence[Unit], hours: float, seed: int, batch: range
) -> Counter[str]:
    counts = Counter(trials=len(batch))
    for number in batch:
        counts.update(_live(array, _history(units, hours, random.Random(f"{seed} {array.code} {number}"))))
    return counts


def run_lifetimes(
    code: Code, hardware: Hardware, years: float, trials: int, seed: int, on_trials: Callable[[int], None]
) -> Outcome:
    """Run `trials` histories of a code on hardware whose drives are named by role."""
    hardware = timed(hardware, [code])
    units, hours = units_of(code, hardware), years * HOURS_PER_YEAR
    predicted = chain_probability(code, hardware, years)
    rng = random.Random(seed)
    array = MemoryArray(
        code, rng.randbytes(_STRIPES * code.k * _BLOCK_BYTES), rng, _STRIPES, erasures_only=True
    )
    step = max(1, int(_BATCH_FAILURES / (1 + mean_failures(units, hours))))
    batches = [range(first, min(first + step, trials)) for first in range(0, trials, step)]
    counts: Counter[str] = Counter()
    for batch_counts in on_all_cores(partial(_live_batch, array, units, hours, seed), batches):
        counts.update(batch_counts)
        on_trials(batch_counts["trials"])
    read_bytes = counts["read_bytes"] / max(1, counts["rebuilt"])
    return Outcome(
        code=code.spec,
        failures=counts["failures"],
        trials=trials,
        lost=counts["lost"],
        predicted_lost=counts["predicted_lost"],
        mispredicted=counts["mispredicted"],
        lost_share=counts["lost_bytes"] / (trials * len(array.data)),
        read_bytes=round(read_bytes),
        reads_per_block=read_bytes / (len(array.data) // code.k),
        wrong_bytes=counts["wrong_bytes"],
        data_bytes=len(array.data),
        interval=binomial_interval(counts["lost"], trials),
        predicted_probability=predicted,
    )


def fits_chain(outcome: Outcome) -> bool:
    """Return whether chance can explain the gap between the share lost and the chain's, if that is known."""
    low, high = binomial_interval(outcome.lost, outcome.trials, FOUR_STANDARD_ERRORS)
    return outcome.predicted_probability is None or low <= outcome.predicted_probability <= high
