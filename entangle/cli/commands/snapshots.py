"""`entangle snapshots`."""

import click

from analysis.quantities import show_size
from entangle.cli import options, output
from entangle.cli.passphrases import open_unlocked
from entangle.text import plain


@click.command()
@options.array
@options.as_json
def command(array: str, as_json: bool) -> None:
    """List the snapshots, oldest first.

    Example: entangle snapshots vault
    """
    snapshots = open_unlocked(array).snapshots()

    def render() -> None:
        if not snapshots:
            output.say("There are no snapshots.")
            return
        rows = (
            (
                each.id,
                f"{each.time:%F %T}",
                each.tag or "",
                "yes" if each.complete else "NO",
                f"{each.files:,}",
                show_size(each.data_bytes),
            )
            for each in snapshots
        )
        output.table(("Id", "Time", "Tag", "Complete", "Files", "Size"), rows, left=4)
        for source in snapshots[-1].sources:
            output.say(plain(f"{source.name or '.'} is synced from {source.host}:{source.path}"))

    output.finish({"snapshots": snapshots}, as_json, render)
