"""`entangle inject`."""

from typing import Literal

import click

import entangle
from entangle.cli import options, output
from entangle.text import count


@click.command()
@options.array
@click.argument(
    "fault",
    type=click.Choice(["fail", "corrupt"], case_sensitive=False),
    metavar="fail|corrupt",
    help="Erase the drives, or spoil blocks on them.",
)
@click.argument("drives", nargs=-1, required=True, metavar="DRIVE...", help="Names such as D1 or P2.")
@click.option("--blocks", type=int, default=1, metavar="N", help="Blocks to corrupt on each drive.")
@options.seed
@click.option("--force", is_flag=True, help="Harm real drives too.")
@options.as_json
def command(
    array: str,
    fault: Literal["fail", "corrupt"],
    drives: tuple[str, ...],
    blocks: int,
    seed: int | None,
    force: bool,
    as_json: bool,
) -> None:
    """Break drives on purpose. This destroys what is on them.

    Example: entangle inject vault fail D1 P1
    """
    result = entangle.open(array).inject(fault, drives, blocks=blocks, seed=seed, force=force)
    spoilt = ", ".join(f"{count(number, 'block')} on {drive}" for drive, number in result.blocks.items())
    summary = (
        f"Failed {', '.join(result.drives)}."
        if fault == "fail"
        else f"Corrupted {spoilt} (seed {result.seed})."
    )
    output.finish(result, as_json, lambda: output.say(summary))
