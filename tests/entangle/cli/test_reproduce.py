import base64
import csv

import pytest

import analysis
from analysis.studies import entanglement, placement
from analysis.studies.study import Claim, Study
from tests.pages import Page


def test_the_page_holds_every_claim_and_figure(cli, tmp_path):
    out = tmp_path / "new" / "report"
    outcome = cli(
        "reproduce", "Entanglement", "--out", out, "--csv", tmp_path / "a.csv", "--seed", 4, "--json"
    )
    (study,), page = outcome.json["studies"], Page(out / "index.html")
    assert (outcome.code, outcome.json["seed"], len(study["claims"])) == (0, 4, 16)
    assert all(claim["claim"] in page.text and claim["computed"] in page.text for claim in study["claims"])
    assert all(text in page.text for text in (*study["remarks"], study["claims"][0]["assumption"]))
    assert (study["claims"][-1]["computed"], study["claims"][-1]["verdict"]) == ("1 read, 2 writes", "agrees")
    (image,) = page.all("img")
    assert base64.b64decode(image["src"].partition(",")[2]) == (out / "entanglement-nines.png").read_bytes()
    assert page.self_contained
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row["verdict"] for row in rows] == [claim["verdict"] for claim in study["claims"]]
    assert rows[0]["assumption"] == study["claims"][0]["assumption"] != ""


def brief(request):
    claim = Claim("x < y", "1", "2", "differs", "A note.", "A guess.")
    return Study("entanglement", "A <title>", "A source", (claim,), (), ("An aside.",))


def test_text_sets_each_claim_beside_ours(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(entanglement, "run", brief)
    words = " ".join(cli("reproduce", "entanglement", "--out", tmp_path).out.split())
    assert "remark An aside. differs x < y published: 1; ours: 2 A note. our assumption: A guess." in words


def test_an_interrupted_run_keeps_the_studies_that_are_done(tmp_path, monkeypatch):
    def interrupt(request):
        raise KeyboardInterrupt

    monkeypatch.setattr(entanglement, "run", brief)
    monkeypatch.setattr(placement, "run", interrupt)
    with pytest.raises(KeyboardInterrupt):
        analysis.reproduce(out=tmp_path)
    assert "A <title>" in Page(tmp_path / "index.html").text


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("raid --out new", 2, "the studies are entanglement"),
        ("entanglement", 2, "--out"),
        ("--out file", 1, "not a folder"),
        ("--out new --trace absent", 1, "absent"),
        ("--out new --trace file", 1, "file"),
        ("bandwidth --out new --trace file", 2, "only the data-center study"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, tmp_path, monkeypatch, line, code, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("no records")
    outcome = cli("reproduce", *line.split(), "--json")
    assert outcome.code == code and message in outcome.json["error"]
    assert not (tmp_path / "new").exists()
