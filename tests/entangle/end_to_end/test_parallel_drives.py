"""The store keeps all its drives busy, each with sequential requests, within bounded memory."""

import io
import random
import sys
import threading
import time
from collections import defaultdict

import pytest

import entangle
from entangle.io import buffers, window
from entangle.io.drive_speeds import DriveSpeeds
from entangle.testing import FaultyDrive, MemoryDrive, SlowDrive
from tests.entangle.end_to_end.vault import contents, noise, write

BLOCK = 256
KIB, MIB = 1 << 10, 1 << 20


class Disk(FaultyDrive):
    """Not in memory, as far as the store knows. It logs its reads of segments, which are never instant."""

    def __init__(self, size_bytes=None):
        super().__init__(MemoryDrive(size_bytes))
        self.in_memory = False
        self.reads, self.overlaps, self._busy = [], 0, threading.Lock()

    def read(self, name, offset, buffers):
        if not name.endswith(".seg"):
            return super().read(name, offset, buffers)
        alone = self._busy.acquire(blocking=False)
        self.overlaps += not alone
        try:
            time.sleep(0.001)
            got_bytes = super().read(name, offset, buffers)
        finally:
            if alone:
                self._busy.release()
        self.reads.append((name, offset, got_bytes))
        return got_bytes


def filled(code, count, size_bytes, pool=False):
    drives, data = [Disk() for _ in range(count)], noise(size_bytes)
    array = entangle.create(None, code, drives=drives, pool=count if pool else None, block_size=BLOCK)
    array.put("file", data)
    return array, drives, data


def gather(drives, count, call):
    """Hold each such call on a segment until `count` drives are in one. Return the event that says so."""
    waiting, met, over = set(), threading.Event(), threading.Event()

    def fault_of(drive):
        def fault(made, name):
            if made == call and name.endswith(".seg"):
                waiting.add(drive)
                if len(waiting) >= count and not over.is_set():
                    met.set()
                    over.set()
                if not over.wait(20):
                    over.set()

        return fault

    for drive in drives:
        drive.fault = fault_of(drive)
    return met


WORK = {
    "put": lambda array, drives: array.put("other", noise(64 * KIB, 1)),
    "get": lambda array, drives: array.read("file"),
    "scrub": lambda array, drives: array.scrub(),
    "rebuild": lambda array, drives: (drives[0].inner.objects.clear(), array.rebuild(["D1"])),
    "retire": lambda array, drives: (setattr(drives[0], "offline", True), array.retire(["V1"])),
    "compact": lambda array, drives: array.convert("rs:2+2"),
}


@pytest.mark.parametrize(
    ("work", "call", "count"),
    [("put", "write", 12), ("get", "read", 9), ("scrub", "read", 12), ("rebuild", "read", 9)],
)
def test_all_the_drives_of_a_stripe_work_at_once(work, call, count):
    array, drives, _ = filled("rs:9+3", 12, 64 * KIB)
    met = gather(drives, count, call)
    WORK[work](array, drives)
    assert met.is_set()


@pytest.mark.parametrize(
    ("work", "call"),
    [("put", "write"), ("get", "read"), ("scrub", "read"), ("retire", "read"), ("compact", "read")],
)
def test_a_pool_works_on_several_segments_at_once(work, call):
    array, drives, _ = filled("rs:2+1", 9, 32 * KIB, pool=True)
    met = gather(drives, 7, call)
    WORK[work](array, drives)
    assert met.is_set()


def test_get_reads_on_into_the_next_files(tmp_path):
    drives = [Disk() for _ in range(9)]
    array = entangle.create(None, "rs:2+1", drives=drives, pool=9, block_size=BLOCK)
    files = {f"{number:02}": noise(2 * BLOCK, number) for number in range(40)}
    write(tmp_path / "in", files)
    array.put_files([tmp_path / "in"])
    met = gather(drives, 7, "read")
    array.get(to=tmp_path / "out")
    assert met.is_set()
    assert contents(tmp_path / "out/in") == files


