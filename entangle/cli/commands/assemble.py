"""`entangle assemble`."""

import click

import entangle
from entangle.cli import options, output
from entangle.text import plain


@click.command()
@options.array
@options.drives
@options.as_json
def command(array: str, drives: tuple[str, ...], as_json: bool) -> None:
    """Make the array's folder again from its drives. Give them in any order; none is changed.

    Example: entangle assemble vault --drive /mnt/a/vault --drive /mnt/b/vault
    """
    health = entangle.assemble(array, drives).health()

    def render() -> None:
        found = sum(drive.state not in ("missing", "foreign") for drive in health.drives)
        output.say(
            f"Assembled {plain(array)} ({health.code}) from {found} of its {len(health.drives)} drives."
        )
        if health.next:
            output.say(
                "\n".join(filter(None, [f"It is {health.state}.", health.advice, f"Next: {health.next}"]))
            )

    keys = "state", "code", "layout", "drives", "next"
    output.finish({key: getattr(health, key) for key in keys}, as_json, render)
