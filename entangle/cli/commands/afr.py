"""`entangle afr`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from entangle.cli import options, output

if TYPE_CHECKING:
    from analysis.field_data import FailureRates, ModelRate


def _percent(rate: float) -> str:
    return f"{rate:.2%}" if rate == 0 or rate >= 0.001 else f"{100 * rate:.2g}%"


def _render(result: FailureRates) -> None:
    named: list[tuple[str, ModelRate | FailureRates]] = [(rate.model, rate) for rate in result.models]
    named.append(("all models", result))
    output.table(
        ("model", "drive-days", "failures", "AFR", "95% low", "95% high"),
        (
            (name, f"{rate.drive_days:,}", f"{rate.failures:,}", *map(_percent, (rate.afr, *rate.interval)))
            for name, rate in named
        ),
    )
    output.say("\nPass a rate to plan, reliability or status as --afr. With few failures, take the high one.")


@click.command()
@click.argument(
    "files",
    type=click.Path(path_type=Path),
    nargs=-1,
    required=True,
    metavar="FILE...",
    help="CSV files, ZIPs or folders.",
)
@options.csv
@options.as_json
def afr_command(files: tuple[Path, ...], csv: Path | None) -> None:
    """Measure drive models' failure rates from Backblaze Drive Stats.

    The annualized failure rate (AFR) is failures per drive-year, with an exact Poisson interval.

    Example: entangle afr data_Q1_2024.zip data_Q2_2024.zip
    """
    from analysis.field_data import afr

    with output.progress("Reading", in_bytes=True) as progress:
        result = afr(files, progress=progress)
    for warning in (*result.warnings, *result.skipped):
        output.warn(str(warning))
    output.write_csv(
        csv,
        ("model", "drive_days", "failures", "afr", "afr_low", "afr_high"),
        ((rate.model, rate.drive_days, rate.failures, rate.afr, *rate.interval) for rate in result.models),
    )
    output.finish(result, lambda: _render(result))
