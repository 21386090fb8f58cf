"""What a rebuild sends between failure domains, with whole blocks and with partial sums."""

import numpy as np
import pytest

import codes
from analysis import AnalysisError, Hardware
from codes import racks
from entangle.lab import experiment
from entangle.lab.experiments.cross_domain import racks_of


def in_racks(spec, count):
    split = np.array_split(codes.parse(spec).drives, count)
    domains = {f"rack{n}": list(map(str, drives)) for n, drives in enumerate(split)}
    return Hardware(domains={name: {"drives": drives, "afr": 0.001} for name, drives in domains.items()})


@pytest.mark.parametrize(
    ("spec", "count", "conventional", "drc"),
    [("rs:6+3", 3, 4, 2), ("rs:12+4", 4, 9, 3), ("rs:8+4", 4, 6, 2), ("rs:10+4", 7, 9, 5)],
)
def test_the_blocks_that_cross_for_every_drive(spec, count, conventional, drc):
    code = codes.parse(spec)
    for repair, crossing in {"conventional": conventional, "drc": drc}.items():
        result = experiment(code, sets=code.drives, hardware=in_racks(spec, count), repair=repair, seed=1)
        assert result.agree
        assert [row.cross_domain_reads_per_block for row in result.results] == [crossing] * code.n
        assert [row.reads_per_block for row in result.results] == pytest.approx([code.k] * code.n, rel=0.01)


def test_a_wrong_partial_sum_shows_as_wrong_bytes(monkeypatch):
    run = racks._run
    monkeypatch.setattr(racks, "_run", lambda steps, sources: run(steps, [*sources[1:], sources[0]]))
    result = experiment("rs:6+3", sets="D1", hardware=in_racks("rs:6+3", 3), repair="drc", seed=1)
    assert result.results[0].wrong_bytes > 0
    assert not result.agree


@pytest.mark.parametrize(
    ("spec", "harm"),
    [
        ("rs:6+3", {"bad_blocks": 3}),
        ("rs:6+3", {"during_rebuild": True, "bad_blocks": 1}),
        ("tamo-barg:4+5:2", {"fault": "corrupt"}),
        ("open:3", {}),
        ("open:3", {"during_rebuild": True}),
        ("closed:3", {"bad_blocks": 2}),
    ],
)
def test_partial_sums_rebuild_whatever_is_survived(spec, harm):
    options = {"failures": [1, 2], "trials": 12, "seed": 1, "hardware": in_racks(spec, 3), **harm}
    result = experiment(spec, repair="drc", **options)
    assert result.agree
    assert all(row.lost < row.trials and row.reads_per_block > 0 for row in result.results)
    assert all(0 <= row.cross_domain_reads_per_block <= 2 for row in result.results)


def test_blocks_rebuilt_for_another_domain_cross_too():
    (row,) = experiment("rs:6+3", sets="D1+D4", hardware=in_racks("rs:6+3", 3), seed=1).results
    assert row.cross_domain_reads_per_block == (4 + 1) / 2


def test_there_is_no_count_without_domains_or_without_a_rebuild():
    assert experiment("rs:2+1", sets="D1").results[0].cross_domain_reads_per_block is None
    rows = experiment("rs:2+1", failures=[0, 2], exhaustive=True, hardware=in_racks("rs:2+1", 2)).results
    assert [row.cross_domain_reads_per_block for row in rows] == [None, None]


def test_a_drive_belongs_to_its_largest_domain_that_is_not_everything():
    code = codes.parse("rs:3+2")
    domains = {"site": code.drives, "shelf": ["D1", "D2"], "host": ["D1", "D2", "D3"]}
    hardware = Hardware(domains={name: {"drives": drives} for name, drives in domains.items()})
    assert racks_of(code, hardware) == (("D1", "D2", "D3"), ("P1",), ("P2",))


@pytest.mark.parametrize(
    ("spec", "options", "reason"),
    [
        ("rs:6+3", {"repair": "fast"}, "conventional or drc"),
        ("rs:6+3", {}, "domains divide"),
        ("rs:6+3", {"hardware": in_racks("rs:6+3", 1)}, "domains divide"),
        ("rs:6+3", {"years": 1, "afr": 0.1, "mttr_hours": 9}, "does not go with repair"),
        ("open:3", {"hardware": in_racks("open:3", 2), "bad_blocks": 1}, "stripe by stripe"),
    ],
)
def test_a_repair_that_cannot_be_made_is_refused(spec, options, reason):
    with pytest.raises(AnalysisError, match=reason):
        experiment(spec, **{"repair": "drc", **options})
