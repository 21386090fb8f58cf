"""`entangle put`."""

import sys

import click

from analysis.quantities import show_size
from entangle.cli import options, outcomes, output
from entangle.cli.passphrases import open_unlocked
from entangle.errors import BadArgument
from entangle.text import count, some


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
@click.option("--exclude", multiple=True, metavar="PATTERN", help="A line of a .gitignore. May be repeated.")
@click.option("--allow-degraded", is_flag=True, help="Write although drives are out, with less protection.")
@options.as_json
def command(
    array: str,
    sources: tuple[str, ...],
    name: str | None,
    from_command: str | None,
    update: bool,
    exclude: tuple[str, ...],
    allow_degraded: bool,
    as_json: bool,
) -> None:
    """Store files and folders, named as `cp -r` would name them.

    Example: entangle put vault ~/photos --exclude '*.tmp'
    """
    if from_command is None and not sources:
        raise click.UsageError("Missing argument 'SOURCE...'.")
    if from_command is not None and (name is None or sources):
        raise BadArgument("--from-command takes the place of all sources, and needs a name: give --as NAME")
    if (from_command is not None or "-" in sources) and (update or exclude):
        output.warn("--update and --exclude have no effect on a stream")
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
                sources,
                name=name,
                update=update,
                exclude=exclude,
                allow_degraded=allow_degraded,
                progress=bar,
            )
    outcomes.warn_skipped(result.skipped)
    replaced = f"; {result.replaced:,} replaced" if result.replaced else ""
    unchanged = f"; {result.unchanged:,} unchanged" if update else ""
    summary = f"Stored {count(result.stored, 'file')} ({show_size(result.data_bytes)}){replaced}{unchanged}."
    error = f"could not store {some([item.name for item in result.skipped])}" if result.skipped else None
    output.finish(result, as_json, lambda: output.say(summary), error)
