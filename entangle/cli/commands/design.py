"""`entangle design`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from analysis import quantities
from entangle.cli import options, output
from entangle.cli.roles import roles_line
from entangle.commands import Commands
from entangle.text import plain, some

if TYPE_CHECKING:
    from analysis.search.xor_codes import Designs, RatedCode

_COLUMNS = ("code", "tolerates", "nines", "repair_reads", "found", "bound")
_COUNT = click.IntRange(min=1)


@click.command()
@click.option("--data", type=_COUNT, required=True, metavar="K", help="The number of data drives.")
@click.option("--parity", type=_COUNT, required=True, metavar="M", help="The number of parity drives.")
@click.option("--max-reads", type=_COUNT, metavar="R", help="The most drives that repairing one may read.")
@options.afr
@options.quantity("--mttf", "TIME", "A drive's mean time to failure.", "mttf_hours")
@options.quantity("--mttr", "TIME", "The mean time to repair a drive.", "mttr_hours")
@options.hardware
@options.seed
@options.plot
@options.csv
@options.as_json
def design_command(hardware: Path | None, csv: Path | None, **given: Any) -> None:
    """Search for the safest XOR code of a size, and compare it with the named families.

    Example: entangle design --data 6 --parity 6 --max-reads 2 --plot designs.png
    """
    from analysis import design

    with output.progress("Searching") as progress:
        result = design(hardware=hardware, progress=progress, **given)
    output.write_csv(csv, _COLUMNS, ([getattr(each, name) for name in _COLUMNS] for each in result.designs))
    output.finish(result, lambda: _render(result, hardware))


def _render(result: Designs, hardware: Path | None) -> None:
    finds = [each for each in (*result.designs, *result.over_limit) if each.found]
    names = {each.code: f"XOR code {number}" for number, each in enumerate(finds, 1)}
    for sentence in result.assumptions:
        output.say(plain(sentence))
    _table("The safest first:", result.designs, names)
    if result.over_limit:
        _table("With more reads than allowed:", result.over_limit, names)
    _render_limit(result.designs[0], names)
    if result.proven:
        output.say("\nThe search was exhaustive: no XOR code is safer than these without reading more.")
    else:
        output.say(f"\nThis was a local search, with seed {result.seed}: a safer XOR code may exist.")
    best = result.designs[0]
    for each in finds if best.found else (best, *finds):
        name = names.get(each.code, each.code)
        init = Commands("vault").init(each.code, None if hardware is None else str(hardware))
        output.say(f"\nTo use {name}:\n  {plain(init)}")
        if line := roles_line(each.roles):
            output.say(f"  Roles: {line}")
        for warning in each.warnings:
            output.say(f"  {plain(warning.replace(each.code, name))}.")


def _render_limit(best: RatedCode, names: dict[str, str]) -> None:
    """Say when the hardware sets the nines, which is why very different codes can have the same."""
    from analysis.risk.measures import DRIVES, SECTORS

    domains = [each for each in best.causes if each.cause not in (DRIVES, SECTORS)]
    if (share := sum(each.share for each in domains)) > 0.5:
        output.say(
            f"\nOf the risk with {names.get(best.code, best.code)}, {share:.0%} involves the loss of a "
            f"domain ({some([each.cause for each in domains])}). To lower it, spread the drives over more "
            "domains, or take enough parities to survive one more."
        )


def _table(title: str, designs: Sequence[RatedCode], names: dict[str, str]) -> None:
    output.say(f"\n{title}")
    rows = (
        (
            names.get(each.code, each.code),
            each.tolerates,
            each.repair_reads,
            f"{'≥ ' if each.bound else ''}{quantities.show_nines(each.nines, at_least=each.bound)}",
        )
        for each in designs
    )
    output.table(("code", "survives any", "repair reads", "nines"), rows, left=1)
