"""The style that all figures share, and the function that saves them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from analysis.errors import AnalysisError

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""The Okabe-Ito palette, which colour-blind readers can tell apart."""

_FORMATS = (".png", ".svg", ".pdf")


def check_figure_path(path: Path) -> None:
    """Raise if a figure could not be written there, so that no computation is wasted."""
    if path.suffix.lower() not in _FORMATS:
        raise AnalysisError(f"cannot draw {path}: the name must end in {', '.join(_FORMATS)}")
    if not path.parent.is_dir():
        raise AnalysisError(f"cannot draw {path}: the folder {path.parent} does not exist")


@contextmanager
def figure(
    path: Path, rows: int = 1, columns: int = 1, size: tuple[float, float] = (7, 4.5)
) -> Iterator[Any]:
    """Yield a flat list of axes, `size` inches in all, and then write the figure to `path`."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    check_figure_path(path)
    style: Any = {
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "grid.alpha": 0.3,
        "legend.frameon": False,
        "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
        "svg.hashsalt": "entangle",
    }
    with matplotlib.rc_context(style):
        canvas = Figure(figsize=size, layout="constrained")
        yield list(canvas.subplots(rows, columns, squeeze=False).flat)
        canvas.savefig(path, dpi=120)


def short_label(spec: str) -> str:
    """Return a code's spec, cut to fit a title or a legend."""
    return spec if len(spec) <= 30 else spec[:27] + "..."
