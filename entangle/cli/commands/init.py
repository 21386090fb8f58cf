"""`entangle init`."""

from typing import Annotated, Literal

import typer

import entangle
from analysis.quantities import show_size
from entangle.cli import output
from entangle.cli.options import ArrayPath, Drives, Json, quantity
from entangle.text import count, plain, some


def command(
    array: ArrayPath,
    code: Annotated[
        str | None,
        typer.Option("--code", metavar="SPEC", help="Such as closed:4 (the default), rs:10+4 or lrc:12+2+2."),
    ] = None,
    layout: Annotated[
        Literal["striped", "partition"],
        typer.Option("--layout", case_sensitive=False, help="partition fills one pair of drives at a time."),
    ] = "striped",
    drives: Drives = None,
    drive_size: Annotated[int | None, quantity("--drive-size", "SIZE", "The most to put on a drive.")] = None,
    block_size: Annotated[int | None, quantity("--block-size", "SIZE", "By default 256KiB or less.")] = None,
    pool: Annotated[
        int | None,
        typer.Option("--drives", metavar="N", help="Make a pool of N drives, wider than the code."),
    ] = None,
    placement: Annotated[
        Literal["clustered", "declustered"] | None,
        typer.Option("--placement", case_sensitive=False, help="In a pool; by default declustered."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Make an array. Without --drive, its drives are simulated as subfolders.

    Example: entangle init vault --drive /mnt/a/vault --drive /mnt/b/vault --drive /mnt/c/vault
    """
    from entangle.lab.profile import profile

    made = entangle.create(
        array,
        code,
        drives=drives or (),
        layout=layout,
        drive_size=drive_size,
        block_size=block_size,
        pool=pool,
        placement=placement,
    )
    facts = profile(made)

    def render() -> None:
        names = some([drive.name for drive in facts.drives], 20)
        kind = "real" if drives else "simulated"
        shape = f"{facts.placement} pool" if facts.placement else facts.layout
        output.say(
            f"Made {plain(array)}: {facts.code}, {shape}, on {len(facts.drives)} {kind} drives ({names})."
        )
        survives = f"any {count(facts.tolerates, 'drive failure')}"
        output.say(f"It survives {survives if facts.tolerates else 'only some single drive failures'}.")
        output.say(
            f"It stores {facts.overhead:.3g} bytes for each of yours, and has {show_size(facts.free_bytes)} free."
        )
        if not drives:
            output.say("Simulated drives share one disk. To guard real data, give each drive with --drive.")

    output.finish(facts, as_json, render)
