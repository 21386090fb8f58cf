import pytest

from analysis.runs import no_progress
from analysis.studies import bandwidth, lazy_rebuild, placement
from analysis.studies.study import Request


@pytest.fixture(params=["claims", pytest.param("figures", marks=pytest.mark.soak)])
def run(request, tmp_path, monkeypatch):
    if request.param == "claims":  # Rendering takes most of the time.
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda self, path, **style: path.touch())

    def run(module):
        study = module.run(Request(tmp_path, 1, None, no_progress, effort=0.05))
        assert (
            {picture.path for picture in study.figures} == set(tmp_path.glob(f"{study.name}-*.png")) != set()
        )
        return study

    return run


def computed(study, verdict):
    return [claim.computed for claim in study.claims if claim.verdict == verdict]


def test_placement_scales_as_published_and_parts_at_four_copies(run):
    study = run(placement)
    assert [claim.verdict for claim in study.claims[:7]] == ["agrees"] * 7
    assert "From 190,080 h on 12 drives to 205,200 h on 96." in [claim.note for claim in study.claims]
    assert [claim for claim in study.claims if claim.verdict == "differs"] == [study.claims[-1]]
    two, _, four = (claim for claim in study.claims if "P_DL" in claim.claim)
    assert two.verdict != "differs" and four.verdict == "agrees"  # So few runs may be inconclusive.
    delayed, prompt = (float(part.split()[0]) for part in study.claims[-1].computed.split("; "))
    assert delayed < prompt < 0.8
    assert all("replacement" in c.assumption for c in study.claims[7:] if "decluster" in c.claim)


def test_bandwidth_confirms_the_optima_and_finds_the_slips(run):
    study = run(bandwidth)
    assert computed(study, "agrees")[8:] == [
        "8 through 115 drives, then 40",
        "8 through 90 drives, then 24",
        "0.6065 to 0.6484",
        "7.8e-21",
        "in 52 of 52 cases",
        "does not rise in 427 of 427 cases",
        "1 at l/m; 0.5, 0.25, 0.125 at half of that",  # One half for each parity.
        "in 621 of 621 comparisons at one length",
        "by 10.0 to 39.6 orders",
    ]
    assert computed(study, "differs") == [
        "4.8e-10, 6.0e-29, 1.1e-92",
        "18 at φ = 1, 20 at φ = 0.1, 16 at φ = 0.01, 12 at φ = 0.001",
    ]
    assert "1.17e+11 h at spread 15, and 1.29e+10 h at 120" in study.remarks[0]


def test_lazy_rebuild_confirms_the_trends_and_finds_the_slips(run):
    study = run(lazy_rebuild)
    assert computed(study, "agrees")[:2] == ["1.046e+10, 6.243e+06, 997.7", "1.346e+08, 2.248e+05, 186.5"]
    assert [claim.verdict for claim in study.claims] == ["agrees"] * 8 + ["differs"] * 2
    placements, cycle = study.claims[-2:]
    assert "41,719 h against 134,548 h" in placements.computed
    assert "rs:15+1 has 0.9375 of" in placements.note  # l / (l + 1)
    assert "e+08" not in cycle.published and "1.30e+08 h by that equation" in cycle.computed
    assert "2.5 times" in cycle.note and "only the one group" in cycle.assumption
    assert "1.6 times" in cycle.assumption
