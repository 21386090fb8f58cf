"""`entangle retire`."""

import click

import entangle
from analysis.quantities import show_size
from entangle.cli import options, outcomes, output
from entangle.text import count, plain


@click.command()
@options.array
@click.argument("drives", nargs=-1, required=True, metavar="DRIVE...", help="The drives that are to go.")
@options.rate
@options.as_json
def command(array: str, drives: tuple[str, ...], rate: float | None, as_json: bool) -> None:
    """Take drives out of a pool, dead or alive, by remaking their blocks on all the others.

    It checks the space first, and a second run resumes. A drive that still works is emptied at the end.

    Example: entangle retire pool V3 --rate 200MB/s
    """
    with output.byte_progress("Retiring") as bar:
        result = entangle.open(array).retire(drives, bytes_per_second=rate, progress=bar)

    def render() -> None:
        read, written = (show_size(sum(each.values())) for each in (result.read_bytes, result.written_bytes))
        if result.retired:
            targets = count(len(result.written_bytes), "drive")
            output.say(f"Retired {', '.join(result.retired)}: read {read}, wrote {written} to {targets}.")
        elif result.lost_files or result.lost_names:
            output.say("No drive was retired.")
        else:
            output.say("Retired already.")
        for path in result.released:
            output.say(f"No longer needed, and emptied: {plain(path)}")

    outcomes.finish_unless_lost(result, as_json, render)