@pytest.mark.parametrize("code", ["rs:4+2", "closed:3", "open:3"])
@pytest.mark.parametrize("work", ["get", "degraded get", "scrub", "rebuild"])
@pytest.mark.quick("^get-rs|degraded get-closed|scrub-rs|rebuild-open")
def test_each_drive_reads_its_blocks_once_in_order_and_one_request_at_a_time(code, work):
    array, drives, data = filled(code, 6, 700 * KIB)
    drives[0].offline = work == "degraded get"
    WORK[work.split()[-1]](array, drives)
    checked = 0
    for drive in drives:
        ends = defaultdict(int)
        for name, offset, size_bytes in drive.reads:
            is_footer = offset + size_bytes == len(drive.inner.objects[name])
            if not is_footer:
                assert offset == ends[name]
                ends[name] += size_bytes
                checked += 1
        assert not drive.overlaps
    assert checked >= 6
    assert array.read("file") == data


@pytest.mark.parametrize("code", ["rs:4+2", "closed:3", "mirror:3"])
@pytest.mark.quick("rs")
def test_a_read_decodes_around_a_drive_that_keeps_it_waiting(code, caplog):
    array, drives, data = filled(code, 6, 700 * KIB)
    released = threading.Event()
    drives[1].fault = lambda call, name: name.endswith(".seg") and released.wait() and None
    try:
        assert array.read("file") == data
        assert not drives[1].reads
    finally:
        released.set()
    assert "D2 is slow to answer" in caplog.text
    assert array.health().state == "healthy"


@pytest.mark.parametrize(("load", "is_slow"), [(0, True), (1e4, False)], ids=["idle", "busy"])
def test_a_short_delay_makes_a_drive_slow_only_on_an_idle_machine(monkeypatch, caplog, load, is_slow):
    array, drives, data = filled("rs:2+1", 3, 8 * KIB)
    monkeypatch.setattr("os.getloadavg", lambda: (load,) * 3)
    released = threading.Event()

    def delay(call, name):
        if name.endswith(".seg") and not drives[0].reads:
            released.wait(20 if is_slow else 0.6)

    drives[0].fault = delay
    try:
        assert array.read("file") == data
    finally:
        released.set()
    assert ("D1 is slow to answer" in caplog.text) == is_slow


def test_a_slow_drive_is_waited_for_where_nothing_else_will_do():
    array, drives, data = filled("rs:2+1", 3, 8 * KIB)
    drives[2].offline = True
    drives[0].fault = lambda call, name: (
        (name.endswith(".seg") and not drives[0].reads and time.sleep(0.5)) or None
    )
    assert array.read("file") == data


@pytest.mark.parametrize(("seconds", "slow"), [(0.02, set()), (0.05, set()), (0.2, {0})])
def test_only_a_drive_that_is_far_slower_than_the_rest_counts_as_slow(seconds, slow):
    speeds = DriveSpeeds(patience_seconds=0.25)
    for _ in range(100):
        for member in (1, 2, 3):
            speeds.note(member, MIB, 0.02)
        speeds.note(0, MIB, seconds)
    assert speeds.slow == slow


def test_drives_that_are_all_slow_to_start_are_not_read_around():
    speeds = DriveSpeeds(patience_seconds=0.25)
    speeds.note_running(dict.fromkeys(range(4), (MIB, 8.0)))
    assert speeds.slow == set()


@pytest.mark.parametrize("code", ["rs:4+2", "open:3"])
def test_scattered_damage_is_read_around_and_repaired_on_drives_with_queues(code):
    array, drives, data = filled(code, 6, 700 * KIB)
    before, chance = [dict(drive.inner.objects) for drive in drives], random.Random(1)
    name = next(name for name in before[0] if name.endswith(".seg"))
    for stripe in chance.sample(range(0, 680, 3), 30):
        objects = chance.choice(drives[1:3]).inner.objects
        objects[name] = objects[name][: stripe * BLOCK] + b"rot" + objects[name][stripe * BLOCK + 3 :]
    del drives[0].inner.objects[name]
    assert array.read("file") == data
    assert not array.scrub(repair=True).lost_files
    assert [drive.inner.objects[name] for drive in drives] == [objects[name] for objects in before]


