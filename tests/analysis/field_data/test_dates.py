from datetime import datetime

import pytest

from analysis.field_data.dates import day_comes_first, parse_moment, parse_month


@pytest.mark.parametrize(
    "text",
    [
        *("6/21/2005 21:15", "06/21/05 9:15 PM", "6-21-2005, 9:15:00 p.m.", "2005-06-21T21:15:00.000Z"),
        *("2005/6/21 21:15", "2005-06-21 21:15:00+02:00", "21-Jun-05 21:15", "20050621 21:15"),
        *("Tuesday, June 21st, 2005 at 9:15 pm", "21 JUNE 2005 21:15", "38524.885417"),
    ],
)
def test_spellings_of_a_moment(text):
    assert parse_moment(text, False) == datetime(2005, 6, 21, 21, 15)


def test_twelve_o_clock():
    assert [parse_moment(f"1/2/99 12:05 {half}", False).hour for half in ("AM", "PM")] == [0, 12]


@pytest.mark.parametrize(
    "text", ["", "Total", "2/30/2005", "6/21", "6/21/205", "6/21/2005 25:00", "9" * 5000]
)
def test_what_is_no_moment(text):
    assert parse_moment(text, False) is None


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["3/4/2005", "13/4/2005 9:00"], True),
        (["3/4/2005", "4/13/05"], False),
        (["03.04.2005"], True),
        (["3/4/2005"], None),
        (["2005-03-04", "4/4/2005"], False),
    ],
)
def test_the_order_of_day_and_month_comes_from_the_whole_file(texts, expected):
    assert day_comes_first(texts) is expected


@pytest.mark.parametrize(
    "text", ["3-Sep", "03-SEP", "Sep-03", "Sept 2003", "2003-09", "9/2003", "2003-09-15"]
)
def test_spellings_of_a_month(text):
    assert parse_month(text, False) == datetime(2003, 9, 1)


def test_two_digit_years_reach_into_the_last_century():
    assert parse_month("Jan-97", False) == datetime(1997, 1, 1)


@pytest.mark.parametrize("text", ["June 2005", "21:15", "050621", "21/6/2005", "12"])
def test_nothing_is_filled_in_or_swapped_to_make_a_date(text):
    assert parse_moment(text, False) is None


@pytest.mark.parametrize("text", ["2005-06-01 21:15", "1.6.2005 21:15", "Wed, 1 Jun 2005 21:15"])
def test_spellings_in_a_file_that_puts_the_day_first(text):
    assert parse_moment(text, True) == datetime(2005, 6, 1, 21, 15)
