from itertools import combinations, product
from math import comb

import pytest
import tomli_w

import codes
from analysis import AnalysisError, Hardware
from analysis.hardware.file import to_document
from codes.structure import structure
from entangle.lab import experiment
from entangle.lab.experiments.prediction import Trial, is_fatal, loss_probability

HOSTS = Hardware(domains={"left": {"drives": ["D1", "P1", "D2"]}, "right": {"drives": ["D3", "P2"]}})


def test_the_prediction_is_over_all_sets_and_not_the_sample():
    (row,) = experiment("closed:5", failures=3, trials=40, seed=1).results
    assert (row.lost, row.predicted_lost, row.predicted_probability) == (0, 0, 5 / 120)
    assert row.interval == (0, pytest.approx(1 - 0.025 ** (1 / 40)))


def test_the_interval_leaves_a_fortieth_in_each_tail():
    (row,) = experiment("mirror:2", failures=2, trials=30, seed=1).results
    low, high = ([comb(30, j) * p**j * (1 - p) ** (30 - j) for j in range(31)] for p in row.interval)
    assert (sum(low[row.lost :]), sum(high[: row.lost + 1])) == pytest.approx((0.025, 0.025))
    # A lost trial loses half the data, so the shares are half of 30 zeros and ones.
    share = row.lost / 30
    assert row.lost_share_margin == pytest.approx(1.96 * 0.5 * (share * (1 - share) / 29) ** 0.5)


def test_named_sets_are_tried_once_however_they_are_spelled():
    rows = experiment("closed:4", sets=["d2 + p2+D3", ["D1", "P1"], "right,d2"], hardware=HOSTS).results
    assert [(row.drives, row.trials, row.lost, row.predicted_probability) for row in rows] == [
        (("D2", "D3", "P2"), 1, 1, 1),
        (("D1", "P1"), 1, 0, 0),
        (("D2", "D3", "P2"), 1, 1, 1),
    ]


def test_each_domain_is_failed_whole(cli, tmp_path):
    (tmp_path / "hosts.toml").write_text(tomli_w.dumps(to_document(HOSTS)))
    line = "experiment", "closed:4", "--hardware", tmp_path / "hosts.toml", "--plot", tmp_path / "a.svg"
    rows = cli(*line, "--json").json["results"]
    assert [(row["name"], row["failures"], row["lost"]) for row in rows] == [("left", 3, 1), ("right", 2, 0)]
    assert "closed:4, right" in (tmp_path / "a.svg").read_text()


def test_one_bad_block_loses_a_mirror_if_it_is_on_the_partner():
    (row,) = experiment("mirror:3", failures=1, bad_blocks=1, trials=40, seed=1).results
    assert (row.predicted_probability, row.mispredicted, row.wrong_bytes) == (1 / 5, 0, 0)
    assert row.lost and row.lost_share == pytest.approx(row.lost / 40 / 12)  # One block in twelve.


def test_a_failure_in_mid_rebuild_spares_the_half_that_is_rebuilt():
    (row,) = experiment("mirror:2", failures=1, during_rebuild=True, exhaustive=True, seed=1).results
    assert (row.trials, row.lost, row.predicted_probability, row.wrong_bytes) == (12, 4, 1 / 3, 0)
    assert row.lost_share == pytest.approx(1 / 3 * 1 / 2 * 1 / 2)


@pytest.mark.parametrize("during_rebuild", [False, True])
def test_bad_blocks_go_as_predicted_on_real_bytes(during_rebuild):
    specs = ["open:3", "closed:3", "rs:3+3"]
    result = experiment(specs, failures=1, bad_blocks=4, during_rebuild=during_rebuild, trials=15, seed=2)
    assert result.agree and 0 < sum(row.lost for row in result.results) < 45


def by_rank(code, stripes, gone, bad):
    """Whether a segment survives, from the rank of one code that spans all its stripes."""
    erased = set(product(range(stripes), gone)) | set(bad)
    if structure(code.family).is_extendable:
        chain = codes.parse(f"open:{code.k * stripes}")
        return chain.survives(f"{role[0]}{stripe * code.k + int(role[1:])}" for stripe, role in erased)
    return all(code.survives(role for at, role in erased if at == stripe) for stripe in range(stripes))


@pytest.mark.parametrize("spec", ["open:2", "open:3", "closed:3", "rs:2+3"])
@pytest.mark.parametrize("further", [False, True])
def test_the_exact_probability_equals_a_count_of_every_case(spec, further):
    code, fatal = codes.parse(spec), []
    for first in code.drives:
        others = [drive for drive in code.drives if drive != first]
        placings = combinations(product(range(2), range(2), others), 2)
        for last, bad in product(others if further else [None], placings):
            outages = (
                [(0, {first}), (0, {last}), (1, {first, last})] if last else [(0, {first}), (1, {first})]
            )
            lost = not all(by_rank(code, 2, gone, [b[1:] for b in bad if b[0] == at]) for at, gone in outages)
            assert is_fatal(code, [2, 2], Trial((first,), last, bad)) == lost
            fatal.append(lost)
    assert len(fatal) == code.n * (code.n - 1) ** further * comb(4 * (code.n - 1), 2)
    assert loss_probability(code, [2, 2], 1, further, 2) == sum(fatal) / len(fatal)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sets": ["D1+P9"]}, "no drive 'P9'"),
        ({"sets": [""]}, "one drive or more"),
        ({"sets": ["lft"], "hardware": HOSTS}, "did you mean 'left'"),
        ({"hardware": Hardware()}, "no domains"),
        ({"bad_blocks": -1}, "0 or more"),
        ({"bad_blocks": 29, "failures": 1}, "28 blocks left"),
        ({"during_rebuild": True, "fault": "corrupt"}, "not corrupt ones"),
        ({"during_rebuild": True, "failures": 8}, "no number of failures"),
        ({"afr": 0.5}, "give the years too"),
        ({"years": 1, "afr": 0.5}, "MTTR"),
        ({"years": 1, "afr": 0.5, "mttf_hours": 100, "mttr_hours": 1}, "not both"),
        ({"years": 0, "afr": 0.5, "mttr_hours": 1}, "above 0"),
        ({"years": 1, "mttf_hours": 10, "mttr_hours": 20}, "shorter than the MTTF"),
        ({"years": 1e6, "afr": 0.5, "mttr_hours": 1}, "at most 10,000,000"),
        ({"years": 1, "failures": 2}, "does not go with failures"),
        ({"timeline": "a.csv", "years": 1}, "does not go with years"),
        ({"plot": "a.bmp"}, "must end in"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(AnalysisError, match=message):
        experiment("closed:4", **options)
