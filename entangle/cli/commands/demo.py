"""`entangle demo`."""

from __future__ import annotations

from textwrap import indent
from typing import TYPE_CHECKING

import click

import codes
from analysis.quantities import HOURS_PER_YEAR, show_size
from entangle.cli import options, outcomes, output
from entangle.commands import Commands
from entangle.text import count, plain

if TYPE_CHECKING:
    from entangle.lab.demonstration import Demo


@click.command()
@click.argument(
    "source",
    required=False,
    metavar="[PATH]",
    help="What to store; by default a folder of Python's own library.",
)
@options.as_json
def demo_command(source: str | None) -> None:
    """Store a folder, lose two drives, read it all back and rebuild, in a temporary array.

    Example: entangle demo ~/Pictures/2024
    """
    from entangle.lab import demo

    with output.byte_progress("Working") as bar:
        result = demo(source, progress=bar)
    outcomes.warn_skipped(result.skipped)
    error = None if result.succeeded else "not everything came back as it was stored"
    output.finish(result, lambda: _render(result), error)


def _render(result: Demo) -> None:
    from analysis.fatal_sets.sketches import sketch

    failed, fate = " and ".join(result.failed), "survive" if result.mirror_survives else "have lost data"
    rates = f"{HOURS_PER_YEAR / result.mttf_hours:.0%} AFR and {result.mttr_hours:g} h rebuilds"
    files, odds = count(result.stored, "file"), float(f"{10 ** (result.nines - result.mirror_nines):.2g}")
    read, written = show_size(result.read_bytes), show_size(result.written_bytes)
    vault = Commands("vault")
    output.say(
        f"1. Stored {files} ({show_size(result.data_bytes)}) from {plain(result.source)}\n"
        f"   on {result.code}: {len(result.drives)} simulated drives, in the same space as a mirror.\n"
        f"2. Deleted drives {failed}. A mirror would {fate}.\n\n"
        f"{indent(sketch(codes.parse(result.code), result.failed), '     ')}\n\n"
        f"3. Read everything back without them: {result.verified:,} of {files} equal, byte for byte.\n"
        f"4. Rebuilt {failed}: read {read}, wrote {written}.\n"
        f"   A scrub finds {count(result.bad_blocks, 'bad block')}, and the array is {result.state}.\n\n"
        f"Over five years, on separate drives with no bad sectors, at {rates}:\n"
        f"   {result.mirror}  {result.mirror_nines:.2f} nines\n"
        f"   {result.code}  {result.nines:.2f} nines, {odds:,.0f} times less likely to lose data\n\n"
        "The temporary array is removed. To make one of your own:\n"
        f"   {vault.init()} && {vault.put()} && {vault.status()}"
    )
