import dataclasses

import pytest

import codes
from analysis.code_rating import reliability
from analysis.risk.system import Mission
from entangle.lab import crosscheck
from entangle.lab.crosschecks import crosscheck as checks
from entangle.lab.crosschecks.model_checks import model_checks
from entangle.layouts.base import Layout
from entangle.layouts.striped import Striped


@pytest.fixture(autouse=True)
def _few_reads(monkeypatch):
    monkeypatch.setattr(checks, "_READING_WORK", 800)
    monkeypatch.setattr(checks, "hardware_checks", lambda *arguments: ())  # They have tests of their own.


def failed(result):
    assert not result.agree
    return [check.name for check in result.checks if not check.agree]


@pytest.mark.parametrize("spec", ["closed:5", "rs:4+2", "lrc:4+2+2", "mirror:1", "xor:D1+D3"])
@pytest.mark.quick("xor|rs:")
def test_the_routes_agree(spec):
    result = crosscheck(spec, seed=1)
    assert result.agree
    names = " ".join(check.name for check in result.checks)
    for route in (
        "counting, enumeration",
        "files decoded",
        "five-state",
        "lumped, exact",
        "simulation",
        "exact chain",
    ):
        assert route in names


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("mirror:10", [(3, 80, 180)]),
        ("open:10", [(3, 27, 28), (4, 313, 330)]),
        ("closed:10", [(4, 178, 180)]),
        ("closed-paired:10", [(3, 0, 1)]),
        ("closed-paired:3", []),
    ],
)
@pytest.mark.quick("^open:10")
def test_errata_come_with_a_fatal_set_and_do_not_fail_the_check(monkeypatch, spec, expected):
    monkeypatch.setattr(checks, "model_checks", lambda *arguments: ())
    monkeypatch.setattr(checks, "lifetime_checks", lambda *arguments: ())
    monkeypatch.setattr(checks, "_STRETCH", 1)
    result = crosscheck(spec, seed=1)
    assert result.agree
    assert [(e.failures, e.published, e.computed) for e in result.errata] == expected
    assert all(
        len(e.witness) == e.failures and not codes.parse(spec).survives(e.witness) for e in result.errata
    )


def test_a_decoder_that_gives_up_early_fails_it(monkeypatch):
    def one_block_only(self, wanted, erased, have):
        return Layout.plan(self, wanted, erased, have) if len({block[2] for block in wanted}) == 1 else []

    monkeypatch.setattr(Striped, "plan", one_block_only)
    assert "fatal sets of 1 to 6: files decoded, counts" in failed(crosscheck("closed:3", seed=1))


def test_a_decoder_that_returns_wrong_bytes_fails_it(monkeypatch):
    monkeypatch.setattr("entangle.io.fetch.Fetch.decode", lambda fetch: fetch.lost.clear())
    assert "wrong bytes: returned, allowed" in failed(crosscheck("closed:3", seed=1))


@pytest.mark.parametrize("engine", ["count_fatal", "enumerate_fatal"])
@pytest.mark.quick("count_fatal")
def test_a_count_that_is_off_by_one_fails_it(monkeypatch, cli, engine):
    right = getattr(checks, engine)
    monkeypatch.setattr(
        checks, engine, lambda *given: tuple(n + (f == 3) for f, n in enumerate(right(*given)))
    )
    outcome = cli("crosscheck", "closed:4", "--seed", 1, "--json")
    assert (outcome.code, outcome.json["agree"]) == (1, False)
    assert "counting, enumeration" in outcome.json["error"]


def test_a_model_that_is_off_by_a_fifth_fails_it(monkeypatch):
    right = reliability.assess

    def optimistic(system, *effort):
        risk = right(system, *effort)
        factor = 0.8 if risk.model == "exact" else 1
        return dataclasses.replace(risk, loss_probability=factor * risk.loss_probability)

    monkeypatch.setattr(reliability, "assess", optimistic)
    assert failed(crosscheck("closed:3", seed=1)) == [
        "loss probability with sector errors: durability, reliability",
        "loss probability: lumped, exact",
        "loss probability: exact, simulation",
    ]


def test_a_route_that_is_out_of_reach_is_named(monkeypatch):
    monkeypatch.setattr(reliability, "EVERY_STATE", dataclasses.replace(reliability.EVERY_STATE, states=64))
    result = crosscheck("closed:5", seed=1)
    assert result.agree
    assert [reason.partition(":")[0] for reason in result.skipped] == ["The exact model"]
    assert result.checks[-1].name == "loss probability: lumped, simulation"


@pytest.mark.parametrize(
    ("spec", "mttf", "mttr"),
    [("replica:7", 1000, 100), ("open-mirrored:4", 100, 90), ("mirror:2", 2000, 150)],
)
@pytest.mark.quick("mirror:2")
def test_models_agree_when_drives_are_down_much_of_the_time(spec, mttf, mttr):
    for seed in range(3):
        checks = list(model_checks(codes.parse(spec), Mission(mttf, mttr), seed))
        assert [check.agree for check in checks] == [True] * len(checks) and len(checks) >= 3


@pytest.mark.soak
def test_decoding_reaches_the_fatal_sets_that_the_paper_counts(monkeypatch):
    monkeypatch.setattr(checks, "_READING_WORK", 1600)
    monkeypatch.setattr(checks, "model_checks", lambda *arguments: ())
    monkeypatch.setattr(checks, "lifetime_checks", lambda *arguments: ())
    found = {check.name: check.left for check in crosscheck("closed:10", seed=1).checks}
    assert found["fatal sets of 3 to 4: files lost with a minimal fatal set gone, counts"] == (10, 180)


@pytest.mark.soak
def test_every_set_of_up_to_four_of_twenty_drives_is_decoded(monkeypatch):
    monkeypatch.undo()
    found = {check.name: check.left for check in crosscheck("closed:10", seed=1).checks}
    assert found["fatal sets of 1 to 4: files decoded, counts"] == (0, 0, 10, 180)


def test_a_rebuild_that_writes_no_blocks_fails_it(monkeypatch):
    monkeypatch.setattr("entangle.repair.repair.rewrite", lambda *arguments, **options: ())
    monkeypatch.setattr(checks, "_READING_WORK", 3000)
    assert failed(crosscheck("closed:3", seed=1)) == [
        "lifetimes: lose bytes as the rank says, tried",
        "lifetimes: wrong bytes rebuilt or returned, allowed",
        "lifetimes: share that lose bytes, exact chain",
    ]
