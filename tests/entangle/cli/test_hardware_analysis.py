import dataclasses

import pytest

import codes
from analysis.risk.system import Mission
from entangle.lab.crosschecks import crosscheck
from entangle.lab.crosschecks import hardware_checks as checks


@pytest.fixture
def sites(tmp_path):
    path = tmp_path / "sites.toml"
    path.write_text(
        '[domains.home]\ndrives = ["a", "b", "c", "d"]\nafr = "0.1%"\nmttr = "30d"\n'
        '[domains.away]\ndrives = ["e", "f"]\nafr = "0.1%"\n'
    )
    return path


def test_reliability_needs_only_the_file_and_prints_causes_and_roles(cli, sites):
    (result,) = cli("reliability", "rs:4+2", "--hardware", sites, "--json").json["results"]
    assert result["nines"] == pytest.approx(2.30, abs=0.01)
    assert (result["causes"][0]["cause"], result["roles"]["f"]) == ("home", "P2")
    assert result["eafdl"] == pytest.approx(0.001, 0.01)
    shown = cli("reliability", "rs:4+2", "--hardware", sites).out
    assert "rs:4+2: home 99." in shown
    assert "f is P2" in shown


def test_reliability_counts_sector_errors_with_no_file(cli):
    asked = ["closed:4", "--afr", "2%", "--mttr", "48h", "--capacity", "20TB", "--bit-error", "1e-15"]
    assert " 4.41 " in cli("reliability", *asked).out


def test_without_a_file_the_rates_are_still_needed(cli):
    assert cli("reliability", "closed:4", "--afr", "2%").code == 2
    assert cli("reliability", "closed:4", "--mttr", "48h").code == 2


def test_patterns_names_the_fatal_domains(cli, sites):
    assert cli("patterns", "rs:4+2", "--hardware", sites, "--json").json["fatal_domains"] == ["home"]
    *_, home, away = cli("patterns", "rs:4+2", "--hardware", sites).out.splitlines()
    assert (home.endswith("destroys data"), away.endswith("is survived")) == (True, True)


@pytest.mark.parametrize(("shape", "afr", "warned"), [(3, "0.014%", True), (1.05, "1.7%", False)])
def test_a_weibull_law_states_the_real_afr_and_warns_if_it_is_far(cli, shape, afr, warned):
    law = ["--model", "simulation", "--lifetime", f"weibull:{shape}", "--seed", 1]
    outcome = cli("reliability", "mirror:1", "--afr", "2%", "--mttr", "48h", *law)
    assert f"an AFR of {afr} during these 5 years" in outcome.out
    assert (afr in outcome.err) == warned


def test_the_advice_to_raise_chunk_size_says_that_it_lowers_the_pdl(cli, tmp_path):
    (tmp_path / "s.toml").write_text('chunk_size = "4KiB"')
    assert "larger chunk_size lowers the PDL" in cli("simulate", tmp_path / "s.toml").err


def run_checks(spec, mttf=35_000, mttr=168):
    code, mission = codes.parse(spec), Mission(mttf, mttr)
    return list(checks.hardware_checks(code, checks.sample_hardware(code, mission), mission, seed=1))


@pytest.mark.parametrize(
    "case", [("closed:3",), ("mirror:1",), ("rs:4+2", 438_000, 48), ("replica:4", 2000, 50)]
)
@pytest.mark.quick("case[01]")
def test_the_routes_for_hardware_agree(case):
    assert [check.agree for check in run_checks(*case)] == [True] * 3


def test_a_fast_route_that_is_off_by_a_third_fails_the_check(monkeypatch):
    right = checks.assess

    def optimistic(system, effort):
        found = right(system, effort)
        factor = 1 if effort.chain_work else 2 / 3
        return dataclasses.replace(found, loss_probability=found.loss_probability * factor)

    monkeypatch.setattr(checks, "assess", optimistic)
    assert [check.agree for check in run_checks("closed:3")] == [False] * 3


def test_crosscheck_takes_a_file(cli, sites, monkeypatch):
    monkeypatch.setattr(crosscheck, "_READING_WORK", 800)
    result = cli("crosscheck", "rs:4+2", "--hardware", sites, "--seed", 1, "--json").json
    on_hardware = [check for check in result["checks"] if "on hardware" in check["name"]]
    assert result["agree"]
    assert [check["left"] for check in on_hardware] == pytest.approx([0.005] * 3, 0.02)


@pytest.mark.parametrize(
    ("options", "rates"),
    [
        ([], (0.01, 10)),
        (["--afr", "4%"], (0.04, 10)),
        (["--mttf", "25y"], (0.04, 10)),
        (["--mttr", "30h"], (0.01, 30)),
    ],
)
def test_crosschecks_rates_override_the_files(cli, tmp_path, monkeypatch, options, rates):
    (tmp_path / "h.toml").write_text('afr = "1%"\nmttr = "10h"')
    for stage in ("_decoding_checks", "lifetime_checks", "pool_checks", "model_checks"):
        monkeypatch.setattr(crosscheck, stage, lambda *given: ())
    result = cli("crosscheck", "mirror:1", "--hardware", tmp_path / "h.toml", *options, "--seed", 1, "--json")
    found = [check["left"] for check in result.json["checks"] if "on hardware" in check["name"]]
    afr, mttr_hours = rates
    assert found == pytest.approx([5 * 2 * afr * afr * mttr_hours / 8760] * 3, rel=0.01)
