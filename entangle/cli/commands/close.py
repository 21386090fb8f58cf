"""`entangle close`."""

import click

import entangle
from analysis.quantities import show_size
from entangle.cli import options, output


@click.command()
@options.array
@options.as_json
def command(array: str, as_json: bool) -> None:
    """Close a partition array's chain. It then survives any two failures. Only P1 is rewritten.

    Example: entangle close vault
    """
    with output.byte_progress("Closing") as bar:
        result = entangle.open(array).close_chain(progress=bar)
    summary = f"The array is {result.code}. Wrote {show_size(result.written_bytes)} to P1."
    output.finish(result, as_json, lambda: output.say(summary))
