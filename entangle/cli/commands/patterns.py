"""`entangle patterns`."""

from __future__ import annotations

from itertools import groupby
from math import comb
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import codes
import entangle
from analysis.errors import AnalysisError
from entangle.cli import options, output
from entangle.cli.roles import roles_line
from entangle.text import plain, some

if TYPE_CHECKING:
    from analysis.fatal_sets.summary import Patterns
    from analysis.hardware import Hardware
    from entangle.lab.array_risk.fatal_sets import ArrayPatterns

_SHOWN = 20


@click.command()
@click.argument("spec", required=False, metavar="[CODE]", help="A code, such as closed:10 or rs:10+4.")
@click.option("--array", metavar="ARRAY", help="Count for what an array holds, as its drives are now.")
@click.option(
    "--max-failures", type=click.IntRange(min=0), default=4, metavar="F", help="The largest sets to count."
)
@click.option(
    "--engine",
    default="auto",
    metavar="NAME",
    help="counting, enumeration, or auto, which samples beyond their reach.",
)
@options.hardware
@options.seed
@options.plot
@options.csv
@options.as_json
def patterns_command(
    spec: str | None, array: str | None, engine: str, hardware: Path | None, seed: int | None, **given: Any
) -> None:
    """Count the sets of drives whose loss destroys data, and name the minimal ones.

    Example: entangle patterns closed:10 --max-failures 5 --plot closed.png
    """
    if (spec is None) == (array is None):
        raise AnalysisError("give either a CODE, such as closed:10, or --array ARRAY")
    if array is None:
        _of_code(codes.parse(spec or ""), hardware, engine=engine.lower(), seed=seed, **given)
    elif hardware is not None:
        raise AnalysisError(
            "--hardware is for a code; an array keeps its own, and status names its fatal domains"
        )
    elif engine.lower() == "auto":
        _of_array(array, **given)
    else:
        raise AnalysisError("--engine is for a code; an array's sets are counted in one way only")


def _of_array(array: str, max_failures: int, plot: Path | None, csv: Path | None) -> None:
    from entangle.lab import array_patterns

    result = array_patterns(entangle.open(array), max_failures, plot=plot)
    rows = [(f, comb(result.drives, f), n, f <= result.exact_up_to) for f, n in enumerate(result.fatal)]
    output.write_csv(csv, ("failures", "sets", "fatal", "exact"), rows)
    output.finish(result, lambda: _render_array(array, result))


def _of_code(code: codes.Code, hardware: Path | None, csv: Path | None, **given: Any) -> None:
    from analysis import Hardware, patterns

    described = None if hardware is None else Hardware.read(hardware)
    with output.progress("Enumerating") as progress:
        result = patterns(code, hardware=described, progress=progress, **given)
    intervals = {estimate.failures: estimate.interval for estimate in result.sampled}
    rows = [(f, comb(code.n, f), count, *intervals.get(f, ("", ""))) for f, count in enumerate(result.fatal)]
    output.write_csv(csv, ("failures", "sets", "fatal", "fatal_low", "fatal_high"), rows)
    output.finish(result, lambda: _render(code, result, described))


def _number(count: int) -> str:
    return f"{count:,}" if count < 10**18 else f"{count:.6e}"


def _share(count: int, sets: int) -> str:
    text = f"{100 * count / sets:.4g}%"
    return ">99.99%" if text == "100%" and count < sets else text


def _render(code: codes.Code, result: Patterns, hardware: Hardware | None) -> None:
    perhaps = ", and perhaps more" if result.tolerates_bound else ""
    output.say(f"{code} has {code.n} drives. Any {result.tolerates} may fail{perhaps}.\n")
    fatal = list(map(_number, result.fatal))
    for estimate in result.sampled:
        low, high = estimate.interval
        fatal[estimate.failures] = f"about {result.fatal[estimate.failures]:.3g} ({low:.3g} to {high:.3g})"
    _render_counts(result, fatal)
    output.say(f"\nThe counts are exact, by {result.engine}" + ("," if result.sampled else "."))
    if result.sampled:
        first = result.sampled[0]
        output.say(f"but for those with a 95% interval: {first.samples:,} samples, seed {result.seed}.")
    _render_repairs(result)
    _render_minimal(result)
    if result.minimal:
        _render_examples(code, result)
    if hardware is not None:
        _render_domains(code, result, hardware)


