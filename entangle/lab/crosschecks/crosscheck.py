"""`crosscheck`: work out a code's figures in independent ways, and say whether they agree."""

import os
import random
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, combinations
from math import comb
from operator import ne

import codes
from analysis.code_rating.patterns import patterns
from analysis.fatal_sets.counting import count_fatal
from analysis.fatal_sets.enumeration import enumerate_fatal
from analysis.fatal_sets.errata import find_errata
from analysis.fatal_sets.formulas import closed_form_counts
from analysis.hardware.assumptions import require_capacity
from analysis.hardware.description import Hardware, as_hardware, with_defaults
from analysis.public import optional_mttf, public
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.roles import by_role
from analysis.risk.system import Mission
from analysis.runs import Progress, choose_seed, no_progress
from codes import Code
from entangle.lab.crosschecks.hardware_checks import hardware_checks, sample_hardware
from entangle.lab.crosschecks.lifetime_checks import lifetime_checks
from entangle.lab.crosschecks.model_checks import model_checks
from entangle.lab.crosschecks.pool_checks import pool_checks
from entangle.lab.crosschecks.result import Check, Crosscheck, equal
from entangle.lab.experiments.memory_array import MemoryArray
from entangle.lab.experiments.processes import on_all_cores

_ENUMERATION_WORK = 10**9
"""The budget for enumeration. Each set of drives costs 8, plus 1 for each parity."""

_READING_WORK = 40_000
"""The budget for real reads. Each costs n + n²/32, as it decodes n labels that each list n drives."""

_PAPER_SIZE = 4
_STRETCH = 5
"""It stretches so far to reach the sizes that the entanglement paper counts, or the first fatal one."""

_BATCH = 100
_MOST_HISTORIES = 200


