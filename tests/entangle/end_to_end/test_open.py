"""`Array.open` behaves as Python's `open`, and a listing of one level skips what is further down."""

import io
import zipfile

import pytest

import entangle
from entangle.fsspec import EntangleFileSystem
from entangle.ingest import spool
from entangle.testing import FaultyDrive


@pytest.fixture
def drives():
    return [FaultyDrive(), FaultyDrive()]


@pytest.fixture
def array(drives):
    made = entangle.create(None, "mirror:1", drives=drives)
    made.put("folder/file", b"old")
    return made


@pytest.mark.parametrize(
    ("modes", "options"),
    [
        (["wb", "wb", "ab"], {}),
        (["xb", "ab"], {}),
        (["a", "at", "w", "a"], {"encoding": "utf-8", "newline": "\r\n"}),
        (["x", "a"], {"encoding": "utf-16"}),
        (["wt"], {"encoding": "ascii", "errors": "replace"}),
    ],
)
def test_each_mode_leaves_what_it_would_on_a_disk(array, tmp_path, monkeypatch, modes, options):
    monkeypatch.setattr(spool, "_PAGES_IN_MEMORY", 2)
    monkeypatch.setattr(spool, "_PAGE_BYTES", 7)
    for step, mode in enumerate(modes):
        text = f"é {step}\n" * 5
        with array.open("new", mode, **options) as ours, open("new", mode, **options) as theirs:
            for file in (ours, theirs):
                file.write(text.encode() if "b" in mode else text)
            assert ours.tell() == theirs.tell()
        assert array.read("new") == (tmp_path / "new").read_bytes()
    with array.open("new", "r", **options) as ours, open("new", **options) as theirs:
        assert list(ours) == list(theirs)
    assert type(array.open("new")) is io.BufferedReader


def test_a_file_can_be_sought_while_it_is_written_and_appears_once_closed(array):
    with array.open("a.zip", "wb") as file, array.open("other", "w") as other:
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("inside", "text")
        other.write("é")
        assert [each.name for each in array.listdir()] == ["folder"]
    assert zipfile.ZipFile(array.open("a.zip")).read("inside") == b"text"
    assert array.at(None).open("other", "r").read() == "é"
    with pytest.raises(ValueError, match="closed"):
        file.write(b"late")


@pytest.mark.parametrize(("mode", "data"), [("wb", b"half"), ("a", "half")])
def test_a_block_that_raises_keeps_the_old_file(array, mode, data):
    with pytest.raises(KeyboardInterrupt), array.open("folder/file", mode) as file:
        file.write(data)
        raise KeyboardInterrupt
    del file
    assert array.read("folder/file") == b"old"


def test_of_two_that_create_a_name_one_fails_and_two_that_append_both_count(array):
    first, second, third, fourth = (array.open("new", mode) for mode in ("xb", "xb", "ab", "ab"))
    for digit, file in enumerate((first, second, third, fourth), 1):
        file.write(b"%d" % digit)
    first.close()
    with pytest.raises(FileExistsError):
        second.close()
    fourth.close()
    third.close()
    assert array.read("new") == b"143"


def test_a_file_that_is_dropped_unclosed_is_stored_or_warned_of(array, drives, caplog):
    array.open("new", "wb").write(b"kept")
    drives[0].offline = True
    array.open("other", "wb").write(b"refused")
    assert "other was never closed, and could not be stored" in caplog.text
    assert array.read("new") == b"kept"


@pytest.mark.parametrize(
    ("name", "mode", "options", "error"),
    [
        ("folder/file", "x", {}, FileExistsError),
        ("folder", "wb", {}, IsADirectoryError),
        ("folder", "rb", {}, IsADirectoryError),
        ("folder/file", "r+b", {}, entangle.BadArgument),
        ("folder/file", "wb", {"encoding": "utf-8"}, entangle.BadArgument),
        ("folder/file", "w", {"encoding": "misspelt"}, LookupError),
    ],
)
def test_a_file_that_cannot_be_opened_is_refused_at_once(array, name, mode, options, error):
    with pytest.raises(error):
        array.open(name, mode, **options)
    assert array.read("folder/file") == b"old"


def test_a_view_opens_nothing_for_writing(array):
    with pytest.raises(entangle.BadArgument, match="read-only"):
        array.at(None).open("new", "wb")


def test_a_listing_of_one_level_skips_the_pages_of_a_large_subtree(array, drives):
    EntangleFileSystem(array).pipe({f"big/{number * 7919**20:0200x}": b"" for number in range(1, 3000)})
    costs = []
    for listing in (array.listdir, array.ls):
        before = sum(drive.calls["read"] for drive in drives)
        found = [each.name for each in listing()]
        costs.append(sum(drive.calls["read"] for drive in drives) - before)
        assert found == ["big", "folder"] or len(found) == 3000
    assert 2 * costs[0] < costs[1]
