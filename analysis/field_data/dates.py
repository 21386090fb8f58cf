"""Read dates as spreadsheets and people write them. dateutil does the parsing. Time zones are ignored."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta

from dateutil import parser

_YEAR_FIRST = re.compile(r"\d{4}")
_YEAR_LAST = re.compile(r"'?(\d\d?)([-/.])\s?(\d\d?)[-/.]\s?(?:\d{4}|\d\d)(?!\d)")
_SPREADSHEET_DAY = re.compile(r"[3-5][0-9]{4}(?:[.,][0-9]+)?")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """Return whether a file's dates like 3/4/2005 start with the day, going by the unambiguous ones.

    Return None if the order matters and no date settles it.
    """
    votes, ambiguous = 0, False
    for match in filter(None, map(_YEAR_LAST.match, texts)):
        first, second = int(match[1]), int(match[3])
        votes += (first > 12 or (match[2] == "." and second <= 12)) - (second > 12)
        ambiguous |= first != second
    return None if ambiguous and not votes else votes > 0


def parse_moment(text: str, day_first: bool) -> datetime | None:
    """Return a date, with its time if it has one, or None if the text is not a whole date."""
    text = text.upper().strip("' ")
    if _SPREADSHEET_DAY.fullmatch(text):
        return _SPREADSHEET_EPOCH + timedelta(minutes=round(1440 * float(text.replace(",", "."))))
    if text.isdigit() and len(text) != len("YYYYMMDD"):
        return None
    day_first = day_first and not _YEAR_FIRST.match(text)

    def parse(default: datetime) -> datetime:
        return parser.parse(text, default=default, ignoretz=True, dayfirst=day_first)

    try:
        moment = parse(datetime(1, 1, 1))
        # dateutil takes a missing day or month from the default, so a 1 may not be the text's own.
        incomplete = 1 in (moment.day, moment.month) and moment != parse(datetime(1, 3, 3))
    except (ValueError, ArithmeticError):
        return None
    # It also swaps day and month to make a date valid, which would hide a row that is out of order.
    numbers = _YEAR_LAST.match(text)
    swapped = numbers is not None and int(numbers[1 if day_first else 3]) != moment.day
    return None if incomplete or swapped or moment.year < 1000 else moment.replace(microsecond=0)


def parse_month(text: str, day_first: bool) -> datetime | None:
    """Return the first day of a month written `Jan-97`, `3-Sep` (which is 2003), `2003-09` or as a date."""
    parts = re.findall(r"[0-9]+|[a-z]+", text.lower())
    if len(parts) == 2:
        year, month = parts if parts[1].isalpha() or _YEAR_FIRST.match(parts[0]) else parts[::-1]
        text, day_first = f"{month}/1/{year:0>2}", False
    moment = parse_moment(text, day_first)
    return moment and datetime(moment.year, moment.month, 1)
