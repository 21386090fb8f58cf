"""`entangle rm`."""

import click

import entangle
from analysis.quantities import show_size
from entangle.cli import options, output
from entangle.text import count


@click.command()
@options.array
@click.argument(
    "names", nargs=-1, required=True, metavar="NAME...", help="Files, or folders with all in them."
)
@options.as_json
def command(array: str, names: tuple[str, ...], as_json: bool) -> None:
    """Remove names. In a striped array, `compact` then frees their space.

    Example: entangle rm vault photos/blurred
    """
    result = entangle.open(array).rm(names)
    summary = f"Removed {count(result.removed, 'file')} ({show_size(result.data_bytes)})."
    output.finish(result, as_json, lambda: output.say(summary))
