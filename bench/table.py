"""The rows of the results table, and their Markdown."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from statistics import median


@dataclass(frozen=True)
class Target:
    """A bound on one side, or on neither for a figure that is only shown."""

    at_least: float | None = None
    at_most: float | None = None

    def __post_init__(self) -> None:
        if self.at_least is not None and self.at_most is not None:
            raise ValueError("give at_least or at_most, not both")

    def text(self, unit: str) -> str:
        if self.at_least is not None:
            return f"≥ {number(self.at_least)}{unit}"
        return "" if self.at_most is None else f"≤ {number(self.at_most)}{unit}"

    def verdict(self, value: float) -> str:
        if self.at_least is not None:
            return "yes" if value >= self.at_least else "no"
        return "" if self.at_most is None else "yes" if value <= self.at_most else "no"


@dataclass(frozen=True)
class Row:
    work: str
    against: str
    ours: str
    result: str
    spread: str
    target: str
    met: str


def number(value: float) -> str:
    """Write three significant digits, or a whole number from 1,000 up."""
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"


def spread(values: Sequence[float]) -> str:
    """Write the range of the values."""
    return f"{number(min(values))}–{number(max(values))}" if len(values) > 1 else ""


def pace(seconds: Sequence[float], size_bytes: int | None) -> str:
    """Write the median round as a speed if its size is known, and otherwise as a time."""
    typical = median(seconds)
    return f"{number(size_bytes / typical / 1e9)} GB/s" if size_bytes else f"{number(typical)} s"


def markdown(rows: Sequence[Row]) -> str:
    """Return the table."""
    head = ("Work", "Against", "Ours", "Median ratio", "Range", "Target", "Met")
    lines = [head, ("---",) * len(head), *map(astuple, rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
