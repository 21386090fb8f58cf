import math

import pytest

from analysis.code_rating.aging import mission_afr
from analysis.laws.distributions import parse_law
from analysis.risk.system import Mission


@pytest.mark.parametrize(
    ("law", "mean_years", "expected"),
    [
        ("weibull:3", 50, -math.expm1(-((0.1 * math.gamma(4 / 3)) ** 3)) / 5),
        ("weibull:1", 2, 0.5),
        # With shape 2, the renewal function is t − (1 − exp(−4t)) / 4, in mean lives.
        ("gamma:2", 2, (2.5 - -math.expm1(-10) / 4) / 5),
        ("fixed", 2, 2 / 5),
    ],
)
def test_the_afr_of_a_mission_counts_replacements_too(law, mean_years, expected):
    assert mission_afr(parse_law(law), Mission(8760 * mean_years, 1)) == pytest.approx(expected, 2e-3)
