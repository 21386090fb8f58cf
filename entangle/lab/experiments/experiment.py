"""`experiment`: inject faults into real arrays, and compare what is lost with what the code predicts."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import Any, get_args

import codes
from analysis.errors import AnalysisError
from analysis.hardware.description import Hardware, as_hardware
from analysis.public import public
from analysis.runs import Progress, choose_seed, no_progress
from codes import Code
from entangle.lab.experiments.drive_names import DriveNames
from entangle.lab.experiments.lifetimes import LifetimeExperiment, rates_in_words
from entangle.lab.experiments.plots import plot_experiment
from entangle.lab.experiments.result import Experiment
from entangle.lab.experiments.set_experiment import SetExperiment
from entangle.lab.experiments.timeline import TimelineExperiment
from entangle.lab.experiments.trial_count import check_trials

_Path = str | os.PathLike[str]
_Kind = SetExperiment | TimelineExperiment | LifetimeExperiment
_DEFAULTS = {
    field.name: None if field.default is MISSING else field.default
    for kind in get_args(_Kind)
    for field in fields(kind)
}


@public
def experiment(
    specs: Code | str | Iterable[Code | str],
    *,
    hardware: Hardware | _Path | None = None,
    seed: int | None = None,
    plot: _Path | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> Experiment:
    """Break the drives of arrays in memory, read and rebuild, and compare the losses with the prediction.

    The `options` choose one of three kinds of experiment:

    - By default it tries `trials` random sets (200), or every set if `exhaustive`, for each number of
      `failures` (1 to 4). `sets` such as "D1+P1" take their place, or else the domains of `hardware`. The
      `fault` is "fail" or "corrupt". Each trial may add `bad_blocks` on the survivors, and a further failure
      `during_rebuild`. The data is random, or the contents of the file or folder `source`. With domains, it
      counts the blocks that a rebuild sends between them: partial sums, if `repair` is "drc".
    - With a `timeline`, it replays that CSV file.
    - With `years`, it draws `trials` histories of failures and repairs, at the rates of `hardware`, or at
      `afr` or `mttf_hours`, and `mttr_hours`.
    """
    chosen = dict.fromkeys(map(codes.parse, [specs] if isinstance(specs, Code | str) else specs))
    if not chosen:
        raise AnalysisError("give at least one code")
    kind = _kind_of_experiment(options)
    check_trials(options.get("trials"))
    described = None if hardware is None else as_hardware(hardware)
    if isinstance(kind, LifetimeExperiment):
        described = kind.with_rates(described)
    names = [DriveNames(code, described) for code in chosen]
    result = kind.run(names, choose_seed(seed), progress)
    result = replace(result, notes=(*_role_notes(names), *result.notes))
    if plot is not None:
        plot_experiment(result, Path(plot), rates_in_words(names) if result.kind == "lifetimes" else "")
    return result


def _kind_of_experiment(options: dict[str, Any]) -> _Kind:
    """Return the experiment that the options ask for. Refuse those that belong to another kind."""
    if unknown := sorted(options.keys() - _DEFAULTS.keys()):
        raise TypeError(f"experiment() got an unexpected keyword argument {unknown[0]!r}")
    given = {name: value for name, value in options.items() if not _is_default(name, value)}
    kind: type[_Kind]
    if "timeline" in given:
        kind, refusal = TimelineExperiment, "a timeline does not go with {}"
    elif "years" in given:
        kind, refusal = LifetimeExperiment, "a run of years does not go with {}"
    else:
        kind, refusal = SetExperiment, "only a run of years takes {}; give the years too"
    if others := sorted(given.keys() - {field.name for field in fields(kind)}):
        raise AnalysisError(refusal.format(" or ".join(others)))
    return kind(**given)


def _is_default(name: str, value: object) -> bool:
    value = tuple(value) if isinstance(value, list) else value
    return isinstance(value, tuple | str | int | None) and value == _DEFAULTS[name]


def _role_notes(names: Sequence[DriveNames]) -> Iterable[str]:
    for each in names:
        if given := [f"{alias} is {role}" for alias, role in each.roles.items() if alias.upper() != role]:
            yield f"Roles in {each.code}: {', '.join(given)}."
