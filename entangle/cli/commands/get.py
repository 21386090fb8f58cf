"""`entangle get`."""

import click

from analysis.quantities import show_size
from entangle.cli import options, outcomes, output
from entangle.cli.passphrases import open_unlocked
from entangle.text import count, plain, some


@click.command()
@options.array
@click.option("--to", required=True, metavar="DIR", help="The folder to restore into.")
@click.argument("names", nargs=-1, metavar="[NAME...]", help="Files or folders; by default everything.")
@click.option("--force", is_flag=True, help="Replace files that exist. Without it, only equal ones pass.")
@click.option("--verify", is_flag=True, help="Compare bytes, modes and owners with DIR. Write nothing.")
@options.at
@options.as_json
def command(
    array: str, to: str, names: tuple[str, ...], force: bool, verify: bool, at: str | None, as_json: bool
) -> None:
    """Restore files, also from a degraded array.

    Example: entangle get vault photos/2024 --to restored
    """
    opened = open_unlocked(array).at(at)
    with output.byte_progress("Comparing" if verify else "Restoring") as bar:
        result = opened.get(names, to=to, force=force, verify=verify, progress=bar)
    outcomes.warn_skipped(result.skipped)
    restored, equal = count(result.restored, "file"), count(result.verified, "file")
    size, folder = show_size(result.data_bytes), "this folder" if to == "." else plain(to)
    if verify:
        summary = f"Found {equal} ({size}) equal in {folder}."
    elif result.verified:
        summary = f"Restored {restored} to {folder}, and found {equal} already there ({size} in all)."
    else:
        summary = f"Restored {restored} ({size}) to {folder}."
    trouble = "found differences in" if verify else "could not restore"
    error = f"{trouble} {some([item.name for item in result.skipped])}" if result.skipped else None
    outcomes.finish_unless_lost(result, as_json, lambda: output.say(summary), error)
