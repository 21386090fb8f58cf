"""`entangle simulate`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from entangle.cli import options, output

if TYPE_CHECKING:
    from analysis.datacenter import Simulation

_RUN_OPTIONS = ("afr", "iterations", "relative_error", "rare", "seed", "jobs", "scheduler")
_CSV_FIELDS = ("code", "racks_per_stripe", "seed", "iterations", "nomdl", "blocked_ratio", "pdl")


def _render(result: Simulation, rare: bool) -> None:
    low, high = result.pdl_interval
    if result.pdl is None:
        loss, magnitude = f"below {high:.3g} (95% bound; no loss seen)", "unknown"
    else:
        error = "" if result.relative_error is None else f"; relative error {result.relative_error:.1%}"
        loss, magnitude = f"{result.pdl:.3g} (95%: {low:.3g} to {high:.3g}{error})", f"{result.nomdl:.3g}"
    share = "" if result.single_chunk_share is None else f" ({result.single_chunk_share:.2%} of repairs)"
    output.say(
        f"{result.code}: {result.stripes:,} stripes on {result.disks:,} disks, "
        f"racks per stripe: {result.racks_per_stripe}"
    )
    for name, value in (
        ("probability of data loss (PDL)", loss),
        ("share of chunks lost (NOMDL)", magnitude),
        ("blocked ratio", f"{result.blocked_ratio:.3g}"),
        ("cross-rack repair traffic", f"{result.repair_traffic:.4g}× a lone failed chunk{share}"),
        (
            "iterations",
            f"{result.iterations:,} ({'forced ' if rare else ''}losses: {result.losses:,})",
        ),
        ("seed", result.seed),
    ):
        output.say(f"  {name:<32}{value}")


@click.command()
@click.argument(
    "file",
    type=click.Path(path_type=Path),
    required=False,
    metavar="[SCENARIO.toml]",
    help="Overrides the published scenario.",
)
@click.option("--code", metavar="SPEC", help="The code (default rs:6+3).")
@click.option(
    "--racks-per-stripe", type=int, metavar="R", help="Racks that a stripe spans (default: one a chunk)."
)
@click.option("--repair", metavar="conventional|drc", help="drc combines chunks inside each rack first.")
@options.quantity(
    "--network", "SPEED", "Cross-rack bandwidth (default 125MiB/s).", "network_bytes_per_second"
)
@options.afr
@click.option("--transient", is_flag=True, help="Add transient failures of nodes and racks.")
@click.option("--outages", is_flag=True, help="Add power outages, which kill nodes.")
@click.option(
    "--trace", type=click.Path(path_type=Path), metavar="FILE", help="Replay LANL node failure records."
)
@click.option("--system", type=int, metavar="ID", help="The system's number in the trace.")
@click.option("--compat", metavar="simedc", help="Keep SimEDC's quirks, as the published numbers do.")
@click.option("--iterations", type=int, metavar="N", help="Run exactly this many.")
@options.quantity("--relative-error", "P", "Run until the PDL has this (default 20%).")
@click.option("--rare", is_flag=True, help="Estimate losses too rare to see, by importance sampling.")
@click.option("--jobs", type=int, metavar="N", help="Local cores to use (default: all).")
@click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster.")
@options.seed
@options.csv
@options.as_json
def simulate_command(file: Path | None, csv: Path | None, **choices: Any) -> None:
    """Simulate failures and repairs in a data center's racks.

    By default it has 32 racks of 32 nodes with one 1 TiB disk each, and runs for ten years. A scenario
    file overrides that, and options override the file.

    Example: entangle simulate --code rs:10+4 --racks-per-stripe 7 --rare
    """
    from analysis.datacenter import Scenario, simulate

    run = {name: choices.pop(name) for name in _RUN_OPTIONS}
    given = {name: value for name, value in choices.items() if value is not None and value is not False}
    scenario = replace(Scenario() if file is None else Scenario.read(file), **given)
    with output.progress("Simulating") as progress:
        result = simulate(scenario, progress=progress, **run)
    for warning in result.warnings:
        output.warn(warning)
    row = [*(getattr(result, name) for name in _CSV_FIELDS), *result.pdl_interval, result.relative_error]
    output.write_csv(csv, [*_CSV_FIELDS, "pdl_low", "pdl_high", "relative_error"], [row])
    output.finish(result, lambda: _render(result, run["rare"]))
