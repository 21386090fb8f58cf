from dataclasses import replace

import pytest

from analysis import Scenario, simulate
from analysis.datacenter import published_runs
from analysis.datacenter.published_runs import DRC, RS9, Case
from analysis.errors import Refused
from analysis.runs import no_progress
from analysis.studies import data_center
from analysis.studies.study import Request
from tests.analysis.datacenter.small_scenario import small
from tests.analysis.field_data.samples import lanl_row, lanl_text


@pytest.mark.soak
def test_the_study_draws_every_comparison_and_judges_every_claim(tmp_path, monkeypatch):
    monkeypatch.setattr(published_runs, "BASE", Scenario(chunk_size_bytes=2**35, mission_hours=20_000))
    rows = [
        lanl_row(node, end="11/1/2005 0:00", system=system, nodes=512)
        for node in range(3)
        for system in (2, 20)
    ]
    (tmp_path / "t.csv").write_text(lanl_text(rows))
    calls = []
    study = data_center.run(Request(tmp_path, 1, tmp_path / "t.csv", lambda *call: calls.append(call), 0.002))

    names = [f"data-center-{name}.png" for name in ("traffic", "codes", "bandwidth", "outages", "traces")]
    assert [picture.path.name for picture in study.figures] == names
    assert all(picture.path.read_bytes().startswith(b"\x89PNG") for picture in study.figures)
    assert len(study.claims) == 17
    assert "system 20 (the paper's 5)" in study.claims[-1].claim
    assert study.claims[0].verdict == "inconclusive"  # Thirty iterations cannot tell.
    assert "1.26%" in [claim.published for claim in study.claims]
    assert "our estimate" in study.claims[0].assumption and "shuffles" in study.claims[-1].assumption
    assert calls == sorted(calls)
    assert calls[-1][0] == calls[-1][1]


def test_a_trace_without_the_papers_systems_is_refused(tmp_path):
    (tmp_path / "t.csv").write_text(lanl_text([lanl_row(0, system=2)]))
    with pytest.raises(Refused, match="none of the systems"):
        data_center.run(Request(tmp_path, 1, tmp_path / "t.csv", no_progress))


@pytest.mark.parametrize(
    ("pdl", "order", "ratio"),
    [
        (0.02, "agrees", "agrees"),
        (0.025, "agrees", "inconclusive"),
        (0.05, "agrees", "differs"),
        (0.095, "inconclusive", "differs"),
        (0.2, "differs", "differs"),
    ],
)
def test_verdicts_follow_from_the_numbers(pdl, order, ratio):
    run = simulate(small(), iterations=1, seed=1)
    results = {
        Case(design, compat): replace(run, pdl=p, pdl_interval=(0.9 * p, 1.1 * p), relative_error=0.1)
        for design, p in ((DRC, pdl), (RS9, 0.1))
        for compat in (False, True)
    }
    assert data_center._order(results, "", "", [(Case(DRC), Case(RS9))]).verdict == order
    assert data_center._ratio(results, Case(DRC), Case(RS9), "pdl", 0.2).verdict == ratio
