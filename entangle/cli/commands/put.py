"""`entangle put`."""

import sys

import click

import entangle
from analysis.quantities import show_size
from entangle.cli import options, outcomes, output
from entangle.errors import BadArgument
from entangle.text import count, some


@click.command()
@options.array
@click.argument(
    "sources", nargs=-1, required=True, metavar="SOURCE...", help="Files and folders; - is standard input."
)
@click.option("--as", "name", metavar="NAME", help="Store one source under this name.")
@click.option("--update", is_flag=True, help="Skip files whose size and time are unchanged.")
@click.option("--exclude", multiple=True, metavar="GLOB", help="Leave out what matches. May be repeated.")
@click.option("--allow-degraded", is_flag=True, help="Write although drives are out, with less protection.")
@options.as_json
def command(
    array: str,
    sources: tuple[str, ...],
    name: str | None,
    update: bool,
    exclude: tuple[str, ...],
    allow_degraded: bool,
    as_json: bool,
) -> None:
    """Store files and folders, named as `cp -r` would name them.

    Example: entangle put vault ~/photos --exclude '*.tmp'
    """
    if "-" in sources and (name is None or len(sources) > 1):
        raise BadArgument("standard input must be the only source, and needs a name: give --as NAME")
    opened = entangle.open(array)
    with output.byte_progress("Storing") as bar:
        if name is not None and sources == ("-",):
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
    unchanged = f"; {result.unchanged:,} unchanged" if update else ""
    summary = f"Stored {count(result.stored, 'file')} ({show_size(result.data_bytes)}){unchanged}."
    error = f"could not store {some([item.name for item in result.skipped])}" if result.skipped else None
    output.finish(result, as_json, lambda: output.say(summary), error)
