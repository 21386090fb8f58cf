"""`entangle rm`."""

from typing import Annotated

import typer

import entangle
from analysis.quantities import show_size
from entangle.cli import output
from entangle.cli.options import ArrayPath, Json
from entangle.text import count


def command(
    array: ArrayPath,
    names: Annotated[
        list[str], typer.Argument(metavar="NAME...", help="Files, or folders with all in them.")
    ],
    as_json: Json = False,
) -> None:
    """Remove names. In a striped array, `compact` then frees their space.

    Example: entangle rm vault photos/blurred
    """
    result = entangle.open(array).rm(names)
    summary = f"Removed {count(result.removed, 'file')} ({show_size(result.data_bytes)})."
    output.finish(result, as_json, lambda: output.say(summary))
