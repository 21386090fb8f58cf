"""Writers that are killed one after another, each before it has cleared up after the last."""

import random
from bisect import bisect_left
from contextlib import suppress
from functools import partial

import pytest

import codes
import entangle
from entangle.testing import PowerCut
from tests.entangle.fault_injection.faulty_array import FaultyArray, content


def crash_at_first(rig, call, prefix, operation):
    """Run an operation, and let nothing reach any drive from its first such call on."""
    struck = []

    def decide(made, name):
        if made == call and name.startswith(prefix):
            struck.append(name)
        return "crash" if struck else None

    for drive in rig.drives:
        drive.fault = decide
    with pytest.raises(PowerCut):
        operation()
    for drive in rig.drives:
        drive.fault = None
    rig.restart()


@pytest.mark.parametrize(
    "options",
    [{"code": "rs:3+2"}, {"code": "open:3", "layout": "partition", "drive_size": 11 << 10}],
    ids=["striped", "partition"],
)
def test_a_full_array_recovers_from_any_number_of_crashes(options):
    rig = FaultyArray(codes.parse(options["code"]).n, sizes_bytes=(48 << 10,), block_size=512, **options)
    files = {content(number, 30).hex(): b"x" for number in range(10)}
    for name, data in files.items():
        rig.array.put(name, data)
    files["rest"] = content(0, rig.array.health().free_bytes)
    rig.array.put("rest", files["rest"])
    for _ in range(60):
        crash_at_first(rig, "create", "label", lambda: rig.array.rm("rest"))
    assert rig.files() == files
    rig.array.rm("rest")
    assert rig.files().keys() == files.keys() - {"rest"}
    assert rig.array.scrub().bad_blocks == {}


@pytest.mark.soak
def test_a_conversion_that_just_fits_can_be_resumed_after_crashes():
    def filled(size_bytes):
        rig = FaultyArray(6, sizes_bytes=(16 << 10,), block_size=512, code="rs:5+1")
        rig.array.put("file", content(0, size_bytes))
        return rig

    def is_refused(size_bytes):
        try:
            filled(size_bytes).array.convert("closed:3")
        except entangle.StoreError as error:
            assert "too little space" in str(error)
            return True
        return False

    sizes = range(512, 32 << 10, 512)
    size_bytes = sizes[bisect_left(sizes, True, key=is_refused) - 1]
    for spare_bytes in range(0, 512, 16):  # Find the smallest disks that it is accepted on.
        rig = filled(size_bytes)
        for drive in rig.drives:
            drive.inner.size_bytes -= 512 - spare_bytes
        with suppress(entangle.StoreError):
            crash_at_first(rig, "delete", "", partial(rig.array.convert, "closed:3"))
            break
    assert "convert" in rig.array.health().next
    for _ in range(2):
        crash_at_first(rig, "delete", "", partial(rig.array.convert, "closed:3"))
    rig.array.convert("closed:3")
    assert (rig.array.health().next, rig.files()) == (None, {"file": content(0, size_bytes)})


@pytest.mark.parametrize(
    ("old", "new", "options"),
    [
        ("closed:3", "mirror:2", {}),
        ("mirror:2", "rs:3+2", {}),
        ("rs:5+1", "closed:3", {}),
        ("rs:4+2", "replica:3", {"pool": 7}),
    ],
)
def test_a_put_leaves_an_interrupted_conversion_its_room(old, new, options, monkeypatch):
    # Random ids and times move a pool's free_bytes by a few blocks, so every run gets the same ones.
    monkeypatch.setattr("time.time_ns", lambda: 1_700_000_000 * 10**9)
    monkeypatch.setattr("time.time", lambda: 1_700_000_000.0)
    monkeypatch.setattr("os.urandom", random.Random(0).randbytes)
    width = options.get("pool", codes.parse(old).n)
    rig = FaultyArray(width, sizes_bytes=(128 << 10,), block_size=512, code=old, **options)
    files = {"before": content(0, 96 << 10)}
    rig.array.put("before", files["before"])
    more = rig.spare(max(0, codes.parse(new).n - width))
    crash_at_first(rig, "delete", "", partial(rig.array.convert, new, more))
    health = rig.array.health()
    assert "convert" in health.next
    with pytest.raises(entangle.StoreError, match="unfinished conversion"):
        rig.array.put("too much", content(1, health.free_bytes + (4 << 10)))
    files["meanwhile"] = content(1, health.free_bytes)
    rig.array.put("meanwhile", files["meanwhile"])
    rig.array.convert(new)
    assert rig.files() == files
    assert rig.array.health().free_bytes < health.free_bytes  # So over half the room was on offer.


def full_with_a_drive_left_behind():
    rig = FaultyArray(5, sizes_bytes=(48 << 10,), block_size=512, code="rs:3+2")
    for number in range(10):
        rig.array.put(content(number, 30).hex(), b"x")
    rig.array.put("small", b"x")
    rig.array.put("rest", content(0, rig.array.health().free_bytes))
    with rig.unplugged(rig.drives[-1:]):
        rig.array.rm("small")
    return rig


def test_a_full_array_with_a_stale_drive_can_shrink_after_any_number_of_crashes():
    rig = full_with_a_drive_left_behind()
    for _ in range(30):
        crash_at_first(rig, "create", "label", lambda: rig.array.rm("rest"))
    rig.array.rm("rest")
    assert [drive.state for drive in rig.array.health().drives] == ["ok"] * 4 + ["stale"]
    assert len(rig.files()) == 10


@pytest.mark.parametrize("wiped", [False, True], ids=["stale", "new disk"])
def test_a_rebuild_clears_old_catalogs_off_the_other_drives_before_it_commits(wiped):
    rig = full_with_a_drive_left_behind()
    files, crowded = rig.files(), rig.drives[0]
    if wiped:
        rig.drives[-1].inner.objects.clear()
    crash_at_first(rig, "create", "label", lambda: rig.array.rm("rest"))
    crowded.store(f"{1:016x}.run", bytes(crowded.space()[1] - 100))  # What more such crashes leave.
    rig.array.rebuild(["P2"])
    rig.assert_spotless()
    assert rig.files() == files


def test_an_interrupted_rebuild_gives_up_the_old_catalogs_of_its_full_drive():
    rig = full_with_a_drive_left_behind()
    behind = rig.drives[-1]
    crash_at_first(rig, "create", "label", rig.array.rebuild)
    behind.fault = lambda call, name: "error" if call == "create" and ".run" in name else None
    with suppress(entangle.StoreError):
        rig.array.rebuild()
    behind.fault = None
    assert rig.array.health().drives[-1].state == "rebuilding"
    behind.store(f"{1:016x}.run", bytes(behind.space()[1] - 100))
    rig.array.rebuild()
    rig.assert_spotless()
