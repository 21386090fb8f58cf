"""How many trials an experiment may have, and how many it has done."""

from collections.abc import Callable

from analysis.errors import AnalysisError, Refused
from analysis.runs import Progress

DEFAULT_TRIALS = 200
MAX_TRIALS = 1_000_000


def check_trials(trials: int | None) -> None:
    """Refuse a number of trials that is not a count."""
    if trials is not None and not (isinstance(trials, int) and trials >= 1):
        raise AnalysisError(f"trials must be a whole number, 1 or more, not {trials!r}")


def trial_counter(progress: Progress, total: int) -> Callable[..., None]:
    """Return a function that reports so many more trials done. Refuse a `total` past the limit."""
    if total > MAX_TRIALS:
        raise Refused(f"an experiment has at most {MAX_TRIALS:,} trials; ask for fewer failures or trials")
    done = 0

    def add(count: int = 1) -> None:
        nonlocal done
        progress(done := done + count, total)

    return add
