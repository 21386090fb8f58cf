"""`entangle status`."""

from pathlib import Path

import click

import entangle
from entangle.cli import options, outcomes, output
from entangle.cli.output import ExitCode
from entangle.lab.array_status import risk_sentences, sentences
from entangle.lab.array_status.result import Status
from entangle.lab.array_status.status import status
from entangle.text import UNNAMED, count, plain, some

_EXIT_CODES = {
    "healthy": ExitCode.DONE,
    "degraded": ExitCode.DAMAGED,
    "unavailable": ExitCode.LOST,
    "lost": ExitCode.LOST,
}
_MOST_DRIVES_LISTED = 12
"""In a larger array, only the drives with something to report are listed."""
_MOST_FILES_LISTED = 6


@click.command()
@options.array
@options.afr
@options.mttf
@options.quantity("--mttr", "TIME", "The mean time to replace and rebuild a drive.")
@options.quantity("--bit-error", "P", "Unreadable bits for each bit read; 1e-15 on real drives.")
@options.output_file("--html", "Also write a self-contained page.")
@options.as_json
def status_command(
    array: str,
    afr: float | None,
    mttf: float | None,
    mttr: float | None,
    bit_error: float | None,
    html: Path | None,
) -> None:
    """Show the drives, the risk, and the next step.

    The nines are for the hardware that the array knows of (see `entangle hardware`), with an AFR of 2% and
    an MTTR of 48h unless told. It exits 0 if the array is healthy, 4 if degraded, and 3 if files are
    unavailable or lost.

    Example: entangle status vault --afr 1.4% --mttr 3d --html vault.html
    """
    mttf_hours = None if mttf is None and afr is None else options.mttf_hours(mttf, afr)
    result = status(
        entangle.open(array), mttf_hours=mttf_hours, mttr_hours=mttr, bit_error=bit_error, html=html
    )
    if not output.wants_json():
        _render(array, result)
    elif result.state == "healthy":
        output.print_json(result)
    else:
        not_ok = [f"{drive.name} is {drive.state}" for drive in result.drives if drive.state != "ok"]
        output.print_json(result, error=f"{sentences.headline(array, result)}: {some(not_ok)}")
    raise click.exceptions.Exit(_EXIT_CODES[result.state])


def _render(array: str, result: Status) -> None:
    output.say(f"{sentences.headline(array, result)}: {sentences.layout(result)}.")
    _say_each(risk_sentences.largest_cause(result), sentences.space(result))
    _render_drives(result)
    if result.lost_names:
        output.say()
        outcomes.list_lost((), result.lost_names)
    if unreadable := result.lost_files + result.unavailable_files:
        output.say(f"\n{count(len(unreadable), 'file')} cannot be read from the drives at hand:")
        outcomes.list_lost(unreadable[:_MOST_FILES_LISTED], (), result.unavailable_files)
        if unreadable[_MOST_FILES_LISTED:] and UNNAMED not in unreadable:
            output.say(f"and {len(unreadable) - _MOST_FILES_LISTED:,} more, which --json lists.")
    elif result.is_readable:
        sets = ["+".join(drives) for drives in result.fatal_sets[: max(1, 16 // (result.tolerates + 2))]]
        rest = (
            f" and {result.fatal_set_count - len(sets):,} more" if result.fatal_set_count > len(sets) else ""
        )
        listing = f": {', '.join(sets)}{rest}" if sets else ""
        output.say(f"\n{sentences.tolerance(result)} {sentences.fatal_sets(result)}{listing}.")
        _say_each(sentences.survival(result.domains))
        chance = f"{sentences.odds(result)} {risk_sentences.expected_loss(result)}"
        output.say(f"Nines: {sentences.nines(result)}. {chance}")
        for assumption in filter(None, (*result.assumptions, risk_sentences.ideal_nines(result))):
            output.say(f"  {assumption}")
        _render_improvements(result)
    output.say("\n" + f"{result.advice}\nNext: {plain(result.next or 'nothing to do.')}".lstrip())


def _say_each(*lines: str) -> None:
    for line in filter(None, lines):
        output.say(line)


def _render_improvements(result: Status) -> None:
    for number, each in enumerate(result.improvements):
        output.say(risk_sentences.improvement(result, number))
        if each.command and result.state == "healthy":  # Otherwise the one command to run is the next step.
            output.say(f"  {plain(each.command)}")


def _render_drives(result: Status) -> None:
    is_small = len(result.drives) <= _MOST_DRIVES_LISTED
    shown = [
        drive for drive in result.drives if is_small or drive.state != "ok" or drive.note or drive.errors
    ]
    rows = [
        (
            d.name,
            d.state,
            sentences.stored_size(d),
            " ".join(filter(None, [d.path, d.note, sentences.errors(d)])),
        )
        for d in shown
    ]
    if rows:
        output.table(("drive", "state", "stored", "path"), rows, left=4)
    if hidden := len(result.drives) - len(shown):
        output.say(f"{'The other' if shown else 'All'} {count(hidden, 'drive')}: ok (--json lists them).")
