"""`entangle durability`."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from analysis.quantities import HOURS_PER_YEAR, show_nines
from entangle.cli import options, output
from entangle.text import count

if TYPE_CHECKING:
    from analysis.pool_rating.codeword_length import BestLength
    from analysis.pool_rating.durability import Durability
    from analysis.pool_rating.simulation import Simulation
    from analysis.risk.direct_path import PoolRisk

_FIGURES = ("mttdl_hours", "eafdl", "eafel", "p_dl", "loss_bytes")
_SWEEP_HELP = (
    "Vary one input: a numeric option, or spread, data-drives, parity-drives or repair-time (its shape). "
    "Ends that are 100 times apart or more get points at equal ratios."
)


@click.command()
@click.argument("code", metavar="CODE", help="Any code, such as closed:10 or rs:10+4.")
@click.option("--drives", type=int, required=True, metavar="N", help="The drives in the system.")
@options.quantity("--capacity", "SIZE", "The bytes stored on each drive.", "capacity_bytes", required=True)
@options.quantity(
    "--bandwidth", "SPEED", "One drive's rebuild rate.", "bandwidth_bytes_per_second", required=True
)
@options.mttf
@options.afr
@click.option(
    "--placement",
    default="declustered",
    metavar="KIND",
    help="declustered, clustered, or spread:K for groups of K drives.",
)
@click.option(
    "--rebuild",
    default="shared",
    metavar="HOW",
    help="shared among a group's drives, as retire does, or onto a replacement, as rebuild does.",
)
@click.option(
    "--assume", default="store", metavar="WHOSE", help="store, as reliability and status do, or paper."
)
@options.years
@options.quantity("--network", "SPEED", "A rebuild's network cap.", "network_bytes_per_second")
@options.quantity("--detect", "TIME", "The time before a repair starts.", "detect_hours", default="0h")
@click.option(
    "--repair-time", default="fixed", metavar="LAW", help="fixed, exponential, gamma:SHAPE or weibull:SHAPE."
)
@click.option("--lazy", type=int, default=0, metavar="D", help="Rebuild once a stripe misses D + 1 blocks.")
@options.sector_error
@options.bit_error
@click.option("--burst", type=float, default=1.0, metavar="B", help="The mean run of unreadable sectors.")
@options.quantity("--entity-size", "SIZE", "The size of a file or object, for EAFEL.", "entity_bytes")
@click.option(
    "--cycle",
    default="groups",
    metavar="FORM",
    help="groups, or paper for the printed time between lazy rebuilds.",
)
@click.option("--best-length", is_flag=True, help="Try every codeword length of the same efficiency.")
@click.option("--sweep", metavar="OPTION=FROM:TO:POINTS", help=_SWEEP_HELP)
@click.option("--simulate", is_flag=True, help="Check the formula by simulation.")
@click.option("--lifetime", default="exponential", metavar="LAW", help="The simulated lifetimes.")
@click.option("--iterations", type=int, metavar="N", help="The losses to simulate; by default up to 2,000.")
@options.seed
@options.plot
@options.csv
@options.as_json
def durability_command(mttf: float | None, afr: float | None, csv: Path | None, **given: Any) -> None:
    """Work out how soon, and how much, a large system loses data.

    Example: entangle durability rs:13+3 --drives 64 --capacity 20TB --bandwidth 100MB/s --afr 1%
    """
    from analysis import durability

    with output.progress("Simulating") as progress:
        result = durability(mttf_hours=options.mttf_hours(mttf, afr), progress=progress, **given)
    if csv is not None:
        output.write_csv(csv, *_csv_table(result))
    for sentence in result.unused:
        output.warn(sentence)
    output.finish(result, lambda: _render(result))


def _rows(result: Durability) -> tuple[str, Sequence[tuple[str | float, PoolRisk, Simulation | None]]]:
    """Return the first column's name, and each row's entry there, its figures and its simulation."""
    if result.sweep:
        return result.sweep.option, [(point.value, point, point.simulation) for point in result.sweep.points]
    if result.best_length:
        return "length", [(row.length, row, None) for row in result.best_length.lengths]
    return "code", [(result.code, result, result.simulation)]


def _csv_table(result: Durability) -> tuple[list[str], list[list[object]]]:
    first, rows = _rows(result)
    simulated = any(run for _, _, run in rows)
    headers = [first, *_FIGURES, *(f"log10_{name}" for name in _FIGURES), "load", "warnings"]
    run_headers = ["simulated_mttdl_hours", "simulated_low", "simulated_high"] if simulated else []
    headers += [*run_headers, "loss_probability", "nines", "bound"]
    return headers, [
        [
            label,
            *(getattr(source, name) for source in (row, row.log10) for name in _FIGURES),
            row.load,
            " ".join(row.warnings),
            *([run.mttdl_hours, *run.interval] if run else ["" for _ in run_headers]),
            row.loss_probability,
            row.nines,
            row.bound,
        ]
        for label, row, run in rows
    ]


def _power(log10: float) -> str:
    """Write 10^log10 to four figures, even where no float holds it."""
    if -3 <= log10 < 3.9999:
        return f"{10**log10:.4g}"
    mantissa, carry = f"{10 ** (log10 % 1):.3e}".split("e")
    return f"{mantissa}e{math.floor(log10) + int(carry):+03d}"


def _figure(row: PoolRisk, name: str) -> str:
    """Write one of the `_FIGURES`, marked if it is a bound. The size of a loss is a ratio of two bounds."""
    mark = {"mttdl_hours": ">= ", "loss_bytes": ""}.get(name, "<= ") if row.bound else ""
    return mark + _power(getattr(row.log10, name))


def _render(result: Durability) -> None:
    from analysis.risk.direct_path import WARNINGS

    groups = result.drives // result.spread
    output.say(
        f"{result.code} on {result.drives:,} drives, in {count(groups, 'group')} of "
        f"{result.spread:,}, holding {result.user_bytes / 1e12:,.6g} TB of data\n"
    )
    rows = _rows(result)[1]
    if result.sweep or result.best_length:
        _render_table(result)
    else:
        _render_figures(result)
    if result.simulation:
        _render_simulation(result.simulation)
    if any(row.bound for _, row, _ in rows):
        output.say(
            "\n<= and >= mark bounds: there are too many fatal sets or states to count, or loss is too rare."
        )
    output.say("\nAssumptions:")
    for sentence in result.assumptions:
        output.say(textwrap.fill(sentence, 100, initial_indent="  ", subsequent_indent="    "))
    for name, text in WARNINGS.items():
        if any(name in row.warnings for _, row, _ in rows):
            output.warn(f"{name}: {text}")


def _render_figures(result: Durability) -> None:
    years = _power(result.log10.mttdl_hours - math.log10(HOURS_PER_YEAR))
    nines = f"{'>= ' if result.bound else ''}{show_nines(result.nines, result.bound)}"
    load = "the formula is good below 0.01"
    if result.model != "direct-path":
        load = "these figures are exact" if result.exact else f"these figures are the {result.model} model's"
    for name, value, meaning in (
        ("nines", nines, f"against any loss within {result.years:g} years"),
        ("MTTDL", f"{_figure(result, 'mttdl_hours')} h", f"the mean time to a loss: {years} years"),
        ("EAFDL", _figure(result, "eafdl"), "the share of the data lost in a year"),
        ("EAFEL", _figure(result, "eafel"), "the share of the entities lost in a year"),
        ("P_DL", _figure(result, "p_dl"), "the chance that a rebuild ends in a loss"),
        ("loss", f"{_figure(result, 'loss_bytes')} B", "the mean size of a loss"),
        ("load", f"{result.load:.2g}", f"further failures in a rebuild; {load}"),
    ):
        output.say(f"{name:7}{value:{17 if result.bound else 14}} {meaning}")


def _render_table(result: Durability) -> None:
    first, rows = _rows(result)
    runs = [run for _, _, run in rows if run]
    if result.sweep and result.sweep.unit:
        first += f" ({result.sweep.unit})"
    headers = [first, "nines", "MTTDL (h)", "EAFDL", "EAFEL", "P_DL", "loss (B)", "load"]
    if runs:
        headers.append("simulated/formula (95%)")
    lines = [
        [
            label if isinstance(label, int) else f"{label:.6g}",
            f"{'>= ' if row.bound else ''}{show_nines(row.nines, row.bound)}",
            *(_figure(row, name) for name in _FIGURES),
            f"{row.load:.2g}",
            *([_ratio(run) if run else "too rare"] if runs else []),
            " ".join(row.warnings),
        ]
        for label, row, run in rows
    ]
    output.table([*headers, "warnings"], lines)
    if runs:
        output.say(f"\nSimulated with {runs[0].lifetime} lifetimes, seed {runs[0].seed}.")
    if result.best_length:
        _render_best(result.best_length)


def _render_best(best: BestLength) -> None:
    from analysis.risk.pool import MAX_RS_WIDTH

    specs = {row.length: row.code for row in best.lengths}
    output.say(f"\nBest length for MTTDL: {best.mttdl} ({specs[best.mttdl]})")
    output.say(f"Best length for EAFDL: {best.eafdl} ({specs[best.eafdl]})")
    if max(best.mttdl, best.eafdl) > MAX_RS_WIDTH:
        output.say(f"An array's Reed-Solomon code has at most {MAX_RS_WIDTH} drives.")


def _ratio(run: Simulation) -> str:
    low, high = (run.ratio * bound / run.mttdl_hours for bound in run.interval)
    return f"{run.ratio:.3g} ({low:.3g} to {high:.3g})"


def _render_simulation(run: Simulation) -> None:
    output.say(f"\nSimulated: {run.iterations:,} losses, {run.lifetime} lifetimes, seed {run.seed}")
    output.say(f"MTTDL  {run.mttdl_hours:.4g} h (95%: {run.interval[0]:.4g} to {run.interval[1]:.4g})")
    output.say(f"P_DL   {run.p_dl:.4g}")
    if not math.isnan(run.loss_bytes):
        output.say(f"EAFDL  {run.eafdl:.4g}\nloss   {run.loss_bytes:.4g} B")
    verdict = "they agree" if run.agree else f"the formula is too {'low' if run.ratio > 1 else 'high'}"
    output.say(f"The simulated MTTDL is {_ratio(run)} times the formula's: {verdict}.")
