"""`experiment`: inject faults into real arrays, and compare what is lost with what the code predicts."""

import os
import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import get_args

import codes
from analysis.errors import AnalysisError, Refused, require_positive
from analysis.hardware.description import Hardware, as_hardware, rates_of, with_defaults
from analysis.public import plain_integer, takes_numpy_integers
from analysis.quantities import HOURS_PER_YEAR, show_size
from analysis.report.figures import check_figure_path
from analysis.runs import Progress, choose_seed, no_progress
from codes import Code
from codes.structure import structure
from entangle.format.records import Kind
from entangle.ingest.sources import Walker, roots
from entangle.lab.experiments.cross_domain import Racks, racks_of
from entangle.lab.experiments.drive_names import DriveNames
from entangle.lab.experiments.fault_sets import Harm, Row, check_row, run_row
from entangle.lab.experiments.lifetimes import fits_chain, mean_failures, run_lifetimes, units_of
from entangle.lab.experiments.memory_array import MemoryArray
from entangle.lab.experiments.plots import plot_experiment
from entangle.lab.experiments.result import Experiment, Fault, Outcome, Repair
from entangle.names.patterns import Excludes

MAX_TRIALS = 1_000_000
MAX_FAILURES = 10_000_000
MAX_SOURCE_BYTES = 256 << 20

_TRIALS = 200
_FAILURES = range(1, 5)
_DATA_BYTES = 240 << 10
_FILES_DURING_REBUILD = 4
"""Objects appear whole, so a rebuild needs several segments to be half done."""

_Path = str | os.PathLike[str]


@takes_numpy_integers
def experiment(
    specs: Code | str | Iterable[Code | str],
    *,
    fault: Fault = "fail",
    failures: int | Iterable[int] | None = None,
    sets: str | Iterable[str | Iterable[str]] = (),
    bad_blocks: int = 0,
    during_rebuild: bool = False,
    trials: int | None = None,
    exhaustive: bool = False,
    source: _Path | None = None,
    hardware: Hardware | _Path | None = None,
    repair: Repair = "conventional",
    timeline: _Path | None = None,
    years: float | None = None,
    mttf_hours: float | None = None,
    afr: float | None = None,
    mttr_hours: float | None = None,
    seed: int | None = None,
    plot: _Path | None = None,
    progress: Progress = no_progress,
) -> Experiment:
    """Break the drives of arrays in memory, read and rebuild, and compare the losses with the prediction.

    By default it tries `trials` random sets (200), or every set if `exhaustive`, for each number of
    `failures` (1 to 4). `sets` such as "D1+P1" take their place, or else the domains of `hardware`. Each
    trial may add `bad_blocks` on the survivors, and a further failure `during_rebuild`. The data is random,
    or the contents of the file or folder `source`.

    With domains, it counts the blocks that a rebuild sends between them. If `repair` is `drc`, each other
    domain sends one partial sum in place of its blocks.

    With a `timeline`, it replays that CSV file. With `years`, it draws `trials` histories of failures and
    repairs, at the rates given or those of `hardware`.
    """
    chosen = dict.fromkeys(map(codes.parse, [specs] if isinstance(specs, Code | str) else specs))
    named = [sets] if isinstance(sets, str) else list(sets)
    if not chosen:
        raise AnalysisError("give at least one code")
    if fault not in get_args(Fault):
        raise AnalysisError(f"the fault is fail or corrupt, not {fault!r}")
    if repair not in get_args(Repair):
        raise AnalysisError(f"the repair is conventional or drc, not {repair!r}")
    if trials is not None and not (isinstance(trials, int) and trials >= 1):
        raise AnalysisError(f"trials must be a whole number, 1 or more, not {trials!r}")
    if plot is not None:
        check_figure_path(Path(plot))
    seed = choose_seed(seed)
    described = None if hardware is None else as_hardware(hardware)
    for_sets = {
        "a corrupt fault": fault != "fail",
        "a number of failures": failures is not None,
        "a named set": bool(named),
        "bad blocks": bad_blocks != 0,
        "a failure during a rebuild": during_rebuild,
        "trying every set": exhaustive,
        "a source": source is not None,
        "drc repair": repair == "drc",
    }
    has_rates = (mttf_hours, afr, mttr_hours) != (None, None, None)
    if timeline is not None:
        others = {"years": years is not None, "rates": has_rates, "a number of trials": trials is not None}
        _refuse_beside("a timeline", for_sets | others)
    elif years is not None:
        _refuse_beside("a run of years", for_sets)
        described = _with_rates(described, years, mttf_hours, afr, mttr_hours)
    elif has_rates:
        raise AnalysisError("rates of failure and repair are for lifetimes; give the years too")
    names = [DriveNames(code, described) for code in chosen]
    if timeline is not None:
        result = _timelines(names, Path(timeline), seed, progress)
    elif years is not None:
        result = _lifetimes(names, years, trials or _TRIALS, seed, progress)
    else:
        harm = Harm(fault, bad_blocks, during_rebuild, repair)
        plan = _plan(names, failures, named, harm, trials, exhaustive, described is not None)
        result = _sets(plan, _racks(names, harm), harm, exhaustive, source, seed, progress)
    result = replace(result, notes=(*_role_notes(names), *result.notes))
    if plot is not None:
        plot_experiment(result, Path(plot), "" if years is None else _rates_in_words(names))
    return result


