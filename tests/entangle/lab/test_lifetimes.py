from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import expm

import codes
from analysis import Hardware
from entangle.lab import experiment
from entangle.lab.experiments import lifetimes, processes

RATES = {"years": 1, "mttf_hours": 8760, "mttr_hours": 1500}


def chain(spec, domains=()):
    """The loss probability in a year, by exponentiating the chain with a state for each set of units."""
    code = codes.parse(spec)
    units = [({drive}, 1, 8760 / 1500) for drive in code.drives] + list(domains)
    states = [frozenset(c) for size in range(len(units) + 1) for c in combinations(range(len(units)), size)]
    rates = np.zeros((len(states), len(states)))
    alive = np.array([code.survives(set().union(*(units[unit][0] for unit in state))) for state in states])
    for at in np.flatnonzero(alive):
        for unit, (_, failing, repairing) in enumerate(units):
            rates[at, states.index(states[at] ^ {unit})] = repairing if unit in states[at] else failing
    return expm(rates - np.diag(rates.sum(axis=1)))[0][~alive].sum()


@pytest.mark.soak
@pytest.mark.parametrize("trials", [80, 4000])
@pytest.mark.parametrize("spec", ["mirror:2", "closed:3", "rs:3+2"])
def test_the_interval_covers_the_exact_chain(spec, trials):
    result = experiment(spec, **RATES, trials=trials, seed=1)
    (row,) = result.results
    assert result.agree and row.lost == row.predicted_lost > 0
    assert row.predicted_probability == pytest.approx(chain(spec))
    assert 0 < row.interval[0] < chain(spec) < row.interval[1] < 1


def test_each_rebuilt_block_of_a_mirror_reads_one():
    (row,) = experiment("mirror:2", **RATES, trials=5, seed=1).results
    assert (row.reads_per_block, row.read_bytes) == (1, row.data_bytes / 2)


def test_domains_fail_as_units_and_sector_errors_are_said_to_be_left_out():
    host = {"drives": ["D1", "P2"], "afr": 3, "mttr_hours": 4380}
    hardware = Hardware(afr=1, mttr_hours=1500, capacity_bytes=2e13, bit_error=1e-14, domains={"host": host})
    result = experiment("rs:2+2", hardware=hardware, years=1, trials=50, seed=1)
    (row,) = result.results
    assert row.predicted_probability == pytest.approx(chain("rs:2+2", [({"D1", "P2"}, 3, 2)]), rel=1e-4)
    assert result.agree and row.interval[0] > chain("rs:2+2")
    assert "bit_error and rot are left out" in result.notes[0]


def test_one_seed_gives_one_result_on_any_number_of_cores(monkeypatch):
    results = []
    for cores, seed in (1, 5), (3, 5), (1, 6):
        monkeypatch.setattr(processes, "cores", lambda cores=cores: cores)
        monkeypatch.setattr(lifetimes, "_BATCH_FAILURES", 10 * cores)
        results.append(experiment("mirror:2", **RATES, trials=20, seed=seed).results)
    assert results[0] == results[1] != results[2]


def test_a_rebuild_that_writes_no_blocks_fails_the_check(monkeypatch, cli):
    monkeypatch.setattr("entangle.repair.repair.rewrite", lambda *arguments, **options: ())
    outcome = cli(
        "experiment", *"closed:3 --years 1 --afr 100% --mttr 1500h --trials 40 --seed 1 --json".split()
    )
    (row,) = outcome.json["results"]
    assert (outcome.code, outcome.json["agree"]) == (1, False)
    assert row["interval"][0] > row["predicted_probability"] and row["mispredicted"] and row["wrong_bytes"]


def test_a_chain_that_is_wrong_fails_the_check(monkeypatch, cli):
    monkeypatch.setattr(lifetimes, "chain_probability", lambda *arguments: chain("mirror:2") / 10)
    outcome = cli("experiment", *"mirror:2 --years 1 --afr 100% --mttr 1500h --trials 30 --seed 1".split())
    assert outcome.code == 1 and "four standard errors" in outcome.err


def test_a_run_that_can_show_little_says_so(cli, tmp_path):
    line = "mirror:2 --years 1 --afr 2% --mttr 2d --trials 5 --plot".split()
    assert "checks little" in cli("experiment", *line, tmp_path / "a.svg").out
    assert "exact Markov chain" in (tmp_path / "a.svg").read_text()