@public
def crosscheck(
    code: Code | str,
    *,
    mttf_hours: float | None = None,
    afr: float | None = None,
    mttr_hours: float | None = None,
    hardware: Hardware | str | os.PathLike[str] | None = None,
    seed: int | None = None,
    progress: Progress = no_progress,
) -> Crosscheck:
    """Compare closed forms, counting, enumeration, really decoded files, the Markov models and simulation.

    The routes for real hardware are compared on `hardware`, whose defaults the rates given override, or on a
    sample. Otherwise the MTTF is 35,000 hours, and the MTTR 168.
    """
    code, seed, mttf_hours = codes.parse(code), choose_seed(seed), optional_mttf(mttf_hours, afr)
    mission = Mission(
        35_000.0 if mttf_hours is None else mttf_hours, 168.0 if mttr_hours is None else mttr_hours
    )
    if hardware is None:
        described = sample_hardware(code, mission)
    else:
        afr = mttf_hours and HOURS_PER_YEAR / mttf_hours
        described = by_role(code, with_defaults(as_hardware(hardware), afr=afr, mttr_hours=mttr_hours))[0]
    require_capacity(described)
    parities, rng = code.n - code.k, random.Random(seed)
    counted = count_fatal(code)
    largest = _largest_size_within(code, _ENUMERATION_WORK // (parities + 8))
    enumerated = enumerate_fatal(code, code.n if largest >= parities else largest)
    known = max(counted, enumerated, key=len)
    listed = patterns(code, min(max(_PAPER_SIZE, known.count(0)), len(known) - 1), seed=seed)
    minimal = listed.minimal
    errata = tuple(find_errata(code, known, minimal))
    fatal_sets = [erratum.witness for erratum in errata] + [found.drives for found in minimal]
    histories = min(_MOST_HISTORIES, max(10, _affordable_reads(code) // 10))
    stages = (
        _count_checks(code, counted, enumerated),
        _decoding_checks(code, known, fatal_sets, listed.minimal_up_to, rng),
        lifetime_checks(code, mission.mttf_hours, histories, seed),
        hardware_checks(code, described, mission, seed),
        pool_checks(code, mission),
        model_checks(code, mission, seed),
    )
    found: list[Check | str] = []
    for done, stage in enumerate(stages):
        progress(done, len(stages))
        found += stage
    checks = tuple(each for each in found if isinstance(each, Check))
    skipped = tuple(each for each in found if isinstance(each, str))
    agree = all(check.agree for check in checks)
    return Crosscheck(code.spec, mission.mttf_hours, mission.mttr_hours, agree, checks, errata, skipped, seed)


def _largest_size_within(code: Code, sets: int) -> int:
    """Return the largest size for which the code's sets of up to that many drives number at most `sets`."""
    return sum(total <= sets for total in accumulate(comb(code.n, size) for size in range(1, code.n + 1)))


def _sizes_label(sizes: Sequence[int]) -> str:
    return f"fatal sets of {sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else f"fatal sets of {sizes[0]}"


def _count_checks(code: Code, counted: Sequence[int], enumerated: Sequence[int]) -> Iterator[Check | str]:
    formulas = closed_form_counts(code)
    routes = {"counting": dict(enumerate(counted)), "enumeration": dict(enumerate(enumerated))}
    pairs = [(f"closed form, {name}", formulas, counts) for name, counts in routes.items()]
    pairs.append(("counting, enumeration", routes["counting"], routes["enumeration"]))
    for name, left, right in pairs:
        if sizes := sorted(left.keys() & right.keys() - {0}):
            yield equal(
                f"{_sizes_label(sizes)}: {name}", *(tuple(side[f] for f in sizes) for side in (left, right))
            )
    if not formulas:
        yield f"Closed forms: none is known for {code}."


def _affordable_reads(code: Code) -> int:
    return max(40, _READING_WORK // (code.n + code.n**2 // 32))


def _supersets(code: Code, fatal_sets: Sequence[tuple[str, ...]], size: int) -> list[tuple[str, ...]]:
    """Return every set of this size that contains one of the fatal sets."""
    found = {
        tuple(sorted([*drives, *more]))
        for drives in fatal_sets
        if len(drives) <= size
        for more in combinations(sorted(set(code.drives) - set(drives)), size - len(drives))
    }
    return sorted(found)


def _decoding_checks(
    code: Code,
    known: Sequence[int],
    fatal_sets: Sequence[tuple[str, ...]],
    listed_up_to: int,
    rng: random.Random,
) -> Iterator[Check]:
    """Read a stored file with drives gone: all the small sets that the budget allows, then the fatal ones."""
    array, reads = MemoryArray(code, b"", rng), _affordable_reads(code)
    wrong_bytes = 0

    def loses(sets: Iterable[Sequence[str]]) -> list[bool]:
        nonlocal wrong_bytes
        listed = list(sets)
        batches = [range(at, min(at + _BATCH, len(listed))) for at in range(0, len(listed), _BATCH)]
        done = on_all_cores(
            lambda batch: [array.read("fail", listed[at], salvage=False) for at in batch], batches
        )
        outcomes = list(chain.from_iterable(done))
        wrong_bytes += sum(wrong for _, wrong in outcomes)
        return [lost_bytes > 0 for lost_bytes, _ in outcomes]

    counted = len(known) - 1
    telling = min(max(_PAPER_SIZE, known.count(0)), counted)
    stretched = min(telling, _largest_size_within(code, _STRETCH * reads))
    sizes = range(1, min(max(_largest_size_within(code, reads), stretched), counted) + 1)
    if sizes:
        observed = tuple(sum(loses(combinations(code.drives, size))) for size in sizes)
        yield equal(
            f"{_sizes_label(sizes)}: files decoded, counts", observed, tuple(known[size] for size in sizes)
        )
    # Where the sets are too many to try, the fatal ones may not be. A list that was cut short cannot serve.
    beyond = (size for size in range(len(sizes) + 1, telling + 1) if 0 < known[size] <= _STRETCH * reads)
    if fatal_sizes := [size for size in beyond if size <= listed_up_to]:
        yield equal(
            f"{_sizes_label(fatal_sizes)}: files lost with a minimal fatal set gone, counts",
            tuple(sum(loses(_supersets(code, fatal_sets, size))) for size in fatal_sizes),
            tuple(known[size] for size in fatal_sizes),
        )
    if named := list(dict.fromkeys(fatal_sets))[: reads // 20]:
        yield equal("named fatal sets: lose files, tried", sum(loses(named)), len(named))
    # Any set with more drives than there are parities is fatal, so one such size is enough.
    if larger := range(len(sizes) + 1, code.n - code.k + 2):
        sample = [rng.sample(code.drives, rng.choice(larger)) for _ in range(reads // 10)]
        as_ranked = sum(map(ne, loses(sample), map(code.survives, sample)))
        yield equal("larger random sets: decode as the rank says, tried", as_ranked, len(sample))
    yield equal("wrong bytes: returned, allowed", wrong_bytes, 0)
