"""What the store may assume of any drive."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from entangle.drives import drive_at
from entangle.testing import FaultyDrive, MemoryDrive

DATA = random.Random(1).randbytes(1000)


@pytest.fixture(params=["folder", "memory", "faulty", "faulty-folder", "s3"])
def drive(request, tmp_path):
    made = {
        "folder": lambda: drive_at(tmp_path / "new" / "drive"),
        "memory": MemoryDrive,
        "faulty": FaultyDrive,
        "faulty-folder": lambda: FaultyDrive(drive_at(tmp_path / "drive")),
        "s3": lambda: drive_at(request.getfixturevalue("server").address()),
    }[request.param]()
    made.prepare()
    return made


@pytest.fixture
def rival(drive):
    """The same drive as another writer sees it."""
    return drive if drive.in_memory else drive_at(drive.address)


def room(*sizes):
    return [memoryview(bytearray(b"?" * size)) for size in sizes]


def finished(drive):
    return {name: size for name, size in drive.list().items() if not name.endswith(".part")}


def test_a_new_drive_is_empty(drive):
    assert drive.list() == {}
    assert not drive.exists("a")


def test_preparing_again_keeps_the_objects(drive):
    drive.store("a", DATA)
    drive.prepare()
    assert drive.list() == {"a": 1000}


def test_objects_are_seen_by_another_user_of_the_drive(drive, rival):
    drive.store("a", DATA)
    drive.store("a.seg", b"")
    drive.sync()
    assert rival.list() == {"a": 1000, "a.seg": 0}
    assert (rival.exists("a"), rival.exists("a.seg"), rival.exists("a.s")) == (True, True, False)
    assert rival.load("a", 0, 1000) == DATA


def test_an_upload_joins_its_chunks_and_leaves_the_buffers_free(drive):
    upload, reused = drive.create("a"), bytearray(b"one")
    upload.write([reused, b"", memoryview(b"-two-")[1:]])
    reused[:] = b"six"
    upload.write([])
    upload.write([memoryview(reused)])
    reused[:] = b"ten"
    upload.finish()
    assert drive.load("a", 0, 99) == b"onetwo-six"


def test_a_large_object_goes_through_thousands_of_buffers(drive):
    data = random.Random(2).randbytes(1500 * 2001)
    upload = drive.create("a")
    upload.write([data[:7]])
    upload.write([data[start : start + 2001] for start in range(7, len(data), 2001)])
    upload.finish()
    buffers = room(*[1500] * 2001)
    assert drive.read("a", 0, buffers) == len(data)
    assert b"".join(buffers) == data == drive.load("a", 0, len(data) + 1)


def test_an_object_has_no_name_until_it_is_finished(drive):
    upload = drive.create("a")
    upload.write([DATA])
    assert (drive.exists("a"), finished(drive)) == (False, {})
    upload.finish()
    assert drive.list() == {"a": 1000}


def test_an_aborted_upload_leaves_nothing(drive):
    upload = drive.create("a")
    upload.write([DATA])
    upload.abort()
    upload.abort()
    assert drive.list() == {}


def test_abort_after_finish_does_nothing(drive):
    upload = drive.create("a")
    upload.write([DATA])
    upload.finish()
    upload.abort()
    assert drive.load("a", 0, 1000) == DATA


@pytest.mark.parametrize("second", [b"", b"first", DATA * 400], ids=["empty", "same", "large"])
def test_an_object_is_not_overwritten_unasked(drive, rival, second):
    drive.store("a", b"first")
    with pytest.raises(FileExistsError):
        rival.store("a", second)
    assert (drive.list(), drive.load("a", 0, 99)) == ({"a": 5}, b"first")


def test_a_replaced_object_is_the_old_one_until_the_new_is_finished(drive):
    drive.store("label", DATA, replace=True)
    dropped, kept = drive.create("label", replace=True), drive.create("label", replace=True)
    dropped.write([b"dropped"])
    kept.write([b"kept"])
    dropped.abort()
    assert drive.load("label", 0, 2000) == DATA
    kept.finish()
    assert (drive.list(), drive.load("label", 0, 2000)) == ({"label": 4}, b"kept")


def test_a_reader_never_sees_half_a_replacement(drive, rival):
    versions = [bytes([number]) * (5000 + number) for number in range(20)]
    drive.store("label", versions[0])
    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(lambda: [drive.store("label", data, replace=True) for data in versions])
        seen = {rival.load("label", 0, 6000)}
        while not writer.done():
            seen.add(rival.load("label", 0, 6000))
        writer.result()
    assert seen <= set(versions)
    assert rival.load("label", 0, 6000) == versions[-1]


def test_every_kind_of_range_reads_as_a_slice(drive):
    drive.store("a", DATA)
    ranges = [(offset, size) for offset in (0, 1, 999, 1000, 1001, 1 << 40) for size in (0, 1, 999, 5000)]
    for offset, size in ranges:
        assert drive.load("a", offset, size) == DATA[offset : offset + size]
    assert len(ranges) == 24


def test_a_read_fills_buffers_in_order_and_leaves_the_rest_alone(drive):
    drive.store("a", b"0123456789")
    buffers = room(3, 0, 2, 5, 2)
    assert drive.read("a", 2, buffers) == 8
    assert list(map(bytes, buffers)) == [b"234", b"", b"56", b"789??", b"??"]
    assert drive.read("a", 0, []) == 0


def test_an_empty_object_reads_as_no_bytes(drive):
    drive.create("a").finish()
    assert (drive.exists("a"), drive.load("a", 0, 10), drive.load("a", 5, 10)) == (True, b"", b"")


@pytest.mark.parametrize("size", [0, 10])
def test_an_absent_object_is_not_found(drive, size):
    with pytest.raises(FileNotFoundError):
        drive.load("a", 0, size)


def test_deleting_frees_one_name_and_may_be_repeated(drive):
    drive.store("a", b"old")
    drive.store("ab", b"other")
    drive.delete("a")
    drive.delete("a")
    assert (drive.exists("a"), drive.list()) == (False, {"ab": 5})
    drive.store("a", b"new")
    assert drive.load("a", 0, 9) == b"new"


def test_threads_may_share_a_drive(drive):
    def round_trip(number):
        drive.store(f"n{number}", DATA[number:])
        return drive.load(f"n{number}", 0, 1000)

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(round_trip, range(24))) == [DATA[number:] for number in range(24)]
    assert drive.list() == {f"n{number}": 1000 - number for number in range(24)}


def test_a_lock_keeps_others_out_until_it_is_released(drive, rival):
    for holder, other in [(drive, rival), (rival, drive), (rival, drive)]:
        lock = holder.lock()
        assert not lock.taken_over
        assert (other.lock(), holder.lock()) == (None, None)
        lock.check()
        lock.release()


def test_a_lock_is_no_object_and_hinders_neither_its_holder_nor_readers(drive, rival):
    lock = drive.lock()
    assert drive.list() == {}
    drive.store("label", b"1")
    drive.store("label", b"2", replace=True)
    drive.store("label", b"3", replace=True)
    drive.delete("label")
    drive.store("label", b"4", replace=True)
    assert rival.load("label", 0, 9) == b"4"
    lock.release()
    assert drive.list() == {"label": 1}


def test_of_many_who_race_for_the_lock_one_wins(drive):
    racers = [drive if drive.in_memory else drive_at(drive.address) for _ in range(6)]
    start = threading.Barrier(len(racers))

    def race(racer):
        start.wait()
        return racer.lock()

    with ThreadPoolExecutor(len(racers)) as pool:
        for _ in range(4):
            (winner,) = filter(None, list(pool.map(race, racers)))
            winner.release()


def test_space_is_unknown_or_a_key_and_a_count(drive):
    space = drive.space()
    assert space is None or (space[0] == drive.space()[0] and space[1] > 0)
