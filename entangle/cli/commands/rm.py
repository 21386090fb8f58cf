"""`entangle rm`."""

import click

from analysis.quantities import show_size
from entangle.cli import options, output
from entangle.cli.passphrases import open_unlocked
from entangle.text import count, plain


@click.command()
@options.array
@click.argument("names", nargs=-1, metavar="NAME...", help="Files, or folders with all in them.")
@click.option("--lost", is_flag=True, help="Remove, instead, all that cannot be recovered.")
@click.option(
    "--gone", multiple=True, metavar="DRIVE", help="With --lost, a missing drive that will never come back."
)
@options.as_json
def command(array: str, names: tuple[str, ...], lost: bool, gone: tuple[str, ...], as_json: bool) -> None:
    """Remove names. In a striped array, `compact` then frees their space.

    Example: entangle rm vault photos/blurred
    """
    if lost == bool(names):
        raise click.UsageError("Give either NAME... or --lost.")
    result = open_unlocked(array).rm(names, lost=lost, gone=gone)
    summary = f"Removed {count(result.removed, 'file')} ({show_size(result.data_bytes)})."

    def render() -> None:
        output.say(summary)
        if result.snapshot_bytes:
            held = show_size(result.snapshot_bytes)
            output.say(f"Snapshots still hold {held} of that, which takes space until they are forgotten.")
        for name in (*map(plain, result.lost_files), *result.lost_names):
            output.say(f"given up: {name}")

    output.finish(result, as_json, render)
