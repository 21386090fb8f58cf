"""`entangle reliability`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import codes
from analysis import quantities
from analysis.errors import AnalysisError
from analysis.runs import choose_seed
from entangle.cli import options, output
from entangle.cli.roles import roles_line
from entangle.text import plain

if TYPE_CHECKING:
    from analysis.code_rating.result import Reliability

_COLUMNS = [
    "code",
    "model",
    "mttf_hours",
    "mttr_hours",
    "years",
    "mttdl_hours",
    "loss_probability",
    "nines",
    "bound",
]
_CAUSES_SHOWN, _LEAST_SHARE = 6, 0.0005


@click.command()
@click.argument("specs", nargs=-1, required=True, metavar="CODE...", help="Codes, such as closed:10 rs:10+4.")
@click.option("--mttr", metavar="TIME[,TIME...]", help="Mean times to repair a drive.")
@options.mttf
@options.afr
@options.years
@options.hardware
@options.quantity("--capacity", "SIZE", "The bytes on each drive, for sector errors.", "capacity_bytes")
@options.quantity("--bit-error", "P", "Unreadable bits for each bit read, such as 1e-15.")
@click.option(
    "--model",
    default="auto",
    metavar="NAME",
    help="auto, lumped, exact, five-state, published or simulation.",
)
@click.option(
    "--lifetime", default="exponential", metavar="LAW", help="For a simulation: exponential or weibull:SHAPE."
)
@click.option(
    "--repair-time", default="exponential", metavar="LAW", help="For a simulation: also fixed or gamma:SHAPE."
)
@options.seed
@options.plot
@options.csv
@options.as_json
def reliability_command(
    specs: tuple[str, ...],
    mttr: str | None,
    mttf: float | None,
    afr: float | None,
    hardware: Path | None,
    model: str,
    seed: int | None,
    plot: Path | None,
    csv: Path | None,
    **given: Any,
) -> None:
    """Give each code's probability of losing data, in nines, for one or more repair times.

    With --hardware the rates may be left out; those that are given override the file's defaults.

    Example: entangle reliability mirror:10 closed:10 --afr 2% --mttr 12h,2d,7d
    """
    from analysis.code_rating.plots import plot_reliability
    from analysis.code_rating.reliability import reliability
    from analysis.hardware import Hardware

    if mttr is None and hardware is None:
        raise AnalysisError("give the time that a repair takes, as --mttr 48h, or a --hardware file")
    described, seed = None if hardware is None else Hardware.read(hardware), choose_seed(seed)
    mttf_hours = None if described and mttf is None and afr is None else options.mttf_hours(mttf, afr)
    times = [None] if mttr is None else list(map(quantities.hours, mttr.split(",")))
    cases = [(codes.parse(spec), time) for spec in specs for time in times]
    results: list[Reliability] = []
    with output.progress("Solving") as progress:
        for code, mttr_hours in cases:
            result = reliability(
                code,
                mttf_hours=mttf_hours,
                mttr_hours=mttr_hours,
                model=model.lower(),
                hardware=described,
                **given,
                seed=seed,
                progress=lambda done, total: progress(
                    100 * len(results) + 100 * done // total, 100 * len(cases)
                ),
            )
            results.append(result)
            progress(100 * len(results), 100 * len(cases))
    rows = (
        [*(getattr(r, name) for name in _COLUMNS), *(r.interval or ("", "")), r.eafdl, r.exact]
        for r in results
    )
    output.write_csv(csv, [*_COLUMNS, "interval_low", "interval_high", "eafdl", "exact"], rows)
    for warning in dict.fromkeys(warning for result in results for warning in result.warnings):
        output.warn(plain(warning))
    if plot is not None:
        plot_reliability(results, plot)
    output.finish({"results": results}, lambda: _render(results))


def _row(result: Reliability) -> list[str]:
    at_least, at_most = (">= ", "<= ") if result.bound else ("", "")
    return [
        result.code,
        f"{result.mttr_hours:g} h",
        f"{at_least}{result.mttdl_hours:.4g} h" if result.mttdl_hours < float("inf") else "-",
        f"{at_most}{result.loss_probability:.3e}",
        f"{at_least}{quantities.show_nines(result.nines, result.bound)}",
        f"{at_most}{result.eafdl:.2e}" if result.eafdl <= 1 else "-",
        *([f"{result.interval[0]:.2e} to {result.interval[1]:.2e}"] if result.interval else []),
    ]


def _render(results: list[Reliability]) -> None:
    first = results[0]
    afr = 100 * quantities.HOURS_PER_YEAR / first.mttf_hours
    models = " and ".join(dict.fromkeys(result.model for result in results))
    seed = "" if first.seed is None else f", seed {first.seed}"
    output.say(
        f"Loss within {first.years:g} years, at MTTF {first.mttf_hours:,.7g} h (AFR {afr:.3g}%), "
        f"by the {models} model{seed}:\n"
    )
    headers = ["code", "MTTR", "MTTDL", "loss probability", "nines", "EAFDL"]
    if first.interval:
        headers.append("95% interval")
    output.table(headers, map(_row, results))
    if any(result.bound for result in results):
        output.say(
            "\n<= and >= mark bounds: there are too many fatal sets or states to count, or loss is too rare."
        )
    output.say("\nEAFDL is the share of the data that is expected to be lost in a year.")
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
