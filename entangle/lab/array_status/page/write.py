"""`status --html`: an array's state and risk on one page."""

import time
from pathlib import Path

from analysis.quantities import show_size
from analysis.report.page import write_page
from entangle.lab.array_risk.array_model import ArrayModel
from entangle.lab.array_status import risk_sentences, sentences
from entangle.lab.array_status.page.drive_map import drive_map
from entangle.lab.array_status.page.repair_chart import repair_chart
from entangle.lab.array_status.result import Status
from entangle.text import UNNAMED, plain, utc_time


def write_status(path: Path, name: str, status: Status, width: int, model: ArrayModel) -> None:
    """Write the page. `width` is the number of drives in a stripe."""
    unreadable = status.lost_files + status.unavailable_files
    write_page(
        path,
        Path(__file__).with_name("status.html"),
        plain,
        name=name,
        status=status,
        now=utc_time(time.time()),
        lost=[*map(str, status.lost_names), *(name for name in unreadable if name != UNNAMED)],
        map=drive_map(status, width),
        chart=repair_chart(status, width, model),
        sentences=sentences,
        risk_sentences=risk_sentences,
        show_size=show_size,
    )
