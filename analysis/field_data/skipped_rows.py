"""Account for the rows that a reader leaves out."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SkippedRows:
    """The rows left out for one reason. `example` names the file of the first, and what it held."""

    reason: str
    rows: int
    example: str

    def __str__(self) -> str:
        noun = "row" if self.rows == 1 else "rows"
        return f"skipped {self.rows:,} {noun}: {self.reason} ({self.example})"


class SkipLog:
    """Counts skipped rows by reason."""

    def __init__(self) -> None:
        self._by_reason: dict[str, SkippedRows] = {}

    def add(self, reason: str, file: str, value: str, rows: int = 1) -> None:
        """Count rows, of which the first held `value`."""
        so_far = self._by_reason.get(reason) or SkippedRows(reason, 0, f"first in {file}: {value[:60]!r}")
        self._by_reason[reason] = SkippedRows(reason, so_far.rows + rows, so_far.example)

    def summary(self) -> tuple[SkippedRows, ...]:
        """Return the counts, in the order in which the reasons came up."""
        return tuple(self._by_reason.values())
