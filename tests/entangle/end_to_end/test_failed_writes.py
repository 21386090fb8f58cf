"""A write that fails on the caller's side replaces nothing, and leaves no plain text behind."""

import bz2
import gc
import gzip
import io
import os
import random
import subprocess
import sys
import tempfile
import zipfile
from contextlib import closing
from functools import partial

import pytest

import entangle
from entangle.ingest import spool
from entangle.testing import MemoryDrive
from tests.entangle.end_to_end.vault import write


@pytest.fixture
def array():
    made = entangle.create(None, "mirror:1", drives=[MemoryDrive(), MemoryDrive()])
    made.put("db", b"good")
    return made


def test_an_empty_pipe_replaces_no_data(array):
    for name in "db", "new", "new":
        with subprocess.Popen(["false"], stdout=subprocess.PIPE) as producer:
            if name == "db":
                with pytest.raises(entangle.StoreError, match="the stream was empty"):
                    array.put(name, producer.stdout)
            else:
                array.put(name, producer.stdout)
    assert (array.read("db"), array.read("new")) == (b"good", b"")


@pytest.mark.parametrize("way", ["bytes", "file", "command"])
def test_a_file_can_be_emptied_on_purpose(array, way):
    if way == "command":
        array.put_from_command("db", ["true"])
    with open(write(".", {"empty": b""}) / "empty", "rb") as file:
        if way != "command":
            array.put("db", file if way == "file" else b"")
    assert array.read("db") == b""


WRAPPERS = {
    "closing": (closing, b"half"),
    "text": (lambda file: io.TextIOWrapper(file, "utf-8"), "half"),
    "buffer": (io.BufferedWriter, b"half"),
    "gzip": (partial(gzip.open, mode="wb"), b"half"),
    "bz2 text": (partial(bz2.open, mode="wt"), "half"),
}


@pytest.mark.parametrize("name", ["db", "new"])
@pytest.mark.parametrize(("wrap", "data"), WRAPPERS.values(), ids=WRAPPERS)
def test_an_error_while_writing_through_a_wrapper_stores_nothing(array, caplog, name, wrap, data):
    with pytest.raises(RuntimeError), wrap(array.open(name, "wb")) as file:
        file.write(data)
        raise RuntimeError
    del file
    gc.collect(1)
    assert {each.name: array.read(each.name) for each in array.ls()} == {"db": b"good"}
    assert f"{name} was not stored" in caplog.text


def test_wrappers_that_finish_store_their_file(array):
    with array.open("db", "wb") as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("inside", "zipped")
    with io.TextIOWrapper(array.open("text", "wb"), "utf-8") as text:
        text.write("text")
    assert (zipfile.ZipFile(array.open("db")).read("inside"), array.read("text")) == (b"zipped", b"text")


def test_a_file_may_be_written_while_another_error_is_handled(array):
    with array.open("log", "wb") as log:
        try:
            raise KeyError
        except KeyError:
            log.write(b"noted")
            report = array.open("db", "wb")
            report.write(b"report")
            report.close()
    assert (array.read("log"), array.read("db")) == (b"noted", b"report")


@pytest.mark.parametrize(("mode", "data"), [("wb", b"half"), ("ab", b"half"), ("w", "half")])
def test_a_file_that_is_never_closed_replaces_nothing(array, caplog, mode, data):
    array.open("db", mode).write(data)
    assert array.read("db") == b"good"
    assert "db was never closed" in caplog.text


def test_writing_to_a_private_file_keeps_it_private(array):
    os.chmod(write(".", {"db": b"secret"}) / "db", 0o4700)
    array.put_files("db")
    array.put("db", b"newer")
    assert array.stat("db").mode == 0o700


def test_what_does_not_fit_raises_array_full():
    array = entangle.create(None, "mirror:1", drives=[MemoryDrive(), MemoryDrive()], drive_size=64 << 10)
    for data in bytes(100_000), io.BytesIO(bytes(100_000)):
        with pytest.raises(entangle.ArrayFull):
            array.put("big", data)


def test_a_spool_holds_what_a_file_would_and_its_temporary_file_no_plain_text(array, monkeypatch):
    monkeypatch.setattr(spool, "_PAGES_IN_MEMORY", 2)
    monkeypatch.setattr(spool, "_PAGE_BYTES", 100)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda: open("spilled", "w+b"))  # noqa: SIM115
    chance, expected = random.Random(0), io.BytesIO()
    with array.open("db", "wb") as file:
        for _ in range(30):
            offset, data = chance.randrange(9000), b"private " * chance.randint(1, 30)
            for each in file, expected:
                each.seek(offset)
                each.write(data)
    assert array.read("db") == expected.getvalue()
    with open("spilled", "rb") as spilled:
        assert len(held := spilled.read()) > 5000 and b"private" not in held


def test_a_command_is_not_given_the_passphrase(monkeypatch):
    monkeypatch.setenv("ENTANGLE_PASSPHRASE", "several long words")
    monkeypatch.setenv("ENTANGLE_NEW_PASSPHRASE", "other long words")
    array = entangle.create(None, "mirror:1", drives=[MemoryDrive(), MemoryDrive()], passphrase="long words")
    array.put_from_command("env", [sys.executable, "-Sc", "import os; print(os.environ)"])
    assert b"PATH" in array.read("env") and b"long words" not in array.read("env")


def test_an_empty_buffer_empties_a_file_but_one_that_was_not_rewound_does_not(array):
    (written := io.BytesIO()).write(b"new")
    with pytest.raises(entangle.StoreError, match="the stream was empty"):
        array.put("db", written)
    array.put("db", io.BytesIO())
    assert array.read("db") == b""


def test_an_iterator_that_ends_too_soon_is_a_failure_unless_the_writer_catches_that(array):
    with pytest.raises(StopIteration), closing(array.open("db", "wb")) as file:
        file.write(b"half")
        next(iter(()))
    assert array.read("db") == b"good"
    file, rows = array.open("db", "wb"), iter([b"whole"])
    try:
        while True:
            file.write(next(rows))
    except StopIteration:
        file.close()
    assert array.read("db") == b"whole"
