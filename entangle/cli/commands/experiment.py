"""`entangle experiment`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from analysis import quantities
from entangle.cli import options, output
from entangle.text import count, plain

if TYPE_CHECKING:
    from entangle.lab.experiments.result import Experiment, Outcome

_COLUMNS = (
    "code failures trials lost predicted_lost mispredicted lost_share read_bytes reads_per_block wrong_bytes "
    "data_bytes predicted_probability name lost_at_hours predicted_lost_at_hours unavailable_hours "
    "cross_domain_reads_per_block"
).split()


def _sizes(text: str) -> range:
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", text)
    sizes = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
    if not sizes:
        raise ValueError(f"{text!r} is neither a number nor a rising range such as 2-5")
    return sizes


@click.command()
@click.argument("specs", nargs=-1, required=True, metavar="CODE...", help="Codes, such as closed:5 mirror:5.")
@click.option(
    "--fault",
    type=click.Choice(["fail", "corrupt"], case_sensitive=False),
    default="fail",
    help="A corrupt drive answers, but with wrong bytes.",
)
@click.option("--failures", type=_sizes, metavar="F|FROM-TO", help="Drives at fault at once; by default 1-4.")
@click.option("--set", "sets", multiple=True, metavar="D1+P1", help="Try these drives or domains together.")
@click.option(
    "--bad-blocks", type=int, default=0, metavar="N", help="Also spoil N blocks among the survivors."
)
@click.option("--during-rebuild", is_flag=True, help="Fail one more drive halfway through the rebuild.")
@click.option(
    "--trials", type=int, metavar="N", help="Random sets or histories for each row; by default 200."
)
@click.option("--exhaustive", is_flag=True, help="Try every set of drives.")
@click.option("--source", metavar="PATH", help="Store this file or folder, not random bytes.")
@click.option("--hardware", metavar="FILE", help="Fail each of its domains; with --years, use its rates.")
@click.option(
    "--repair",
    type=click.Choice(["conventional", "drc"], case_sensitive=False),
    default="conventional",
    help="With drc, each other domain sends one partial sum.",
)
@click.option("--timeline", metavar="FILE", help="Replay a CSV file with the columns hours, event and drive.")
@click.option(
    "--years", type=quantities.years, metavar="Y", help="Draw histories of failures and repairs this long."
)
@options.quantity("--mttf", "TIME", "A drive's mean time to failure.", "mttf_hours")
@options.afr
@options.quantity("--mttr", "TIME", "The mean time to repair a drive.", "mttr_hours")
@options.seed
@options.plot
@options.csv
@options.as_json
def experiment_command(specs: tuple[str, ...], csv: Path | None, **others: Any) -> None:
    """Store data in memory, break drives, read and rebuild, and compare the losses with the prediction.

    Example: entangle experiment mirror:5 closed:5 rs:5+5 --failures 2-4 --exhaustive --plot losses.png
    """
    from entangle.lab.experiments.experiment import experiment
    from entangle.lab.experiments.result import as_predicted

    with output.progress("Trials") as progress:
        result = experiment(specs, progress=progress, **others)
    rows = ([*(getattr(row, column) for column in _COLUMNS), *row.interval] for row in result.results)
    output.write_csv(csv, [*_COLUMNS, "interval_low", "interval_high"], rows)
    error = None
    if not as_predicted(result.results):
        error = "some trials did not go as predicted, or gave wrong bytes"
    elif not result.agree:
        error = "the share of histories lost is over four standard errors from the exact chain's"
    output.finish(result, lambda: _render(result), error)


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.3g}%"


def _hours(hours: float | None) -> str:
    return "never" if hours is None else f"{hours:,.10g} h"


def _cells(row: Outcome, result: Experiment) -> dict[str, object]:
    """Return a row of the table, by column."""
    harm: dict[str, object] = {"data lost": _percent(row.lost_share), "wrong bytes": f"{row.wrong_bytes:,}"}
    if result.kind == "timeline":
        times = {
            "lost at": row.lost_at_hours,
            "predicted": row.predicted_lost_at_hours,
            "unavailable": row.unavailable_hours,
        }
        return {"code": row.code, **{name: _hours(hours) for name, hours in times.items()}, **harm}
    low, high = row.interval
    cells: dict[str, object] = {
        "code": row.code,
        "failures": row.name or f"{row.failures:,}",
        "trials": f"{row.trials:,}",
        "lost": f"{row.lost:,}",
        "observed": _percent(row.lost / row.trials),
    }
    if any(other.interval[0] < other.interval[1] for other in result.results):
        cells["95% interval"] = f"{100 * low:.3g}-{_percent(high)}" if low < high else "-"
    cells |= {"predicted": _percent(row.predicted_probability)} | harm
    if result.kind == "sets":
        cells["rebuild reads"] = quantities.show_size(row.read_bytes) if row.read_bytes else "-"
        cells["per block"] = f"{row.reads_per_block:.1f}" if row.read_bytes else "-"
    if any(other.cross_domain_reads_per_block is not None for other in result.results):
        crossing = row.cross_domain_reads_per_block
        cells["cross-domain"] = "-" if crossing is None else f"{crossing:.1f}"
    return cells


def _summary(result: Experiment) -> str:
    if result.kind == "timeline":
        return f"The last event is at {_hours(result.hours)}. The data was read after each one."
    if result.kind == "lifetimes":
        years = (result.hours or 0) / quantities.HOURS_PER_YEAR
        return f"Each trial is a {years:g}-year history, predicted by the exact chain. Seed {result.seed}."
    if all(row.name for row in result.results):
        sets = "Each named set was"
    else:
        sets = "Every set of drives was" if result.exhaustive else "Random sets of drives were"
    harm = "failed" if result.fault == "fail" else "corrupted"
    if result.bad_blocks:
        harm += f", with {count(result.bad_blocks, 'bad block')} among the survivors"
    if result.during_rebuild:
        harm += ", and one more drive failed halfway through the rebuild"
    if result.repair == "drc":
        harm += "; rebuilds sent partial sums between domains"
    size = quantities.show_size(min(row.data_bytes for row in result.results))
    return f"{sets} {harm}. The data is {size}. Seed {result.seed}."


def _render(result: Experiment) -> None:
    rows = [_cells(row, result) for row in result.results]
    output.table(list(rows[0]), (list(row.values()) for row in rows))
    output.say(f"\n{_summary(result)}")
    for note in result.notes:
        output.say(plain(note))
    if result.agree:
        output.say(f"Each {'event' if result.kind == 'timeline' else 'trial'} went as predicted.")