def _render_domains(code: codes.Code, result: Patterns, hardware: Hardware) -> None:
    if line := roles_line(result.roles):
        output.say(f"\nRoles: {line}")
    if not hardware.domains:
        output.say("\nThe hardware has no domains.")
        return
    output.say()
    rows = (
        (
            name,
            " ".join(sorted((result.roles[label] for label in domain.drives), key=code.index)),
            "destroys data" if name in result.fatal_domains else "is survived",
        )
        for name, domain in hardware.domains.items()
    )
    output.table(("domain", "roles", "its loss alone"), rows, left=3)


def _render_repairs(result: Patterns | ArrayPatterns) -> None:
    drives: dict[int | None, list[str]] = {}
    for drive, reads in result.repair_reads.items():
        drives.setdefault(reads, []).append(drive)
    if unprotected := drives.pop(None, None):
        output.say(f"Nothing can repair {some(unprotected)}.")
    costs = [
        f"{reads} for {'every drive' if len(names) == len(result.repair_reads) else some(names)}"
        for reads, names in sorted(drives.items(), key=lambda item: item[0] or 0)
    ]
    if costs:
        output.say(f"Blocks read to repair one: {'; '.join(costs)}.")


def _render_array(array: str, result: ArrayPatterns) -> None:
    without = f", without {some(result.missing)}" if result.missing else ""
    output.say(
        f"{plain(array)} ({result.code}) has {result.drives} drives{without}. "
        f"Any {result.tolerates}{' more' if without else ''} may fail.\n"
    )
    fatal = [
        f"at most {_number(n)}" if f > result.exact_up_to else _number(n) for f, n in enumerate(result.fatal)
    ]
    _render_counts(result, fatal)
    output.say()
    _render_repairs(result)
    _render_minimal(result)


def _render_counts(result: Patterns | ArrayPatterns, fatal: list[str]) -> None:
    rows = (
        (size, _number(comb(result.drives, size)), fatal[size], _share(count, comb(result.drives, size)))
        for size, count in enumerate(result.fatal)
    )
    output.table(("failures", "sets", "fatal", "share"), rows, left=0)


def _render_minimal(result: Patterns | ArrayPatterns) -> None:
    if result.minimal:
        _render_types(result)
    elif result.tolerates >= len(result.fatal) - 1:
        output.say(f"To see fatal sets, add: --max-failures {result.tolerates + 1}")
    if result.minimal_up_to < len(result.fatal) - 1:
        output.say(f"\nThe list of minimal sets is complete up to {result.minimal_up_to} drives only.")


def _render_types(result: Patterns | ArrayPatterns) -> None:
    output.say("\nMinimal fatal sets (--json lists them):")
    ordered = sorted(result.minimal, key=lambda found: (len(found.drives), found.type))
    groups = [list(group) for _, group in groupby(ordered, lambda found: (len(found.drives), found.type))]
    rows = [(group[0].type, " ".join(group[0].drives), len(group[0].drives), len(group)) for group in groups]
    output.table(("type", "such as", "drives", "listed"), rows[:_SHOWN], left=2)
    if rows[_SHOWN:]:
        output.say(f"and {sum(map(len, groups[_SHOWN:])):,} more.")


def _render_examples(code: codes.Code, result: Patterns) -> None:
    from analysis.fatal_sets.set_types import TYPES
    from analysis.fatal_sets.sketches import examples, sketch

    for found in examples(result):
        title = "A smallest fatal set" if found.type == "other" else f"Type {found.type}, {TYPES[found.type]}"
        output.say(f"\n{title}:\n{sketch(code, found.drives)}")
    if code.is_closed:
        output.say(f"\nThe ring closes through D1: P1 = D1 + P{code.k}, and P2 = D1 + D2.")
