"""`entangle reopen`."""

import click

import entangle
from analysis.quantities import show_size
from entangle.cli import options, output


@click.command()
@options.array
@options.as_json
def command(array: str, as_json: bool) -> None:
    """Open a closed partition array, so that it takes files again. Only P1 is rewritten.

    Example: entangle reopen vault
    """
    with output.byte_progress("Reopening") as bar:
        result = entangle.open(array).reopen_chain(progress=bar)
    summary = f"The array is {result.code}. Wrote {show_size(result.written_bytes)} to P1."
    output.finish(result, as_json, lambda: output.say(summary))