def test_reads_and_writes_run_only_a_bounded_way_ahead(monkeypatch):
    monkeypatch.setattr(window, "_MOST_WINDOW_BYTES", MIB)
    drives = [SlowDrive(MemoryDrive(), 50e6, 0) for _ in range(3)]
    array, leads = entangle.create(None, "rs:2+1", drives=drives, block_size=BLOCK), []

    class Source(io.BytesIO):
        def read(self, size):
            leads.append(self.tell() - drives[0].written_bytes - drives[1].written_bytes)
            return super().read(size)

    array.put("file", Source(noise(4 * MIB)))
    done_bytes = 0
    for chunk in array.chunks("file"):
        done_bytes += len(chunk)
        leads.append(sum(drive.read_bytes for drive in drives) - done_bytes)
        time.sleep(0.005)  # A slow consumer lets an unbounded read-ahead show.
    assert len(leads) > 60
    assert 128 * KIB <= max(leads) <= 1.25 * MIB


def test_one_read_of_a_range_fetches_nothing_past_it():
    drives = [Disk() for _ in range(3)]
    array = entangle.create(None, "rs:2+1", drives=drives, block_size=BLOCK)
    array.put("file", noise(1536 * KIB))
    assert len(array.read("file", 0, 1100 * KIB)) == 1100 * KIB
    footer_bytes = 1024 * 3 * 8
    assert sum(size for drive in drives for _, _, size in drive.reads if size != footer_bytes) == 1100 * KIB


def test_a_buffer_is_used_again_only_once_no_view_of_it_is_left():
    pool = buffers.BufferPool(MIB)
    held = pool.buffer(4 * KIB)[10:13]
    held[:] = b"old"
    pool.buffer(4 * KIB)[10:13] = b"new"
    assert held == b"old"
    del held
    assert pool.buffer(4 * KIB)[10:13] == b"old"


def test_a_pool_of_unequal_disks_takes_its_free_bytes_though_writes_are_queued():
    drives = [SlowDrive(MemoryDrive(size * KIB), 20e6, 0.001) for size in (300, 300, 400, 600, 800)]
    array = entangle.create(None, "rs:2+1", drives=drives, pool=5, block_size=8 * KIB)
    data = noise(array.health().free_bytes)
    array.put("file", data)
    assert len(data) > MIB
    assert array.read("file") == data


def test_small_reads_through_open_take_work_in_proportion_to_the_extents():
    def lines_per_byte(size_bytes):
        array = entangle.create(
            None, "mirror:1", drives=[MemoryDrive() for _ in range(3)], pool=3, block_size=16
        )
        array.put("file", noise(size_bytes))
        lines, file = 0, array.open("file").raw

        def trace(frame, event, argument):
            nonlocal lines
            lines += 1
            return (
                trace
                if frame.f_code.co_filename.endswith(("reader.py", "content.py", "records.py"))
                else None
            )

        outer = sys.gettrace()
        sys.settrace(trace)
        try:
            pieces = list(iter(lambda: file.read(16), b""))
        finally:
            sys.settrace(outer)
        assert b"".join(pieces) == noise(size_bytes)
        return lines / size_bytes

    assert lines_per_byte(190 * 16) < 1.2 * lines_per_byte(20 * 16)


def test_a_slow_drive_seeks_only_where_a_request_does_not_continue_the_last():
    drive = SlowDrive(MemoryDrive(), bytes_per_second=1e6, seek_seconds=0.001)
    drive.store("a", bytes(3000))
    started = time.monotonic()
    assert [len(drive.load("a", offset, 1000)) for offset in (0, 1000, 0)] == [1000] * 3
    assert time.monotonic() - started >= 0.005
    assert (drive.seeks, drive.read_bytes, drive.written_bytes) == (4, 3000, 3000)
    assert drive.busy_seconds == pytest.approx(0.010)


@pytest.mark.parametrize("bad", [{"bytes_per_second": 0}, {"seek_seconds": -1}, {"inner": "folder"}], ids=str)
def test_a_slow_drive_refuses_bad_arguments(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        SlowDrive(**{"inner": MemoryDrive(), **bad})
