"""`entangle get`."""

from typing import Annotated

import typer

import entangle
from analysis.quantities import show_size
from entangle.cli import outcomes, output
from entangle.cli.options import ArrayPath, Json
from entangle.text import count, plain, some


def command(
    array: ArrayPath,
    to: Annotated[str, typer.Option("--to", metavar="DIR", help="The folder to restore into.")],
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME...]", help="Files or folders; by default everything.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
    verify: Annotated[bool, typer.Option("--verify", help="Compare with DIR, and write nothing.")] = False,
    as_json: Json = False,
) -> None:
    """Restore files, also from a degraded array.

    Example: entangle get vault photos/2024 --to restored
    """
    with output.byte_progress("Comparing" if verify else "Restoring") as bar:
        result = entangle.open(array).get(names or (), to=to, force=force, verify=verify, progress=bar)
    outcomes.warn_skipped(result.skipped)
    done = f"{count(result.verified or result.restored, 'file')} ({show_size(result.data_bytes)})"
    summary = f"Found {done} equal in {plain(to)}." if verify else f"Restored {done} to {plain(to)}."
    trouble = "found differences in" if verify else "could not restore"
    error = f"{trouble} {some([item.name for item in result.skipped])}" if result.skipped else None
    outcomes.finish_unless_lost(result, as_json, lambda: output.say(summary), error)
