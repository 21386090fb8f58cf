"""`entangle reliability`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import codes
from analysis import quantities
from analysis.errors import AnalysisError
from analysis.runs import choose_seed
from analysis.sweeps import DRIVE_OPTIONS, read_axis, sweep
from entangle.cli import options, output
from entangle.cli.roles import roles_line
from entangle.text import plain

if TYPE_CHECKING:
    from analysis.code_rating.result import Reliability

_COLUMNS = (
    "code",
    "model",
    "mttf_hours",
    "mttr_hours",
    "years",
    "mttdl_hours",
    "loss_probability",
    "nines",
    "bound",
)
_LATER_COLUMNS = ("eafdl", "exact", "afr", "overhead")
_CAUSES_SHOWN, _LEAST_SHARE = 6, 0.0005


@click.command()
@click.argument("specs", nargs=-1, required=True, metavar="CODE...", help="Codes, such as closed:10 rs:10+4.")
@click.option("--mttr", metavar="TIME[,TIME...]", help="Mean times to repair a drive.")
@click.option("--afr", metavar="RATE[,RATE...]", help="Failures per drive-year, such as 2%.")
@options.quantity("--mttf", "TIME", "A drive's mean time to failure.", "mttf_hours")
@options.years
@options.hardware
@options.quantity("--capacity", "SIZE", "The bytes on each drive.", "capacity_bytes")
@options.quantity(
    "--bandwidth", "SPEED", "A drive's speed, in place of --mttr.", "bandwidth_bytes_per_second"
)
@options.quantity("--network", "SPEED", "What all repairs' reads share.", "network_bytes_per_second")
@options.quantity("--detect", "TIME", "The time before a repair starts.", "detect_hours")
@click.option("--sweep", "swept", metavar="OPTION=FROM:TO:POINTS", help="Vary one numeric option.")
@options.quantity("--bit-error", "P", "Unreadable bits for each bit read, such as 1e-15.")
@click.option(
    "--model",
    default="auto",
    metavar="NAME",
    help="auto, lumped, exact, five-state, published or simulation.",
)
@click.option(
    "--lifetime",
    default="exponential",
    metavar="LAW",
    help="exponential, or weibull:SHAPE, which is simulated.",
)
@click.option(
    "--repair-time",
    default="exponential",
    metavar="LAW",
    help="Also fixed or gamma:SHAPE, which are simulated.",
)
@options.seed
@options.plot
@options.csv
@options.as_json
def reliability_command(
    specs: tuple[str, ...], swept: str | None, plot: Path | None, csv: Path | None, **given: Any
) -> None:
    """Give each code's probability of losing data, in nines, for one or more rates and repair times.

    With --capacity and --bandwidth in place of --mttr, a repair takes as long as the code's reads make it.
    With --hardware the rates may be left out; those that are given override the file's defaults.

    Example: entangle reliability mirror:10 closed:10 --afr 2% --mttr 12h,2d,7d
    """
    from analysis.code_rating.plots import plot_reliability
    from analysis.code_rating.reliability import reliability

    inputs, varied = _inputs(given, swept)
    with output.progress("Solving") as progress:
        is_single = len(specs) == 1 and not varied  # Then the progress is that of its simulation.
        rate = partial(reliability, progress=progress) if is_single else reliability
        table = sweep(rate, code=list(map(codes.parse, specs)), **inputs, progress=progress)
    results = list(table.results)
    more = [*_LATER_COLUMNS, *(name for name in varied if name not in (*_COLUMNS, *_LATER_COLUMNS))]
    rows = (
        [*map(row.get, _COLUMNS), *(row.interval or ("", "")), *map(row.get, more), *row.nines_range]
        for row in table
    )
    output.write_csv(
        csv, [*_COLUMNS, "interval_low", "interval_high", *more, "nines_low", "nines_high"], rows
    )
    for warning in dict.fromkeys(warning for result in results for warning in result.warnings):
        output.warn(plain(warning))
    if given["seed"] is not None and results[0].seed is None:
        output.warn("the seed changes nothing, as only the simulation model is random")
    others = [name for name in varied if name != "mttr_hours"]
    if plot is not None and others:
        table.plot(plot, x=varied[-1])
    elif plot is not None:
        plot_reliability(results, plot)
    output.finish({"results": results}, lambda: _render(results, others))


def _inputs(given: dict[str, Any], swept: str | None) -> tuple[dict[str, Any], list[str]]:
    """Return the arguments of the sweep, and the names of those that vary. That of --sweep is last."""
    from analysis.hardware import Hardware

    inputs: dict[str, Any] = given | {"model": given["model"].lower(), "seed": choose_seed(given["seed"])}
    arguments = DRIVE_OPTIONS | {"mttr": "mttr_hours"}
    for option, read in (("mttr", quantities.hours), ("afr", quantities.fraction)):
        text = inputs.pop(option)
        inputs[arguments[option]] = None if text is None else list(map(read, text.split(",")))
    if swept is not None:
        option, values, _ = read_axis(swept, arguments)
        if option in ("afr", "mttf"):  # The sweep replaces the rate, whichever way it was given.
            inputs |= {"afr": None, "mttf_hours": None}
        del inputs[arguments[option]]
        inputs[arguments[option]] = values
    if inputs["hardware"] is not None:
        inputs["hardware"] = Hardware.read(inputs["hardware"])
    elif inputs["mttr_hours"] is None and inputs["bandwidth_bytes_per_second"] is None:
        raise AnalysisError(
            "give the time that a repair takes, as --mttr 48h; or --capacity and --bandwidth; "
            "or a --hardware file"
        )
    elif inputs["afr"] is None and inputs["mttf_hours"] is None:
        raise AnalysisError("give the drives' --mttf (such as 200000h) or their --afr (such as 2%)")
    return inputs, [name for name, value in inputs.items() if isinstance(value, list) and len(value) > 1]


def _row(result: Reliability, varied: list[str]) -> list[str]:
    at_least, at_most = (">= ", "<= ") if result.bound else ("", "")
    return [
        result.code,
        *(_input(result, name) for name in varied),
        f"{result.mttr_hours:.4g} h",
        f"{at_least}{result.mttdl_hours:.4g} h" if result.mttdl_hours < float("inf") else "-",
        f"{at_most}{result.loss_probability:.3e}",
        f"{at_least}{quantities.show_nines(result.nines, result.bound)}",
        "{}{:.1f} to {:.1f}".format(at_least, *result.nines_range),
        f"{at_most}{result.eafdl:.2e}" if result.eafdl <= 1 else "-",
        *([f"{result.interval[0]:.2e} to {result.interval[1]:.2e}"] if result.interval else []),
    ]


def _input(result: Reliability, name: str) -> str:
    return f"{100 * result.afr:.4g}%" if name == "afr" else f"{getattr(result, name):.4g}"


def _render(results: list[Reliability], varied: list[str]) -> None:
    first = results[0]
    years = "the years shown" if "years" in varied else f"{first.years:g} years"
    rate = f" at MTTF {first.mttf_hours:,.7g} h (AFR {100 * first.afr:.3g}%),"
    rate = "" if {"afr", "mttf_hours"} & {*varied} else rate
    models = " and ".join(dict.fromkeys(result.model for result in results))
    seed = "" if first.seed is None else f", seed {first.seed}"
    output.say(f"Loss within {years},{rate} by the {models} model{seed}:\n")
    headers = ["code", *varied, "MTTR", "MTTDL", "loss probability", "nines", "range", "EAFDL"]
    if first.interval:
        headers.append("95% interval")
    output.table(headers, (_row(result, varied) for result in results))
    if any(result.bound for result in results):
        output.say(
            "\n<= and >= mark bounds: there are too many fatal sets or states to count, or loss is too rare."
        )
    output.say("\nThe range has the nines at 2.6 times, and at 0.12 times, every failure rate.")
    output.say("EAFDL is the share of the data that is expected to be lost in a year.")
    if varied:  # The rest would be said for each row. Each code's first stands for it.
        results = list({result.code: result for result in reversed(results)}.values())[::-1]
        output.say("What follows is for each code's first row; --json has it for all.")
    _render_causes(results)
    for result in results:
        if line := roles_line(result.roles):
            output.say(f"\nRoles in {_name(result, results)}: {line}")
    # Another code has other roles, so an assumption that does not hold for all is given with its code.
    assumed: dict[str, dict[str, None]] = {}
    for result in results:
        for line in result.assumptions:
            assumed.setdefault(line, {})[result.code] = None
    output.say("\nAssumptions:")
    for line, specs in assumed.items():
        which = "" if len(specs) == len({result.code for result in results}) else f"{', '.join(specs)}: "
        output.say(f"  {which}{plain(line)}")


def _name(result: Reliability, results: list[Reliability]) -> str:
    several_times = len({each.mttr_hours for each in results}) > 1
    return f"{result.code} at {result.mttr_hours:g} h" if several_times else result.code


def _render_causes(results: list[Reliability]) -> None:
    from analysis.risk.measures import DRIVES

    if all(each.cause == DRIVES for result in results for each in result.causes):
        return
    output.say("\nCauses of loss:")
    for result in results:
        shown = [each for each in result.causes if each.share >= _LEAST_SHARE][:_CAUSES_SHOWN]
        shares = [f"{plain(each.cause)} {each.share:.1%}" for each in shown]
        if (rest := 1 - sum(each.share for each in shown)) >= _LEAST_SHARE and shown:
            shares.append(f"others {rest:.1%}")
        output.say(f"  {_name(result, results)}: {', '.join(shares) or 'none'}")
