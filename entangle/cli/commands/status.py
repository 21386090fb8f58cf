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
@click.option("--verbose", is_flag=True, help="Add the fatal sets, the assumptions and what would help.")
@options.as_json
def status_command(
    array: str,
    afr: float | None,
    mttf: float | None,
    mttr: float | None,
    bit_error: float | None,
    html: Path | None,
    verbose: bool,
) -> None:
    """Show the drives, the risk, and the next step.

    The nines are for the hardware that the array knows of (see `entangle hardware`), with an AFR of 2% and
    an MTTR of 48h unless told. It exits 0 if the array is healthy, 4 if it is degraded or a disk
    is failing, and 3 if files are unavailable or lost.

    Example: entangle status vault --afr 1.4% --mttr 3d --html vault.html
    """
    mttf_hours = None if mttf is None and afr is None else options.mttf_hours(mttf, afr)
    result = status(
        entangle.open(array), mttf_hours=mttf_hours, mttr_hours=mttr, bit_error=bit_error, html=html
    )
    if not output.wants_json():
        _render(array, result, verbose)
    elif result.state == "healthy":
        output.print_json(result)
    else:
        not_ok = [f"{drive.name} is {drive.state}" for drive in result.drives if drive.state != "ok"]
        not_ok += [f"{drive.name} is failing" for drive in result.drives if drive.health == "replace"]
        output.print_json(result, error=f"{sentences.headline(array, result)}: {some(not_ok)}")
    raise click.exceptions.Exit(_EXIT_CODES[result.state])


def _render(array: str, result: Status, verbose: bool) -> None:
    output.say(sentences.answer(array, result))
    output.say(f"{sentences.layout(result)}: {sentences.space(result)}")
    _render_drives(result, verbose)
    if result.lost_names:
        output.say()
        outcomes.list_lost((), result.lost_names)
    if unreadable := result.lost_files + result.unavailable_files:
        output.say(f"\n{count(len(unreadable), 'file')} cannot be read from the drives at hand:")
        outcomes.list_lost(unreadable[:_MOST_FILES_LISTED], (), result.unavailable_files)
        if unreadable[_MOST_FILES_LISTED:] and UNNAMED not in unreadable:
            output.say(f"and {len(unreadable) - _MOST_FILES_LISTED:,} more, which --json lists.")
    elif result.is_readable and verbose:
        _render_risk(result)
    elif result.is_readable:
        _say_each(sentences.fatal_domains(result.domains), _fatal_sets(result) if result.is_damaged else "")
    _say_each(result.advice and f"\n{result.advice}", f"Next: {plain(result.next or 'nothing to do.')}")


def _fatal_sets(result: Status) -> str:
    sets = ["+".join(drives) for drives in result.fatal_sets[: max(1, 16 // (result.tolerates + 2))]]
    rest = f" and {result.fatal_set_count - len(sets):,} more" if result.fatal_set_count > len(sets) else ""
    listing = f": {', '.join(sets)}{rest}" if sets else ""
    return f"{sentences.fatal_sets(result)}{listing}."


def _render_risk(result: Status) -> None:
    output.say()
    _say_each(risk_sentences.largest_cause(result), _fatal_sets(result), sentences.survival(result.domains))
    output.say(f"{sentences.odds(result)} {risk_sentences.expected_loss(result)}")
    for assumption in filter(None, (*result.assumptions, risk_sentences.ideal_nines(result))):
        output.say(f"  {assumption}")
    _render_improvements(result)


def _say_each(*lines: str) -> None:
    for line in filter(None, lines):
        output.say(line)


def _render_improvements(result: Status) -> None:
    for number, each in enumerate(result.improvements):
        output.say(risk_sentences.improvement(result, number))
        if each.command and result.state == "healthy":  # Otherwise the one command to run is the next step.
            output.say(f"  {plain(each.command)}")


def _render_drives(result: Status, verbose: bool) -> None:
    rows = []
    for drive in result.drives:
        needs_reasons = (
            verbose or drive.health in ("watch", "replace") or sentences.report_age(drive.last_report)
        )
        if needs_reasons or drive.state != "ok" or drive.note or len(result.drives) <= _MOST_DRIVES_LISTED:
            why = f"({sentences.disk_health(drive)})" if needs_reasons else ""
            remarks = " ".join(filter(None, [drive.path, drive.note, why]))
            rows.append((drive.name, drive.state, drive.health, sentences.stored_size(drive), remarks))
    if rows:
        output.table(("drive", "state", "health", "stored", "path"), rows, left=5)
    if hidden := len(result.drives) - len(rows):
        output.say(f"{'The other' if rows else 'All'} {count(hidden, 'drive')}: ok (--verbose lists them).")
