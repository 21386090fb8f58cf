"""The page that sets each published claim beside ours."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from analysis.report.page import write_page
from analysis.studies.study import Study, Verdict


def write_report(path: Path, studies: Sequence[Study], seed: int) -> None:
    """Write one page with every claim and every figure in it."""
    template = Path(__file__).with_suffix(".html")
    write_page(path, template, studies=studies, seed=seed, verdicts=get_args(Verdict), embedded=_embedded)


def _embedded(picture: Path) -> str:
    return f"data:image/png;base64,{base64.b64encode(picture.read_bytes()).decode()}"
