"""`entangle crosscheck`."""

from __future__ import annotations

from dataclasses import astuple, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from entangle.cli import options, output
from entangle.text import count, some

if TYPE_CHECKING:
    from entangle.lab.crosschecks.result import Check, Crosscheck, Value

_SHOWN = 5


@click.command()
@click.argument("spec", metavar="CODE", help="A code, such as closed:6 or lrc:6+2+2.")
@options.quantity("--mttf", "TIME", "A drive's mean time to failure; by default 35000h.", "mttf_hours")
@options.afr
@options.quantity("--mttr", "TIME", "The mean time to repair a drive; by default 168h.", "mttr_hours")
@options.hardware
@options.seed
@options.csv
@options.as_json
def crosscheck_command(spec: str, csv: Path | None, **given: Any) -> None:
    """Check formulas, counts, really decoded files, the Markov models and the simulation against each other.

    It exits 1 if any two disagree. Published figures that differ are listed, and do not fail it.
    The routes for real hardware are checked on the --hardware file, whose defaults the rates given
    override, or else on a sample.

    Example: entangle crosscheck closed:6 --mttf 200000h --mttr 48h
    """
    from entangle.lab.crosschecks.crosscheck import crosscheck
    from entangle.lab.crosschecks.result import Check

    with output.progress("Checking") as progress:
        result = crosscheck(spec, progress=progress, **given)
    rows = (
        [_show(cell, in_full=True) if isinstance(cell, tuple) else cell for cell in astuple(check)]
        for check in result.checks
    )
    output.write_csv(csv, [field.name for field in fields(Check)], rows)
    failed = [f"'{check.name}'" for check in result.checks if not check.agree]
    error = None if result.agree else f"the routes disagree on {some(failed)}"
    output.finish(result, lambda: _render(result), error)


def _show(value: Value, in_full: bool) -> str:
    if not isinstance(value, tuple):
        return f"{value:.5g}" if isinstance(value, float) else str(value)
    return " ".join(map(str, value if in_full or len(value) <= _SHOWN + 1 else [*value[:_SHOWN], "..."]))


def _line(check: Check) -> str:
    left, right = (_show(value, not check.agree) for value in (check.left, check.right))
    verdict = "agree" if check.agree else "DIFFER"
    return f"{verdict:6}  {check.name}\n        {left}  |  {right}  ({check.tolerance})"


def _render(result: Crosscheck) -> None:
    rates = f"MTTF {result.mttf_hours:,.0f} h, MTTR {result.mttr_hours:g} h"
    output.say(f"{result.code}, over five years at {rates}. Seed {result.seed}.\n")
    for check in result.checks:
        output.say(_line(check))
    if result.skipped:
        output.say("\nLeft out:\n" + "\n".join(f"  {reason}" for reason in result.skipped))
    if result.errata:
        output.say("\nPublished figures that differ:")
    for erratum in result.errata:
        output.say(
            f"  Fatal sets of {erratum.failures} drives: {erratum.published:,} published, "
            f"{erratum.computed:,} true. Witness: {' '.join(erratum.witness)}.\n    {erratum.note}"
        )
    if result.agree:
        output.say(f"\nAll {count(len(result.checks), 'check')} agree.")
