"""`entangle put`."""

import sys
from typing import Annotated

import typer

import entangle
from analysis.quantities import show_size
from entangle.cli import outcomes, output
from entangle.cli.options import ArrayPath, Json
from entangle.errors import BadArgument
from entangle.text import count, some


def command(
    array: ArrayPath,
    sources: Annotated[
        list[str], typer.Argument(metavar="SOURCE...", help="Files and folders; - is standard input.")
    ],
    name: Annotated[
        str | None, typer.Option("--as", metavar="NAME", help="Store one source under this name.")
    ] = None,
    update: Annotated[
        bool, typer.Option("--update", help="Skip files whose size and time are unchanged.")
    ] = False,
    exclude: Annotated[
        list[str] | None,
        typer.Option("--exclude", metavar="GLOB", help="Leave out what matches. May be repeated."),
    ] = None,
    allow_degraded: Annotated[
        bool, typer.Option("--allow-degraded", help="Write although drives are out, with less protection.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Store files and folders, named as `cp -r` would name them.

    Example: entangle put vault ~/photos --exclude '*.tmp'
    """
    if "-" in sources and (name is None or len(sources) > 1):
        raise BadArgument("standard input must be the only source, and needs a name: give --as NAME")
    opened = entangle.open(array)
    with output.byte_progress("Storing") as bar:
        if name is not None and sources == ["-"]:
            result = opened.put(name, sys.stdin.buffer, allow_degraded=allow_degraded, progress=bar)
        else:
            result = opened.put_files(
                sources,
                name=name,
                update=update,
                exclude=exclude or (),
                allow_degraded=allow_degraded,
                progress=bar,
            )
    outcomes.warn_skipped(result.skipped)
    unchanged = f"; {result.unchanged:,} unchanged" if update else ""
    summary = f"Stored {count(result.stored, 'file')} ({show_size(result.data_bytes)}){unchanged}."
    error = f"could not store {some([item.name for item in result.skipped])}" if result.skipped else None
    output.finish(result, as_json, lambda: output.say(summary), error)
