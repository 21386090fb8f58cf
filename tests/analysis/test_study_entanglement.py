import math

import mpmath
import pytest

from analysis import reliability
from analysis.runs import no_progress
from analysis.studies import entanglement
from analysis.studies.study import Request


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return entanglement.run(Request(tmp_path_factory.mktemp("study"), 1, None, no_progress))


def papers_loss(drives, fatal, mttf, mttr):
    """The five-state chain as a linear system, from the counts of fatal pairs, triples and quadruples."""
    shares = [0, *(count / math.comb(drives, size) for size, count in enumerate(fatal, 2)), 1]
    with mpmath.workdps(40):
        rates = mpmath.zeros(5)
        for down in range(5):
            failing, mending = mpmath.mpf(drives - down) / mttf, mpmath.mpf(down) / mttr
            rates[down, down] = failing + mending
            if down < 4:
                rates[down, down + 1] = -failing * (1 - mpmath.mpf(shares[down]))
            if down:
                rates[down, down - 1] = -mending
        return float(1 - mpmath.exp(-43_800 / mpmath.lu_solve(rates, mpmath.ones(5, 1))[0]))


@pytest.mark.parametrize(
    ("row", "drives", "chain", "mirror", "outcome"),
    [
        (0, 20, (1, 27, 313), (10, 80, 1485), "it falls short too"),
        (1, 50, (0, 25, 1198), (25, 575, 27_900), "the claim is true"),
    ],
)
def test_an_at_least_is_judged_at_its_worst_point_with_the_papers_counts(
    study, row, drives, chain, mirror, outcome
):
    left = papers_loss(drives, chain, 35_000, 168) / papers_loss(drives, mirror, 35_000, 168)
    claim = study.claims[row]
    assert (claim.computed[:6], claim.verdict) == (f"{1 - left:.2%}", "differs")
    assert f"{drives} drives, MTTF 35,000 h, MTTR 168 h" in claim.note and outcome in claim.note


def test_the_twenty_drive_figures_hold_and_the_others_do_not(study):
    assert [(c.published, c.computed, c.note[-7:-1], c.verdict) for c in study.claims[2:10]] == [
        ("90%", "89.92%", "89.96%", "agrees"),
        ("98%", "95.92%", "95.96%", "differs"),
        ("99.87%", "99.87%", "99.87%", "agrees"),
        ("99.21%", "99.16%", "99.23%", "agrees"),
        ("99.79%", "99.79%", "99.79%", "agrees"),
        ("99.98%", "99.96%", "99.96%", "differs"),
        ("99.93%", "99.86%", "99.87%", "differs"),
        ("98.68%", "97.06%", "99.17%", "differs"),  # 99.16% if the loss is taken as 1 − exp(−t / MTTDL).
    ]


def test_a_mirrored_end_equals_closing_but_the_counts_and_triples_differ(study):
    assert [claim.verdict for claim in study.claims[10:15]] == ["agrees"] + ["differs"] * 4
    assert study.claims[14].computed == "N = 3, 7, 11"


def test_the_stated_cut_off_is_a_remark_and_no_curve_is_called_published(study):
    assert "3.45 times" in study.remarks[-1]
    assert "computed here" in study.figures[0].caption
    assert study.figures[0].path.read_bytes().startswith(b"\x89PNG")


def test_fixed_windows_miss_three_in_four_losses_of_seventeen_plus_three():
    failing = 0.00405 / 56
    windows = 56 * sum(math.comb(20, k) * failing**k * (1 - failing) ** (20 - k) for k in range(4, 21))
    ours = reliability("rs:17+3", afr=0.00405, mttr_hours=156, years=1)
    assert (round(-math.log10(windows), 2), round(ours.nines, 2)) == (11.13, 10.55)
    assert ours.loss_probability / windows == pytest.approx(4, rel=0.05)
