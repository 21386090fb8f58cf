"""Commands that change the stored files."""

import sys
from collections.abc import Callable
from typing import Any

import click

from analysis.quantities import show_size
from entangle.cli import changes, options, outcomes, output
from entangle.cli.passphrases import open_unlocked
from entangle.errors import BadArgument
from entangle.text import count, plain, some


def _excludes(command: Callable[..., None]) -> Callable[..., None]:
    for flag, metavar, help in [
        ("--one-file-system", None, "Leave out what is in other filesystems that are mounted in a source."),
        ("--exclude-caches", None, "Leave out what is in folders with a CACHEDIR.TAG."),
        ("--exclude-from", "FILE", "A file of patterns, such as a .gitignore. May be repeated."),
        ("--exclude", "PATTERN", "A line of a .gitignore. May be repeated."),
    ]:
        command = click.option(flag, metavar=metavar, multiple=bool(metavar), is_flag=not metavar, help=help)(
            command
        )
    return command


@click.command()
@options.array
@click.argument("sources", nargs=-1, metavar="[SOURCE...]", help="Files and folders; - is standard input.")
@click.option("--as", "name", metavar="NAME", help="Store one source under this name.")
@click.option(
    "--from-command",
    metavar="COMMAND",
    help="Store what this shell command prints, unless it fails. Needs --as.",
)
@click.option("--update", is_flag=True, help="Skip files that are stored as they are.")
@_excludes
@click.option("--allow-degraded", is_flag=True, help="Write although drives are out, with less protection.")
@options.as_json
def put_command(
    array: str,
    sources: tuple[str, ...],
    name: str | None,
    from_command: str | None,
    allow_degraded: bool,
    **choices: Any,
) -> None:
    """Store files and folders, named as `cp -r` would name them.

    Example: entangle put vault ~/photos --exclude '*.tmp'
    """
    if from_command is None and not sources:
        raise click.UsageError("Missing argument 'SOURCE...'.")
    if from_command is not None and (name is None or sources):
        raise BadArgument("--from-command takes the place of all sources, and needs a name: give --as NAME")
    if (from_command is not None or "-" in sources) and any(choices.values()):
        output.warn("--update and the options that exclude have no effect on a stream")
    if "-" in sources and (name is None or len(sources) > 1):
        raise BadArgument("standard input must be the only source, and needs a name: give --as NAME")
    opened = open_unlocked(array)
    with output.byte_progress("Storing") as bar:
        if name is not None and from_command is not None:
            result = opened.put_from_command(name, from_command, allow_degraded=allow_degraded, progress=bar)
        elif name is not None and sources == ("-",):
            result = opened.put(name, sys.stdin.buffer, allow_degraded=allow_degraded, progress=bar)
        else:
            result = opened.put_files(
                sources, name=name, allow_degraded=allow_degraded, progress=bar, **choices
            )
    outcomes.warn_skipped(result.skipped)
    replaced = f"; {result.replaced:,} replaced" if result.replaced else ""
    unchanged = f"; {result.unchanged:,} unchanged" if choices["update"] else ""
    summary = f"Stored {count(result.stored, 'file')} ({show_size(result.data_bytes)}){replaced}{unchanged}."
    error = f"could not store {some([item.name for item in result.skipped])}" if result.skipped else None
    output.finish(result, summary, error)


@click.command()
@options.array
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...", help="Folders or files.")
@click.option("--as", "name", metavar="NAME", help="Store one source under this name.")
@click.option("--replace", is_flag=True, help="Let this source take over a name that another one has.")
@_excludes
@click.option("--tag", metavar="TEXT", help="A name for the snapshot.")
@click.option("--dry-run", is_flag=True, help="List what would change, and change nothing.")
@click.option("--allow-empty", is_flag=True, help="Accept that a source or a disk in it has lost its files.")
@click.option("--allow-degraded", is_flag=True, help="Write although drives are out, with less protection.")
@options.as_json
def sync_command(array: str, sources: tuple[str, ...], dry_run: bool, **choices: Any) -> None:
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
        if 0 < result.stored_bytes < result.data_bytes:
            size += f" ({show_size(result.stored_bytes)} compressed)"
        if dry_run:
            changes.list_changes(result)
            output.say(f"Dry run: {counts}; {size} of new data. Nothing was changed.")
        else:
            what = "an incomplete snapshot," if result.skipped else "snapshot"
            output.say(f"Took {what} {result.snapshot}: {counts}; {size} of new data.")

    error = f"could not store {some([item.name for item in result.skipped])}" if result.skipped else None
    output.finish(result, render, error)


@click.command()
@options.array
@click.argument("names", nargs=-1, metavar="NAME...", help="Files, or folders with all in them.")
@click.option("--everywhere", is_flag=True, help="Remove them from all snapshots too.")
@click.option("--lost", is_flag=True, help="Remove, instead, all that cannot be recovered.")
@click.option(
    "--gone", multiple=True, metavar="DRIVE", help="With --lost, a missing drive that will never come back."
)
@options.as_json
def rm_command(
    array: str, names: tuple[str, ...], everywhere: bool, lost: bool, gone: tuple[str, ...]
) -> None:
    """Remove names. In a striped array, `compact` then frees their space.

    Example: entangle rm vault photos/blurred
    """
    if lost == bool(names):
        raise click.UsageError("Give either NAME... or --lost.")
    result = open_unlocked(array).rm(names, everywhere=everywhere, lost=lost, gone=gone)
    summary = f"Removed {count(result.removed, 'file')} ({show_size(result.data_bytes)})."

    def render() -> None:
        output.say(summary)
        if result.snapshot_bytes:
            held = show_size(result.snapshot_bytes)
            output.say(f"Snapshots still hold {held} of that, which takes space until they are forgotten.")
        for name in (*map(plain, result.lost_files), *result.lost_names):
            output.say(f"given up: {name}")

    output.finish(result, render)
