"""`entangle snapshot`."""

import click

from analysis.quantities import show_size
from entangle.cli import options, output
from entangle.cli.passphrases import open_unlocked
from entangle.text import count


@click.command()
@options.array
@click.option("--tag", metavar="TEXT", help="A name for the snapshot, which --at accepts.")
@options.as_json
def command(array: str, tag: str | None, as_json: bool) -> None:
    """Keep the files as they are now. It copies no data.

    Example: entangle snapshot vault --tag before-upgrade
    """
    taken = open_unlocked(array).snapshot(tag=tag)
    if not taken.complete:
        output.warn("this snapshot is incomplete, as the last sync of one of its sources was")
    summary = f"Took snapshot {taken.id} of {count(taken.files, 'file')} ({show_size(taken.data_bytes)})."
    output.finish(taken, as_json, lambda: output.say(summary))