def _rates_in_words(names: Sequence[DriveNames]) -> str:
    drives = [rates_of(each.hardware, role) for each in names for role in each.code.drives]
    if len({(own.afr, own.mttr_hours) for own in drives}) > 1 or names[0].hardware.domains:
        return "Failures and repairs at the rates of the hardware file"
    return f"An AFR of {100 * (drives[0].afr or 0):.4g}%, and repairs in {drives[0].mttr_hours:,g} h"


def _refuse_beside(kind: str, given: dict[str, bool]) -> None:
    if clashes := [what for what, is_given in given.items() if is_given]:
        raise AnalysisError(f"{kind} does not go with {' or '.join(clashes)}")


def _role_notes(names: Sequence[DriveNames]) -> Iterable[str]:
    for each in names:
        if given := [f"{label} is {role}" for label, role in each.roles.items() if label.upper() != role]:
            yield f"Roles in {each.code}: {', '.join(given)}."


def _counter(progress: Progress, total: int) -> Callable[..., None]:
    done = 0

    def add(count: int = 1) -> None:
        nonlocal done
        progress(done := done + count, total)

    return add


def _as_predicted(results: Iterable[Outcome]) -> bool:
    return not any(result.mispredicted or result.wrong_bytes for result in results)


def _timelines(names: Sequence[DriveNames], path: Path, seed: int, progress: Progress) -> Experiment:
    from entangle.lab.experiments.timeline import run_timeline, steps_for  # The CSV reader is slow to load.
    from entangle.lab.experiments.timeline_file import read_timeline

    events = read_timeline(path)
    steps = {each.code: steps_for(events, each) for each in names}
    count = _counter(progress, len(names) * len(events))
    results = tuple(run_timeline(code, own, seed, count) for code, own in steps.items())
    return Experiment(
        results, _as_predicted(results), "fail", False, seed, "timeline", hours=events[-1].hours
    )


def _with_rates(
    hardware: Hardware | None,
    years: float,
    mttf_hours: float | None,
    afr: float | None,
    mttr_hours: float | None,
) -> Hardware:
    if mttf_hours is not None and afr is not None:
        raise AnalysisError("give the drives' MTTF or their AFR, not both")
    if hardware is None and (mttr_hours is None or (mttf_hours is None and afr is None)):
        raise AnalysisError("lifetimes need the drives' MTTF or AFR and their MTTR, or a hardware file")
    given = {"years": years, "mttf": mttf_hours, "afr": afr, "mttr": mttr_hours}
    require_positive(**{name: value for name, value in given.items() if value is not None})
    afr = afr if mttf_hours is None else HOURS_PER_YEAR / mttf_hours
    return with_defaults(as_hardware(hardware), afr=afr, mttr_hours=mttr_hours)


def _lifetimes(
    names: Sequence[DriveNames], years: float, trials: int, seed: int, progress: Progress
) -> Experiment:
    hours = years * HOURS_PER_YEAR
    if trials * len(names) > MAX_TRIALS:
        raise Refused(f"an experiment has at most {MAX_TRIALS:,} trials; ask for fewer")
    failures = trials * sum(mean_failures(units_of(each.code, each.hardware), hours) for each in names)
    if failures > MAX_FAILURES:
        raise Refused(
            f"these histories have some {failures:.2g} failures to rebuild, and an experiment has at most "
            f"{MAX_FAILURES:,}; ask for fewer years or trials"
        )
    count = _counter(progress, trials * len(names))
    results = tuple(run_lifetimes(each.code, each.hardware, years, trials, seed, count) for each in names)
    notes = [
        f"The exact chain of {row.code} has too many states to solve."
        for row in results
        if row.predicted_probability is None
    ]
    rates = [rates_of(each.hardware, role) for each in names for role in each.code.drives]
    if any(own.bit_error or own.rot for own in rates):
        notes.append(
            "Reads are perfect here, in the histories and in the chain: bit_error and rot are left out."
        )
    notes += [
        f"{row.code} should lose only {row.trials * row.predicted_probability:.2g} of these histories, which "
        "checks little. Raise the failure rate, the repair time or the trials."
        for row in results
        if row.predicted_probability is not None and row.trials * row.predicted_probability < 1
    ]
    agree = _as_predicted(results) and all(map(fits_chain, results))
    return Experiment(results, agree, "fail", False, seed, "lifetimes", hours=hours, notes=tuple(notes))


def _racks(names: Sequence[DriveNames], harm: Harm) -> dict[Code, Racks]:
    racks = {each.code: racks_of(each.code, each.hardware) for each in names}
    for code in racks if harm.repair == "drc" else ():
        if not racks[code]:
            raise AnalysisError(
                f"drc repair sends partial sums between domains; "
                f"give hardware whose domains divide the drives of {code}"
            )
        if structure(code.family).is_extendable and harm.bad_blocks:
            raise AnalysisError(
                f"drc repair goes stripe by stripe, but {code} needs later stripes to get around bad blocks; "
                "leave those out, or repair it conventionally"
            )
    return racks


