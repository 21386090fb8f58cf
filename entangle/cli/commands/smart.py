"""`entangle smart`."""

import click

import entangle
from entangle.cli import options, output
from entangle.commands import Commands
from entangle.errors import BadArgument
from entangle.lab.array_status.sentences import report_age
from entangle.lab.smart_check import smart
from entangle.remedy import Step, advise
from entangle.text import plain


@click.command()
@options.array
@click.argument("reports", nargs=-1, metavar="[DRIVE=FILE]...", help="Saved output of `smartctl --json`.")
@options.as_json
def smart_command(array: str, reports: tuple[str, ...]) -> None:
    """Ask smartctl how each drive's disk is doing, or read saved reports, for `status` to go by.

    smartctl needs root. A disk of which nothing can be learned is `unknown`, and fails nothing.

    Example: entangle smart vault D2=sdb.json
    """
    files: dict[str, str] = {}
    for name, _, path in (report.partition("=") for report in reports):
        if not path:
            raise BadArgument(f"give each report as DRIVE=FILE, not as {plain(name)}")
        if name in files:
            raise BadArgument("a drive is named twice")
        files[name] = path
    result = smart(entangle.open(array), files)

    def render() -> None:
        rows = []
        for drive in result.drives:
            why = "; ".join(filter(None, [*drive.reasons, report_age(drive.last_report)]))
            rows.append((drive.name, drive.health, f"{100 * drive.afr:.3g}%", why))
        output.table(("drive", "health", "AFR", "why"), rows, left=4)
        if any(drive.health == "replace" for drive in result.drives):
            output.say(advise(Step.SEE_STATUS, Commands(array)))

    output.finish(result, render)
