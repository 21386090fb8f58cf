"""`entangle sync`."""

from typing import Any

import click

from analysis.quantities import show_size
from entangle.cli import changes, options, outcomes, output
from entangle.cli.passphrases import open_unlocked
from entangle.text import some


@click.command()
@options.array
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...", help="Folders or files.")
@click.option("--as", "name", metavar="NAME", help="Store one source under this name.")
@click.option("--replace", is_flag=True, help="Let this source take over a name that another one has.")
@click.option("--exclude", multiple=True, metavar="PATTERN", help="A line of a .gitignore. May be repeated.")
@click.option("--tag", metavar="TEXT", help="A name for the snapshot.")
@click.option("--dry-run", is_flag=True, help="List what would change, and change nothing.")
@click.option("--allow-empty", is_flag=True, help="Accept that a source or a disk in it has lost its files.")
@click.option("--allow-degraded", is_flag=True, help="Write although drives are out, with less protection.")
@options.as_json
def command(array: str, sources: tuple[str, ...], dry_run: bool, as_json: bool, **choices: Any) -> None:
    """Make the stored names equal to their sources, and take a snapshot.

    Whatever it replaces or removes stays in an earlier snapshot.

    Example: entangle sync vault ~/photos --exclude '*.tmp'
    """
    opened = open_unlocked(array)
    with output.byte_progress("Syncing") as bar:
        result = opened.sync(sources, dry_run=dry_run, progress=bar, **choices)
    outcomes.warn_skipped(result.skipped)

    def render() -> None:
        counts, size = changes.counts(result), show_size(result.data_bytes)
        if dry_run:
            changes.list_changes(result)
            output.say(f"Dry run: {counts}; {size} of new data. Nothing was changed.")
        else:
            what = "an incomplete snapshot," if result.skipped else "snapshot"
            output.say(f"Took {what} {result.snapshot}: {counts}; {size} of new data.")

    error = f"could not store {some([item.name for item in result.skipped])}" if result.skipped else None
    output.finish(result, as_json, render, error)
