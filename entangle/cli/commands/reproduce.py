"""`entangle reproduce`."""

from __future__ import annotations

from collections import Counter
from dataclasses import astuple
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any

import click

from entangle.cli import options, output
from entangle.text import count, plain

if TYPE_CHECKING:
    from analysis.studies import Reproduction

_MARGIN = 14


@click.command()
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    required=True,
    metavar="DIR",
    help="The folder for the page and figures.",
)
@click.argument(
    "studies",
    nargs=-1,
    metavar="[STUDY...]",
    help="entanglement, placement, bandwidth, lazy-rebuild or data-center; by default all, "
    "which takes minutes.",
)
@click.option(
    "--trace", type=click.Path(path_type=Path), metavar="FILE", help="LANL failure records, for data-center."
)
@options.seed
@options.csv
@options.as_json
def reproduce_command(csv: Path | None, **given: Any) -> None:
    """Compute published results again, set each claim beside ours, and write DIR/index.html.

    Example: entangle reproduce entanglement --out report
    """
    from analysis.studies import reproduce
    from entangle.lab.append_cost import measure_appends

    with output.progress("Reproducing") as progress:
        result = reproduce(measure_appends=measure_appends, progress=progress, **given)
    rows = ((study.name, *astuple(claim)) for study in result.studies for claim in study.claims)
    output.write_csv(csv, ("study", "claim", "published", "computed", "verdict", "note", "assumption"), rows)
    output.finish(result, lambda: _render(result))


def _paragraph(text: str, label: str = "") -> None:
    output.say(fill(text, 110, initial_indent=label.ljust(_MARGIN), subsequent_indent=" " * _MARGIN))


def _render(result: Reproduction) -> None:
    for study in result.studies:
        output.say(f"{study.name}: {study.title}\n{fill(study.source, 110)}\n")
        for remark in study.remarks:
            _paragraph(remark, "remark")
        for claim in study.claims:
            _paragraph(claim.claim, claim.verdict)
            _paragraph(f"published: {claim.published}; ours: {claim.computed}")
            if claim.note:
                _paragraph(claim.note)
            if claim.assumption:
                _paragraph(f"our assumption: {claim.assumption}")
        output.say()
    verdicts = Counter(claim.verdict for study in result.studies for claim in study.claims)
    tally = ", ".join(f"{verdict} {number}" for verdict, number in sorted(verdicts.items()))
    output.say(f"{count(verdicts.total(), 'claim')}: {tally}. Seed {result.seed}.")
    output.say(f"The report, with every figure: {plain(str(result.page))}")
