"""The sentences that the terminal and the page both say about the causes of loss, and what would help."""

from analysis.risk.measures import SECTORS
from entangle.lab.array_status.result import Status
from entangle.text import count, plain, some


def largest_cause(status: Status) -> str:
    """Return what is likeliest to lose data, or an empty string if data is lost already."""
    if not status.causes:
        return ""
    first = status.causes[0]
    return f"Largest risk ({share(first.share)}): {cause(first.cause, status)}."


def share(fraction: float) -> str:
    """Return a share in percent, never rounded to none or to all."""
    if 0 < fraction < 0.005 or 0.995 <= fraction < 1:
        return "under 1%" if fraction < 0.5 else "over 99%"
    return f"{fraction:.0%}"


def cause(name: str, status: Status) -> str:
    """Return a cause of loss in plain words."""
    for domain in status.domains:
        if domain.name == name:
            how = "alone destroys data" if domain.fatal else "while something else is down or unreadable"
            holds = "every drive" if len(domain.drives) == len(status.drives) else some(domain.drives, 8)
            return f"losing {plain(name)}, which holds {holds}{' and' if domain.fatal else ','} {how}"
    if name == SECTORS:
        return "an unreadable sector, met when failed drives have used up the redundancy"
    if not status.tolerates:
        return "the next drive failure"
    more = "more " if status.is_damaged else ""
    return f"{count(status.tolerates + 1, f'{more}drive')} failing before the first is rebuilt"


def expected_loss(status: Status) -> str:
    """Return the expected share of the data that is lost in a year."""
    return f"Expected loss: {status.eafdl:.1e} of the data a year."


def ideal_nines(status: Status) -> str:
    """Return the nines on ideal drives, or an empty string if they are the same."""
    if abs(status.ideal_nines - status.nines) < 0.05:
        return ""
    return f"Equal, independent drives that read perfectly would give {status.ideal_nines:.1f} nines."


def improvement(status: Status, number: int) -> str:
    """Return one of the changes that would help most, with its figure."""
    each = status.improvements[number]
    lead = "After that" if number else "Would help most"
    return f"{lead}: {each.change}, for {each.nines:.1f} nines."
