"""`entangle blocks`, which lists blocks, and `entangle inject`, which damages blocks or drives."""

from pathlib import Path
from typing import Any

import click
from msgspec.structs import astuple

import entangle
from entangle.cli import options, output
from entangle.cli.passphrases import open_unlocked
from entangle.text import count, some


@click.command()
@options.array
@click.argument("name", help="A stored file.")
@options.csv
@options.as_json
def blocks_command(array: str, name: str, csv: Path | None) -> None:
    """List where a file's data blocks lie, and the parities that protect them.

    Example: entangle blocks vault photos/cat.jpg
    """
    blocks = open_unlocked(array).blocks(name)
    headers = entangle.BlockInfo.__struct_fields__
    output.write_csv(csv, headers, map(astuple, blocks))
    output.finish({"blocks": blocks}, lambda: output.table(headers, map(astuple, blocks), left=3))


@click.command()
@options.array
@click.argument(
    "fault",
    type=click.Choice(["fail", "corrupt"], case_sensitive=False),
    metavar="fail|corrupt",
    help="Erase the drives, or spoil blocks on them.",
)
@click.argument("drives", nargs=-1, metavar="[DRIVE...]", help="Names such as D1 or P2.")
@click.option(
    "--blocks", type=int, default=1, metavar="N", help="Blocks to corrupt on each drive, or of the file."
)
@click.option("--file", metavar="NAME", help="Corrupt this file's blocks; with no DRIVE, its data blocks.")
@click.option(
    "--block", "addresses", multiple=True, metavar="ADDRESS", help="Corrupt this block, as `blocks` lists it."
)
@options.seed
@click.option("--force", is_flag=True, help="Harm real drives too.")
@options.as_json
def inject_command(array: str, **choices: Any) -> None:
    """Break drives or blocks on purpose. This destroys what is on them.

    Example: entangle inject vault fail D1 P1
    """
    if not (choices["drives"] or choices["addresses"] or choices["file"] is not None):
        raise click.UsageError("name the drives to harm, or a --file or a --block to corrupt.")
    result = (entangle.open if choices["file"] is None else open_unlocked)(array).inject(**choices)
    spoilt = ", ".join(f"{count(number, 'block')} on {drive}" for drive, number in result.blocks.items())
    chosen = "" if choices["addresses"] else f" (seed {result.seed})"
    summary = (
        f"Failed {', '.join(result.drives)}."
        if choices["fault"] == "fail"
        else f"Corrupted {spoilt}{chosen}.\nAddresses: {some(result.addresses) or 'none'}"
    )
    output.finish(result, summary)
