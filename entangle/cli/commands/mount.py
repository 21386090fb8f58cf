"""`entangle mount`."""

import click

from entangle.cli import options, output
from entangle.cli.passphrases import open_unlocked
from entangle.commands import quote_path
from entangle.text import plain


@click.command()
@options.array
@click.argument("folder", metavar="DIR", help="An empty folder.")
@options.as_json
def command(array: str, folder: str, as_json: bool) -> None:
    """Show the files, read-only, in DIR/current, and each snapshot in DIR/snapshots/ID.

    It stays in the foreground, until Ctrl-C or until DIR is unmounted.

    Example: entangle mount vault mnt
    """

    def announce() -> None:
        shown = plain(folder)
        stop = f"To stop, press Ctrl-C or run: umount {quote_path(folder)}"
        click.echo(f"{plain(array)} is mounted at {shown}. {stop}", err=True)

    result = open_unlocked(array).mount(folder, on_ready=announce)
    output.finish(result, as_json, lambda: output.say(f"Unmounted {plain(folder)}."))
