"""The part of the status page that shows the causes of loss and the failure domains."""

from analysis.report.page import Html, tag
from entangle.lab.array_risk.domains import DomainStatus
from entangle.lab.array_status import risk_sentences, sentences
from entangle.lab.array_status.page.drive_map import frame
from entangle.lab.array_status.result import Status
from entangle.text import plain

_CAUSES_SHOWN = 5


def risk_section(status: Status) -> Html:
    """Return the largest cause, a bar for each cause, and the changes that would help most."""
    shown = [each for each in status.causes[:_CAUSES_SHOWN] if each.share >= 0.005]
    shares = [(plain(each.cause), each.share) for each in shown]
    if (rest := 1 - sum(each.share for each in shown)) >= 0.005:
        shares.append(("all else", rest))
    parts = [tag("h2", "What could lose data"), tag("p", tag("b", risk_sentences.largest_cause(status)))]
    if len(shares) > 1:
        parts.append(tag("div", *(cell for each in shares for cell in _bar(*each)), class_="shares"))
    figures = sentences.odds(status), risk_sentences.expected_loss(status), risk_sentences.ideal_nines(status)
    parts.append(tag("p", " ".join(figures).strip(), class_="muted"))
    for number, each in enumerate(status.improvements):
        parts.append(tag("p", risk_sentences.improvement(status, number), class_="apart"))
        if each.command:
            parts.append(tag("pre", plain(each.command)))
    return tag("section", *parts)


def _bar(name: str, share: float) -> tuple[Html, Html, Html]:
    bar = tag("div", tag("div", style=f"width: {100 * share:.1f}%"), class_="bar")
    return tag("span", name), bar, tag("span", risk_sentences.share(share))


def domain_section(status: Status, styles: dict[str, str]) -> Html:
    """Draw each domain as a frame around its drives. `styles` has the CSS classes of each drive."""
    frames = (
        frame(_title(each), each.drives, styles, "fatal" if each.fatal else "") for each in status.domains
    )
    return tag(
        "section",
        tag("h2", "Failure domains"),
        tag("div", *frames, class_="frames"),
        *([] if status.state == "lost" else [tag("p", sentences.survival(status.domains))]),
    )


def _title(domain: DomainStatus) -> str:
    rate = "no rate yet" if domain.afr is None else f"{100 * domain.afr:.3g}% a year"
    return f"{plain(domain.name)}: {rate}{', fatal' if domain.fatal else ''}"
