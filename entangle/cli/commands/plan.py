"""`entangle plan`."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from analysis import quantities
from entangle.cli import options, output

if TYPE_CHECKING:
    from analysis.search.systems import Plan
    from analysis.search.systems.rating import Option

_COLUMNS = ("code", "placement", "drives", "arrays", "overhead", "repair_reads", "nines", "model", "command")


@click.command()
@options.quantity("--data", "SIZE", "The data to store.", "data_bytes", required=True)
@options.quantity("--capacity", "SIZE", "The bytes to store on each drive.", "capacity_bytes", required=True)
@click.option(
    "--nines",
    type=float,
    required=True,
    metavar="X",
    help="The target: 6 allows a chance of 1e-6 of any loss at all.",
)
@options.mttf
@options.afr
@options.years
@options.quantity(
    "--bandwidth", "SPEED", "One drive's rebuild rate.", "bandwidth_bytes_per_second", default="100MB/s"
)
@options.quantity("--network", "SPEED", "A rebuild's network cap.", "network_bytes_per_second")
@options.quantity("--detect", "TIME", "The time before a repair starts.", "detect_hours", default="0h")
@options.sector_error
@options.bit_error
@click.option("--max-width", type=int, default=32, metavar="N", help="The most drives in a stripe.")
@options.plot
@options.csv
@options.as_json
def plan_command(mttf: float | None, afr: float | None, csv: Path | None, **given: Any) -> None:
    """Find the cheapest code and placement that keep data safe enough.

    Example: entangle plan --data 2PB --capacity 20TB --nines 6 --afr 1.5%
    """
    from analysis import plan

    with output.progress("Searching") as progress:
        result = plan(mttf_hours=options.mttf_hours(mttf, afr), progress=progress, **given)
    rows = ([*(getattr(row, name) for name in _COLUMNS), " ".join(row.warnings)] for row in result.options)
    output.write_csv(csv, [*_COLUMNS, "warnings"], rows)
    best = result.choice
    missed = (
        f"no design reaches {result.target_nines:g} nines; the best is {best.code}, {best.placement}, with "
        f"{_floor(best.nines)}. Allow wider codes, rebuild faster, or ask for fewer nines"
    )
    output.finish(result, lambda: _render(result), error=None if result.reached else missed)


def _floor(nines: float) -> str:
    """Round down, so that a design which falls short never shows the target."""
    return quantities.show_nines(nines, at_least=True)


def _table(title: str, rows: Sequence[Option]) -> None:
    output.say(f"\n{title}")
    notes = "notes" if any(row.warnings for row in rows) else ""
    output.table(
        ["code", "placement", "model", "drives", "overhead", "repair reads", "nines", notes],
        (
            [
                row.code,
                row.placement,
                row.model,
                f"{row.drives:,}",
                f"{row.overhead:.2f}x",
                row.repair_reads,
                _floor(row.nines),
                " ".join(row.warnings),
            ]
            for row in rows
        ),
        left=3,
    )


def _render(result: Plan) -> None:
    given = result.assumptions
    afr = quantities.HOURS_PER_YEAR / given.mttf_hours
    output.say(
        f"Nines are for any loss in {given.years:g} years, at an AFR of "
        f"{100 * afr:.4g}% and {result.rebuild_hours:.3g} h to fill a drive."
    )
    reaching = f"The cheapest of each kind with {result.target_nines:g} nines:"
    _table(reaching if result.reached else "The best design:", result.options)
    if result.short:
        _table("The best of each other kind:", result.short)
    for note in _notes(result):
        output.say("\n" + textwrap.fill(note, 100, break_on_hyphens=False))
    _recipe("Choice" if result.reached else "Best", result.choice)


def _recipe(title: str, option: Option) -> None:
    arrays = f"as {option.arrays:,} arrays, each made with" if option.arrays > 1 else "made with"
    output.say(f"\n{title}: {option.code} on {option.drives:,} drives, {arrays}\n  {option.command}")


def _notes(result: Plan) -> Iterator[str]:
    from analysis.risk.direct_path import WARNINGS
    from analysis.search.systems.rating import BOUND

    meanings = WARNINGS | {
        BOUND: "the design is too wide to be rated exactly, and has at least these nines",
    }
    for name, meaning in meanings.items():
        if any(name in row.warnings for row in (*result.options, *result.short)):
            yield f"{name}: {meaning}."
    if not result.assumptions.sector_error:
        yield "Sector errors are left out, and can cost several nines: try --bit-error 1e-15."
    if result.choice.placement == "declustered":
        yield "Keep a drive's worth of space free in each pool, for `retire` to use when a drive dies."
