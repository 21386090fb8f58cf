"""A reader beside a writer, which take turns between calls to the drives as a seed decides."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from entangle.format.catalog.catalog import Catalog
from tests.entangle.fault_injection.operations import (
    CLOSABLE,
    DECLUSTERED,
    OLD,
    PARTITION,
    cases,
    close,
    compact,
    convert,
    filled,
    grow,
    overwrite,
    put,
    reopen,
    rm,
    striped,
)

pytestmark = pytest.mark.usefixtures("short_segments")

HARMLESS = [
    *((striped("rs:2+2"), make) for make in (put, overwrite, rm, compact)),
    *((DECLUSTERED, make) for make in (compact, grow)),
    *((PARTITION, make) for make in (put, overwrite, grow)),
    *((CLOSABLE, make) for make in (close, reopen)),
    (striped("mirror:1"), convert("rs:2+1", 1)),
    (striped("mirror:2"), convert("rs:2+1", 0)),
]


def interleave(drives, read, write, seed):
    """Run `write` once, and `read` over and over until it ends. Return how often the turn changed."""
    chance = random.Random(seed)
    odds = {role: 0.5 ** chance.uniform(1, 7) for role in ("reader", "writer")}
    turn = {role: threading.Semaphore(0) for role in odds}
    running, changes, written = "reader", 0, False

    def before_call(call, name):
        nonlocal running, changes
        role = running
        if not written and chance.random() < odds[role]:
            running, changes = "writer" if role == "reader" else "reader", changes + 1
            turn[running].release()
            turn[role].acquire()

    def writer():
        nonlocal written
        turn["writer"].acquire()
        try:
            write()
        finally:
            written = True
            turn["reader"].release()

    for drive in drives:
        drive.fault = before_call
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(writer)
        try:
            while not written:
                read()
        finally:
            written = True
            turn["writer"].release()
        writing.result()
    for drive in drives:
        drive.fault = None
    return changes


def status(array, case):
    assert [(drive.name, drive.note) for drive in array.health().drives if drive.state != "ok"] == []


def scrub(array, case):
    found = array.scrub()
    assert (found.bad_blocks, found.lost_files, found.unwell_drives) == ({}, (), ())


def read(array, case):
    assert [file.name for file in array.ls("a")] == ["a"]
    if case.after["a"] == OLD["a"]:
        assert array.read("a") == OLD["a"]


@pytest.mark.parametrize("seeds", [3, pytest.param(120, marks=pytest.mark.soak)])
@pytest.mark.parametrize("look", [status, scrub, read])
@pytest.mark.parametrize(("shape", "make"), cases(HARMLESS))
@pytest.mark.quick("(put|compact|rebuild)-.*-3$")
def test_a_reader_takes_no_writer_for_damage(shape, make, look, seeds, caplog):
    changes = 0
    for seed in range(seeds):
        case = make(filled(shape))
        array = case.rig.array
        changes += interleave(case.rig.drives, lambda: look(array, case), case.operation, seed)  # noqa: B023
        assert case.rig.files() == case.after
    assert changes > seeds
    assert caplog.messages == []


def test_real_damage_shows_beside_a_writer():
    for seed in range(20):
        case = compact(filled(striped("rs:2+2")))
        array, objects = case.rig.array, case.rig.drives[0].inner.objects
        kept = next(name for name in objects if name.endswith(".seg"))
        objects[kept] = bytes([objects[kept][0] ^ 1]) + objects[kept][1:]

        def look(array=array):
            assert array.scrub().bad_blocks == {"D1": 1}

        assert interleave(case.rig.drives, look, case.operation, seed)


def test_damage_that_a_writer_commits_meanwhile_shows_to_a_reader_of_the_commit_before():
    rig = filled(striped("rs:2+2"))
    objects, written = rig.drives[0].inner.objects, []
    name = next(name for name in objects if name.endswith(".seg"))
    objects[name] = bytes([objects[name][0] ^ 1]) + objects[name][1:]
    rig.array.scrub()

    def write_at_the_end(done_bytes, total_bytes):
        if done_bytes == total_bytes and not written:
            written.append(rig.array.snapshot())

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Catalog, "_may_merge", lambda *_: False)  # The reader's runs stay, so it goes on.
        assert rig.array.scrub(progress=write_at_the_end).bad_blocks == {"D1": 1}
    assert written
