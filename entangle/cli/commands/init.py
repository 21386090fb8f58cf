"""`entangle init`."""

from functools import partial
from typing import Any

import click

from analysis.quantities import show_size
from entangle.cli import options, output, passphrases
from entangle.cli.commands.hardware import render_roles, render_survival, warn_of_fatal
from entangle.lab.array_status.sentences import free_space
from entangle.layouts import LAYOUTS
from entangle.text import count, plain, some


@click.command()
@options.array
@click.option("--code", metavar="SPEC", help="Such as closed:4 (the default), rs:10+4 or lrc:12+2+2.")
@click.option(
    "--layout",
    type=click.Choice(list(LAYOUTS), case_sensitive=False),
    default="striped",
    help="partition fills one pair of drives at a time.",
)
@options.drives
@options.quantity("--drive-size", "SIZE", "The most to put on a drive.")
@options.quantity("--block-size", "SIZE", "By default 256KiB or less.")
@click.option("--drives", "pool", type=int, metavar="N", help="Make a pool of N drives, wider than the code.")
@click.option(
    "--placement",
    type=click.Choice(["clustered", "declustered"], case_sensitive=False),
    help="In a pool; by default the one that suits the code.",
)
@click.option("--encrypt", is_flag=True, help="Encrypt contents and names under a passphrase.")
@click.option(
    "--hardware", metavar="FILE", help="Failure rates and domains, by which the roles are given out."
)
@options.as_json
def init_command(array: str, drives: tuple[str, ...], encrypt: bool, **choices: Any) -> None:
    """Make an array. Without --drive, its drives are simulated as subfolders.

    Example: entangle init vault --drive /mnt/a/vault --drive /mnt/b/vault --drive /mnt/c/vault
    """
    from entangle.lab.new_array import init

    passphrase = partial(passphrases.choose, array) if encrypt else None
    facts = init(array, drives=drives, passphrase=passphrase, **choices)

    def render() -> None:
        names = some([drive.name for drive in facts.drives], 20)
        kind = "real" if drives else "simulated"
        shape = f"{facts.placement} pool" if facts.placement else facts.layout
        output.say(
            f"Made {plain(array)}: {facts.code}, {shape}, on {len(facts.drives)} {kind} drives ({names})."
        )
        render_roles(facts.roles)
        survives = f"any {count(facts.tolerates, 'drive failure')}"
        output.say(f"It survives {survives if facts.tolerates else 'only some single drive failures'}.")
        render_survival(facts.domains)
        output.say(f"It stores {facts.overhead:.3g} bytes for each of yours; {free_space(facts.free_bytes)}.")
        if use := facts.disk_use:
            share = f"{use.usable_bytes / use.disk_bytes:.0%}"
            output.say(f"The disks are unequal, and it can use {share} of their {show_size(use.disk_bytes)}.")
        if use and (other := use.roomier):
            choice = f"--code {other.code}" + (f" --drives {other.pool}" if other.pool else "")
            output.say(
                f"With {choice} they would hold about {show_size(other.free_bytes)}, at no greater risk. "
                "To choose that, delete this array's folder and empty its drives, and run init again."
            )
        if encrypt:
            output.say("It is encrypted. Keep the passphrase safe: without it, no file can be restored.")
        if not drives:
            output.say("Simulated drives share one disk. To guard real data, give each drive with --drive.")

    output.finish(facts, render)
    warn_of_fatal(facts.domains)
