"""`entangle inject`."""

from typing import Annotated, Literal

import typer

import entangle
from entangle.cli import output
from entangle.cli.options import ArrayPath, Json, Seed
from entangle.text import count


def command(
    array: ArrayPath,
    fault: Annotated[
        Literal["fail", "corrupt"],
        typer.Argument(
            metavar="fail|corrupt", case_sensitive=False, help="Erase the drives, or spoil blocks on them."
        ),
    ],
    drives: Annotated[list[str], typer.Argument(metavar="DRIVE...", help="Names such as D1 or P2.")],
    blocks: Annotated[
        int, typer.Option("--blocks", metavar="N", help="Blocks to corrupt on each drive.")
    ] = 1,
    seed: Seed = None,
    force: Annotated[bool, typer.Option("--force", help="Harm real drives too.")] = False,
    as_json: Json = False,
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
