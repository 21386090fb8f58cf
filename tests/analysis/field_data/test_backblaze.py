import gzip
import random
import zipfile

import mpmath
import pytest

from analysis import afr
from analysis.errors import Refused
from analysis.field_data import backblaze, tables
from tests.analysis.field_data.samples import however_saved
from tests.analysis.real_data import real

HEADER = "date,serial_number,model,capacity_bytes,failure,smart_9_raw\n"
TEXT = (
    f"{HEADER}2018-02-24,A1,Acme 4,4.00079E+12,0,\n2018-02-24,B1,Acme 4,-1,0,7\n2018-02-24,007,Bolt,1,0,\n"
    "2018-02-25,A1,Acme 4,4.00079E+12,1,\n2018-02-25,7,Bolt,1,0,\n"
)
COUNTS = [("Acme 4", 3, 1), ("Bolt", 2, 0)]


def counts(result):
    return [(rate.model, rate.drive_days, rate.failures) for rate in result.models]


@pytest.fixture
def write(tmp_path):
    def write(content, name="d.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@however_saved
def test_statistics_read_however_they_were_saved(write, save):
    result = afr(write(save(TEXT)))
    assert (counts(result), result.drives, result.skipped) == (COUNTS, 4, ())


def test_the_interval_is_the_exact_poisson_one(write):
    acme, bolt = afr(write(TEXT)).models
    low, high = (rate * 3 / 365 for rate in acme.interval)
    assert acme.afr == pytest.approx(365 / 3)
    assert float(1 - mpmath.exp(-low)) == pytest.approx(0.025)
    assert float((1 + high) * mpmath.exp(-high)) == pytest.approx(0.025)
    assert bolt.interval == pytest.approx((0, float(-mpmath.log(0.025)) * 365 / 2))


@pytest.mark.parametrize(
    "spelling", ["2/{}/18", "2018/2/{}", "{}.02.2018", "{}/02/2018", "{}-Feb-2018 00:00"]
)
def test_a_resaved_copy_adds_no_drive_days(write, spelling):
    copy = TEXT.replace("2018-02-24", spelling.format(24)).replace("2018-02-25", spelling.format(25))
    result = afr([write(TEXT), write(copy.lower().replace(",1,\n", ",1.0,\n"), "copy.csv")])
    assert counts(result) == COUNTS
    assert [(skip.reason[:9], skip.rows) for skip in result.skipped] == [("same date", 5)]


def test_a_failure_counts_if_only_a_repeated_row_has_it(write):
    assert counts(afr(write(TEXT + "2018-02-25,7,Bolt,1,1,\n" * 2)))[1] == ("Bolt", 2, 1)


def test_a_drive_marked_on_several_days_fails_once_with_a_warning(write):
    later = write(f"{HEADER}2018-02-26,a1,Renamed,1,1,\n2018-02-27,A1,Renamed,1,1,\n", "later.csv")
    result = afr([later, write(TEXT)])
    assert (counts(result), result.failures) == ([*COUNTS, ("Renamed", 2, 0)], 1)
    assert result.warnings == (
        "1 drive is marked as failed on more than one day (such as 'A1'); a drive's failure counts once",
    )


def test_overlapping_files_bring_no_warning_of_repeated_failures(write):
    result = afr([write(TEXT), write(TEXT, "copy.csv")])
    assert (result.failures, result.warnings) == (1, ())


def test_folders_and_zips_are_searched_and_their_litter_is_not(write, tmp_path):
    first, second = TEXT.split("2018-02-25", 1)
    write(gzip.compress(first.encode()), "2018/one.CSV.gz")
    write("a,b\n1,2\n", "schema.csv")
    write("not a table", "README.txt")
    with zipfile.ZipFile(tmp_path / "q1.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("q1/two.csv", f"{HEADER}2018-02-25{second}")
        archive.writestr("__MACOSX/q1/._two.csv", b"\0\5\26\7")
    result = afr(tmp_path)
    assert counts(result) == COUNTS
    assert len(result.warnings) == 1
    assert "schema.csv has no header" in result.warnings[0]


def test_skipped_rows_are_counted_by_reason(write):
    extra = "Total,,,,1,\n2018-02-31,C,X,1,0,\n2018-02-26,,X,1,0,\n2018-02-26,C,X,1,2,\n2018-02-26,C,X,1\n"
    extra += '2018-02-26,C,X,Y,1,0,5\n2018-02-26,D,"X,1,0,\n2018-02-26,E,X,1,0,\n'
    result = afr(write(TEXT + extra))
    assert counts(result) == COUNTS
    assert {skip.reason: skip.rows for skip in result.skipped} == {
        "unreadable date": 2,
        "no serial number": 1,
        "failure is neither 0 nor 1": 2,
        "more cells than the header": 1,
        "swallowed by a quote that is never closed": 2,
    }


def test_streaming_in_small_blocks_counts_what_a_set_counts(write, monkeypatch):
    monkeypatch.setattr(tables, "_BLOCK_CHARACTERS", 500)
    monkeypatch.setattr(backblaze, "_BATCH_ROWS", 60)
    rng = random.Random(1)
    rows = [(rng.randint(1, 9), rng.randrange(300), int(rng.random() < 0.1)) for _ in range(2000)]
    lines = (f'2020-01-0{day},S{drive},"M\n{drive % 3}",1,{failed},\n' for day, drive, failed in rows)
    result = afr(write(HEADER + "".join(lines)))
    days, failures = {row[:2] for row in rows}, {(0, drive) for _, drive, failed in rows if failed}
    assert sorted(counts(result)) == [
        (f"M {model}", *(sum(drive % 3 == model for _, drive in found) for found in (days, failures)))
        for model in range(3)
    ]
    assert result.skipped[0].rows == 2000 - len(days)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("d.csv", "", "no header row"),
        ("d.csv", HEADER, "no drive-days"),
        ("d.csv", TEXT.replace("model", "x"), "no column named 'model'$"),
        ("d.csv", random.Random(1).randbytes(5000), "not UTF-8"),
        ("d.zip", "text", "damaged"),
        ("d.csv.gz", gzip.compress(TEXT.encode())[:-20], "damaged"),
        ("d.xlsx", "", "save it as CSV"),
    ],
    ids=range(7),
)
def test_an_unusable_file_is_refused(write, name, content, message):
    with pytest.raises(Refused, match=message):
        afr(write(content, name))


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(Refused, match="holds no CSV files"):
        afr(tmp_path)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("2013-04-15", (159, 159, 0)),
        ("2013-04-16", (157, 157, 12)),
        ("2013-04-17", (145, 145, 3)),
        ("wide-197-columns", (61, 59, 0)),
        ("toshiba-2019-last-day", (534, 534, 78)),
        ("spreadsheet-resaved", (10, 10, 0)),
    ],
)
def test_real_files(name, expected):
    result = afr(real(f"backblaze/{name}.csv"))
    assert (result.drive_days, result.drives, result.failures, result.skipped) == (*expected, ())


def test_three_real_days_together():
    result = afr(real(f"backblaze/2013-04-{day}.csv") for day in (15, 16, 17))
    assert (result.drive_days, result.drives, result.failures, len(result.models)) == (461, 159, 15, 17)
    assert f"{result.afr:.1%}" == "1187.6%"


def test_the_real_file_without_dates_is_refused():
    with pytest.raises(Refused, match="no column named 'date' or 'model'"):
        afr(real("backblaze/no-date-column.csv"))


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_file_that_is_not_utf_8_is_refused_by_name(tmp_path, encoding):
    (tmp_path / "day.csv").write_text("date,serial_number,model,failure\n2024-01-01,S1,Données,0\n", encoding)
    with pytest.raises(Refused, match=r"day\.csv is not UTF-8"):
        afr(tmp_path / "day.csv")