def _sets(
    plan: dict[Code, list[Row]],
    racks: dict[Code, Racks],
    harm: Harm,
    exhaustive: bool,
    source: _Path | None,
    seed: int,
    progress: Progress,
) -> Experiment:
    total = sum(row.count(code, harm) for code, rows in plan.items() for row in rows)
    if total > MAX_TRIALS:
        raise Refused(f"an experiment has at most {MAX_TRIALS:,} trials; ask for fewer failures or trials")
    data = random.Random(seed).randbytes(_DATA_BYTES) if source is None else _contents(source)
    count, results = _counter(progress, total), []
    for code, rows in plan.items():
        files = _FILES_DURING_REBUILD if harm.during_rebuild else 1
        array = MemoryArray(code, data, random.Random(seed), files=files, racks=racks[code])
        check_row(array, max(rows, key=lambda row: row.size), harm)
        results += [run_row(array, row, harm, seed, count) for row in rows]
    unknown = any(row.predicted_probability is None for row in results)
    return Experiment(
        tuple(results),
        _as_predicted(results),
        harm.fault,
        exhaustive,
        seed,
        bad_blocks=harm.bad_blocks,
        during_rebuild=harm.during_rebuild,
        repair=harm.repair,
        notes=("Where no exact probability is given, the cases are too many to count.",) if unknown else (),
    )


def _plan(
    names: Sequence[DriveNames],
    failures: int | Iterable[int] | None,
    sets: Sequence[str | Iterable[str]],
    harm: Harm,
    trials: int | None,
    exhaustive: bool,
    has_hardware: bool,
) -> dict[Code, list[Row]]:
    """Return each code's rows: one for each number of failures that fits its drives, then the named sets."""
    if exhaustive and trials is not None:
        raise AnalysisError("give a number of trials or ask for every pattern, not both")
    if not (isinstance(harm.bad_blocks, int) and harm.bad_blocks >= 0):
        raise AnalysisError(f"bad blocks must be a whole number, 0 or more, not {harm.bad_blocks!r}")
    if harm.during_rebuild and harm.fault != "fail":
        raise AnalysisError("a failure during a rebuild goes with failed drives, not corrupt ones")
    sets = [drives if isinstance(drives, str) else list(drives) for drives in sets]
    by_domain = has_hardware and failures is None and not sets
    sizes = set()
    widest = max((each.code for each in names), key=lambda code: code.n)
    usual = () if sets or by_domain else _FAILURES[: widest.n]
    for size in usual if failures is None else _listed(failures):
        if not (isinstance(size, int) and 0 <= size <= widest.n):
            raise AnalysisError(f"failures must be from 0 to the {widest.n} drives of {widest}, not {size!r}")
        sizes.add(size)
    drawn = None if exhaustive else trials or _TRIALS
    # A named set leaves nothing to chance but the bad blocks, so without them each case is tried once.
    repeats = drawn if harm.bad_blocks or trials else None
    plan = {}
    for each in names:
        code, domains = each.code, each.hardware.domains
        if by_domain and not domains:
            raise AnalysisError("the hardware has no domains to fail; add one, or give a number of failures")
        groups = {name: each.resolve(domain.drives) for name, domain in domains.items() if by_domain}
        groups |= {
            drives if isinstance(drives, str) else "+".join(drives): each.resolve(drives) for drives in sets
        }
        # Further harm needs a survivor, and a rebuild needs a failure.
        fitting = range(harm.during_rebuild, code.n + 1 - (harm.during_rebuild or harm.bad_blocks > 0))
        plan[code] = [Row(size, drawn) for size in sorted(sizes) if size in fitting]
        for name, drives in groups.items():
            if len(drives) not in fitting:
                raise AnalysisError(f"{name} is every drive of {code}, which leaves none for further harm")
            plan[code].append(Row(len(drives), repeats, name, drives))
        if not plan[code]:
            raise AnalysisError(f"no number of failures is given that fits the {code.n} drives of {code}")
    return plan


def _listed(failures: int | Iterable[int]) -> Iterable[int]:
    return map(plain_integer, failures) if isinstance(failures, Iterable) else [failures]


def _contents(source: str | os.PathLike[str]) -> bytes:
    """Return the files' bytes end to end, as the store packs them."""
    data = bytearray()
    for found in Walker(Excludes(()), set()).walk(roots([os.path.realpath(source)], None)):
        if found.kind is Kind.FILE and not found.problem:
            with open(found.path, "rb") as file:
                data += file.read(MAX_SOURCE_BYTES + 1 - len(data))
            if len(data) > MAX_SOURCE_BYTES:
                raise Refused(
                    f"{os.fspath(source)} holds over {show_size(MAX_SOURCE_BYTES)}, and every trial reads "
                    "all of it from memory; name a smaller file or folder"
                )
    if not data:
        raise Refused(f"{os.fspath(source)} holds no data; name a file, or a folder with files in it")
    return bytes(data)
