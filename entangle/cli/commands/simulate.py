"""`entangle simulate`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from entangle.cli import options, output

if TYPE_CHECKING:
    from analysis.datacenter import Simulation

_CSV_FIELDS = ("code", "racks_per_stripe", "seed", "iterations", "nomdl", "blocked_ratio", "pdl")


def _option(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help)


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
        ("iterations", f"{result.iterations:,} ({'forced ' * rare}losses: {result.losses:,})"),
        ("seed", result.seed),
    ):
        output.say(f"  {name:<32}{value}")


def command(
    file: Annotated[
        Path | None, typer.Argument(metavar="[SCENARIO.toml]", help="Overrides the published scenario.")
    ] = None,
    code: Annotated[str | None, _option("--code", "SPEC", "The code (default rs:6+3).")] = None,
    racks_per_stripe: Annotated[
        int | None, _option("--racks-per-stripe", "R", "Racks that a stripe spans (default: one a chunk).")
    ] = None,
    repair: Annotated[
        str | None, _option("--repair", "conventional|drc", "drc combines chunks inside each rack first.")
    ] = None,
    network: Annotated[
        float | None, options.quantity("--network", "SPEED", "Cross-rack bandwidth (default 125MiB/s).")
    ] = None,
    transient: Annotated[
        bool, typer.Option("--transient", help="Add transient failures of nodes and racks.")
    ] = False,
    outages: Annotated[bool, typer.Option("--outages", help="Add power outages, which kill nodes.")] = False,
    trace: Annotated[Path | None, _option("--trace", "FILE", "Replay LANL node failure records.")] = None,
    system: Annotated[int | None, _option("--system", "ID", "The system's number in the trace.")] = None,
    compat: Annotated[
        str | None, _option("--compat", "simedc", "Keep SimEDC's quirks, as the published numbers do.")
    ] = None,
    iterations: Annotated[int | None, _option("--iterations", "N", "Run exactly this many.")] = None,
    relative_error: Annotated[
        float | None, options.quantity("--relative-error", "P", "Run until the PDL has this (default 20%).")
    ] = None,
    rare: Annotated[
        bool, typer.Option("--rare", help="Estimate losses too rare to see, by importance sampling.")
    ] = False,
    jobs: Annotated[int | None, _option("--jobs", "N", "Local cores to use (default: all).")] = None,
    scheduler: Annotated[str | None, _option("--scheduler", "ADDRESS", "Run on a Dask cluster.")] = None,
    seed: options.Seed = None,
    csv: options.Csv = None,
    as_json: options.Json = False,
) -> None:
    """Simulate failures and repairs in a data center's racks.

    By default it has 32 racks of 32 nodes with one 1 TiB disk each, and runs for ten years. A scenario
    file overrides that, and options override the file.

    Example: entangle simulate --code rs:10+4 --racks-per-stripe 7 --rare
    """
    from dataclasses import replace

    from analysis.datacenter import Scenario, simulate

    given: dict[str, Any] = {
        "code": code,
        "racks_per_stripe": racks_per_stripe,
        "repair": repair,
        "network_bytes_per_second": network,
        "transient": transient or None,
        "outages": outages or None,
        "trace": trace,
        "system": system,
        "compat": compat,
    }
    base = Scenario() if file is None else Scenario.read(file)
    with output.progress("Simulating") as progress:
        result = simulate(
            replace(base, **{name: value for name, value in given.items() if value is not None}),
            iterations=iterations,
            relative_error=relative_error,
            rare=rare,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    for warning in result.warnings:
        output.warn(warning)
    row = [*(getattr(result, name) for name in _CSV_FIELDS), *result.pdl_interval, result.relative_error]
    output.write_csv(csv, [*_CSV_FIELDS, "pdl_low", "pdl_high", "relative_error"], [row])
    output.finish(result, as_json, lambda: _render(result, rare))
