import lzma
from datetime import datetime, timedelta

import pytest

from analysis import AnalysisError
from analysis.errors import Refused
from analysis.field_data.lanl import NodeFailure, read_trace, row_counts
from tests.analysis.field_data.samples import however_saved, lanl_row, lanl_text
from tests.analysis.real_data import real

TEXT = lanl_text(
    [
        lanl_row(5, "9/2/2003 0:00", "9/2/2003 6:30", hardware='"Disk Drive, bay ""2"""'),
        lanl_row(6, "9/13/2003 1:00", "9/13/2003 1:00", hardware=""),
        lanl_row(1, system=8),
    ]
)
FAILURES = (NodeFailure(5, 24, 30.5, "hardware", 'Disk Drive, bay "2"'), NodeFailure(6, 289, 289, None, ""))


@pytest.fixture
def read(tmp_path):
    def read(content, system=7, name="t.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(tmp_path / name, system)

    return read


@however_saved
def test_a_trace_reads_however_it_was_saved(read, save):
    trace = read(save(TEXT))
    assert (trace.nodes, trace.start, trace.period_hours) == (128, datetime(2003, 9, 1), 298.5)
    assert (trace.failures, trace.skipped, trace.warnings) == (FAILURES, (), ())


def test_other_spellings_of_dates_and_numbers(read):
    text = TEXT.replace("9/2/2003", "02/09/2003").replace("9/13/2003", "13/09/2003")
    trace = read(text.replace("\n7,", "\n7.0E+00,").replace(",128,", ',"1,024",').replace("3-Sep", "Sep-03"))
    assert (trace.nodes, trace.failures) == (1024, FAILURES)


def test_a_compressed_trace(read):
    assert read(lzma.compress(TEXT.encode()), name="t.csv.xz").failures == FAILURES


def test_dates_that_could_go_either_way_get_a_warning(read):
    trace = read(lanl_text([lanl_row(0, "10/9/2003 0:00", "10/9/2003 1:00")]), None)
    assert trace.failures[0].start_hours == 8 * 24
    assert "month/day/year" in trace.warnings[0]


@pytest.mark.parametrize(
    ("others", "decom", "hours"),
    [
        ([], "current", 14 * 24 + 6),
        ([lanl_row(0, "4/1/2004 0:00", "4/2/2004 0:00", system=8)], "current", 32 * 24),
        ([lanl_row(0, "6/1/2004 0:00", "6/2/2004 0:00", system=8)], "4-Apr", 31 * 24),
        ([lanl_row(0, "7/1/2004 0:00", "6/2/2004 0:00", system=8)], "current", 14 * 24 + 6),
        ([lanl_row(0, "1/1/1999 0:00", "1/2/1999 0:00")], "current", 14 * 24 + 6),
    ],
    ids=["own record", "another system's", "left production", "impossible row", "row before production"],
)
def test_the_period_is_the_time_that_the_records_cover(read, others, decom, hours):
    trace = read(lanl_text([lanl_row(0, "3/15/2004 0:00", "3/15/2004 6:00", decom=decom), *others]))
    assert (trace.start, trace.period_hours) == (datetime(2004, 3, 1), hours)
    assert trace.failures[0].start_hours == 14 * 24


def test_a_system_from_before_tracking_starts_with_its_records(read):
    assert read(TEXT.replace("3-Sep", "before tracking")).failures == FAILURES


def test_skipped_rows_are_counted_by_reason(read):
    rows = [lanl_row(130), lanl_row(130), lanl_row(130), lanl_row(""), lanl_row(-1), lanl_row(1, "soon")]
    rows += [lanl_row(2, end="9/12/2003 0:00"), lanl_row(3, "8/13/2003 0:00"), "Total", lanl_row(4) + ",x"]
    trace = read(lanl_text(rows))
    assert {skip.reason: skip.rows for skip in trace.skipped} == {
        "same node, start and end as an earlier row": 2,
        "no node number": 2,
        "unreadable time": 1,
        "fixed before it started": 1,
        "outside the system's months in production": 1,
        "no system number": 1,
        "more cells than the header": 1,
    }
    assert [failure.node for failure in trace.failures] == [2]
    assert "folded" in trace.warnings[0]


@pytest.mark.parametrize(
    ("text", "system", "error", "message"),
    [
        (TEXT, None, AnalysisError, "several systems; give --system, one of 7, 8"),
        (TEXT, 9, AnalysisError, "has no system 9"),
        (TEXT.replace("nodenumz", "x"), 7, Refused, "no column named 'nodenumz'$"),
        (TEXT.replace(",128,", ",,"), 7, Refused, "cannot be replayed.*'nodes'"),
        (TEXT.replace("3-Sep", "9/3/2026"), 7, Refused, "spreadsheet"),
        (TEXT.replace("/2003", "/x"), 7, Refused, "no usable rows.*unreadable time"),
        (lanl_text([lanl_row(0, "10/1/2003 0:00", "10/1/2003 0:00")]), 7, Refused, "cover no time"),
        (lanl_text([]), 7, Refused, "no failure records"),
    ],
    ids=range(8),
)
def test_an_unusable_trace_is_explained(read, text, system, error, message):
    with pytest.raises(error, match=message):
        read(text, system)


@pytest.mark.parametrize(
    ("file", "system", "expected"),
    [
        ("18-19-20", 18, (1024, 3997, 3992, 964, 716_299, "2002-05", datetime(2005, 9, 9, 7, 55))),
        ("18-19-20", 19, (1024, 3284, 3284, 928, 681_080, "2002-10", datetime(2005, 9, 9, 7, 55))),
        ("18-19-20", 20, (512, 2478, 2476, 400, 520_107, "2001-12", datetime(2005, 9, 9, 7, 55))),
        ("14-17", 14, (128, 125, 125, 58, 738_982, "2003-11", datetime(2005, 4, 12, 14, 41))),
    ],
)
@pytest.mark.quick("^14")
def test_real_systems(file, system, expected):
    trace = read_trace(real(f"lanl/systems-{file}.csv"), system)
    rows = len(trace.failures) + sum(skip.rows for skip in trace.skipped)
    minutes = round(60 * sum(failure.end_hours - failure.start_hours for failure in trace.failures))
    seen = len({failure.node for failure in trace.failures})
    month, end = f"{trace.start:%Y-%m}", trace.start + timedelta(minutes=round(60 * trace.period_hours))
    assert (trace.nodes, rows, len(trace.failures), seen, minutes, month, end) == expected


def test_the_real_system_17_is_counted_but_not_replayed():
    path = real("lanl/systems-14-17.csv")
    assert row_counts(path) == {14: 125, 17: 126}
    with pytest.raises(Refused, match="cannot be replayed"):
        read_trace(path, 17)
