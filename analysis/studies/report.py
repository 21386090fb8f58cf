"""The page that sets each published claim beside ours."""

import base64
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from analysis.report.page import Html, table, tag, write_page
from analysis.studies.study import Claim, Picture, Study, Verdict

_TONES = {"agrees": "good", "differs": "bad", "inconclusive": "warn"}


def write_report(path: Path, studies: Sequence[Study], seed: int) -> None:
    """Write one page with every claim and every figure in it."""
    verdicts = get_args(Verdict)
    rows = []
    for study in studies:
        tally = Counter[str](claim.verdict for claim in study.claims)
        rows.append([tag("a", study.title, href=f"#{study.name}"), *(str(tally[v]) for v in verdicts)])
    title = "Published results, computed again"
    lead = (
        "Each paper's claims stand beside the values that Entangle computes, and each verdict follows from "
        "the two. Where it also rests on a choice of ours, the claim says so. Every curve is computed here: "
        f"none is copied from a paper. The simulations repeat with seed {seed}."
    )
    write_page(
        path,
        title,
        tag("header", tag("h1", title), tag("p", lead, class_="muted")),
        tag("section", table(["Study", *map(str.capitalize, verdicts)], rows, "numbers")),
        *map(_section, studies),
    )


def _section(study: Study) -> Html:
    return tag(
        "section",
        tag("h2", study.title),
        tag("p", study.source, class_="muted"),
        *(tag("p", remark) for remark in study.remarks),
        table(["Claim", "Published", "Computed", "Verdict"], map(_row, study.claims), "stacked claims"),
        *map(_figure, study.figures),
        id=study.name,
    )


def _row(claim: Claim) -> list[str]:
    asides = (claim.note, claim.assumption and f"Our assumption: {claim.assumption}")
    stated = tag("div", claim.claim, *(tag("small", aside) for aside in asides if aside))
    badge = tag("span", claim.verdict, class_=f"badge {_TONES[claim.verdict]}")
    return [stated, claim.published, claim.computed, badge]


def _figure(picture: Picture) -> Html:
    data = base64.b64encode(picture.path.read_bytes()).decode()
    image = tag("img", src=f"data:image/png;base64,{data}", alt=picture.caption)
    return tag("figure", image, tag("figcaption", picture.caption))
