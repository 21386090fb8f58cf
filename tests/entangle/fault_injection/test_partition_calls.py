"""What a partition array asks of each drive."""

from itertools import combinations

import pytest

import entangle
from entangle.testing import PowerCut
from tests.entangle.fault_injection.faulty_array import BLOCK, FaultyArray, content

ROWS = 8
WAKE_NO_DISK = {"lock", "exists"}


def filled(pairs, rows):
    rig = FaultyArray(2 * pairs, code=f"open:{pairs}", layout="partition", drive_size=ROWS * BLOCK)
    rig.array.put("old", content(0, rows * BLOCK))
    return rig, rig.members()


def record(drives):
    log = []
    for name, drive in drives.items():
        drive.fault = lambda call, target, name=name: log.append((name, call, target))
    return log


@pytest.mark.parametrize(("pair", "working"), [(1, "D1 P1"), (2, "P1 D2 P2"), (5, "P4 D5 P5")])
def test_a_put_within_one_pair_leaves_the_other_drives_asleep(pair, working):
    rig, drives = filled(6, (pair - 1) * ROWS + 1)
    log = record(drives)
    for number in range(3):
        rig.array.put(f"new{number}", content(number, BLOCK + 1))
    assert {name for name, call, _ in log if call not in WAKE_NO_DISK} == set(working.split())
    assert rig.array.health().state == "healthy"


def test_a_move_to_a_new_pair_gives_every_drive_the_whole_catalog():
    rig, drives = filled(4, 2 * ROWS + 1)
    rig.array.put("local", b"x")
    rig.array.put("across", content(1, ROWS * BLOCK))
    for kept in drives.values():
        with rig.unplugged([drive for drive in drives.values() if drive is not kept]):
            assert [file.name for file in rig.array.ls()] == ["across", "local", "old"]


@pytest.mark.parametrize("pairs", [3, 4, 7])
@pytest.mark.quick("3")
def test_closing_rewrites_the_blocks_of_p1_alone_and_then_every_pair_may_fail(pairs):
    rows = max(3 * ROWS, pairs * ROWS - 3)
    rig, drives = filled(pairs, rows)
    log = record(drives)
    assert rig.array.close_chain().written_bytes == ROWS * BLOCK
    assert {name for name, call, target in log if call == "write" and target.endswith(".seg")} == {"P1"}
    tried = 0
    for lost in combinations(drives.values(), 2):
        with rig.unplugged(lost):
            assert rig.array.read("old") == content(0, rows * BLOCK)
        tried += 1
    assert tried == pairs * (2 * pairs - 1)


def test_a_sleeping_drive_that_is_gone_still_stops_a_put():
    rig, drives = filled(4, 3 * ROWS + 1)
    drives["D1"].inner.objects.clear()
    with pytest.raises(entangle.StoreError, match=r"degraded.\sD1"):
        rig.array.put("new", b"x")


def test_a_drive_that_never_joined_has_no_say_in_which_commit_is_newest():
    rig, drives = filled(3, 1)
    rig.array.put("newer", b"x")
    recruits = rig.spare(2)
    drives["D2"].fault = lambda call, name: "no-space" if call == "write" else None
    with pytest.raises(entangle.StoreError):
        rig.array.grow(recruits)
    with rig.unplugged([drives["D1"], drives["P1"]]):
        assert list(rig.array.ls()) == []


def test_a_degraded_put_finishes_a_commit_that_the_sleeping_drives_missed():
    rig, drives = filled(4, 1)
    for name in ("D2", "P2"):
        drives[name].fault = lambda call, target: "crash" if target == "label" and call == "write" else None
    with pytest.raises(PowerCut):
        rig.array.rm("old")
    record(drives)
    with rig.unplugged([drives["D4"]]):
        rig.array.put("new", b"x", allow_degraded=True)
        assert [drive.name for drive in rig.array.health().drives if drive.state != "ok"] == ["D4"]
