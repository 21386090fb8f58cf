"""`reproduce`: run some studies, and write one page about them."""

import base64
import importlib
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from analysis.errors import AnalysisError, Refused, require_positive
from analysis.public import public
from analysis.report.page import write_page
from analysis.runs import Progress, choose_seed, no_progress
from analysis.studies.study import MeasureAppends, Request, Study, Verdict
from codes.short_repr import ShortRepr

STUDIES = ("entanglement", "placement", "bandwidth", "lazy-rebuild", "data-center")

_READS_TRACE = "data-center"
_STEPS = 100
_TEMPLATE = Path(__file__).with_name("report.html")


@dataclass(frozen=True, repr=False)
class Reproduction(ShortRepr):
    """The studies that were run, and the page that shows them."""

    studies: tuple[Study, ...]
    page: Path
    seed: int


@public
def reproduce(
    studies: str | Iterable[str] = (),
    *,
    out: str | os.PathLike[str],
    trace: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    effort: float = 1.0,
    measure_appends: MeasureAppends | None = None,
    progress: Progress = no_progress,
) -> Reproduction:
    """Run the studies named, by default all, and write their figures and `index.html` into the folder `out`.

    `trace` is a file of LANL failure records for the data-center study. `effort` scales the simulations.
    The cost of an append is checked if `measure_appends` is `entangle.lab.measure_appends`.
    """
    asked = [studies] if isinstance(studies, str) else studies
    names = list(dict.fromkeys(name.strip().lower().replace("_", "-") for name in asked)) or list(STUDIES)
    if unknown := [name for name in names if name not in STUDIES]:
        raise AnalysisError(f"there is no study {unknown[0]!r}; the studies are {', '.join(STUDIES)}")
    require_positive(effort=effort)
    seed, folder, records = choose_seed(seed), Path(out), None if trace is None else Path(trace)
    if records is not None:
        _check_trace(records, names)
    if folder.exists() and not folder.is_dir():
        raise Refused(f"{folder} is not a folder, so the report cannot go into it")
    folder.mkdir(parents=True, exist_ok=True)
    page, done = folder / "index.html", list[Study]()

    def advance(part: int, whole: int) -> None:
        progress(_STEPS * len(done) + _STEPS * part // max(1, whole), _STEPS * len(names))

    for name in names:
        module = importlib.import_module(f"analysis.studies.{name.replace('-', '_')}")
        done.append(module.run(Request(folder, seed, records, advance, effort, measure_appends)))
        # After each one, so that an interrupted run keeps what it has.
        write_page(page, _TEMPLATE, studies=done, seed=seed, verdicts=get_args(Verdict), embedded=_embedded)
    return Reproduction(tuple(done), page, seed)


def _embedded(picture: Path) -> str:
    return f"data:image/png;base64,{base64.b64encode(picture.read_bytes()).decode()}"


def _check_trace(trace: Path, names: list[str]) -> None:
    """Read the trace now, rather than find it unusable after the other studies have run."""
    from analysis.field_data.lanl import row_counts

    if _READS_TRACE not in names:
        raise AnalysisError(f"only the {_READS_TRACE} study reads a trace; name it too, or give no trace")
    row_counts(trace)
