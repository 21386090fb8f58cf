"""A path is not a drive: disks are unmounted, and others take their place."""

import random

import pytest

from tests.entangle.mounts.machine import KIB, MIB


@pytest.fixture
def bays(machine):
    """The mount points of a three-drive array. They lie on a system disk that is nearly full."""
    machine.tmpfs("system", 64 * KIB)
    disks = machine.disks(*[256 * MIB] * 3)
    bays = [machine.plug(disk, f"system/bay{number}") for number, disk in enumerate(disks, 1)]
    machine.init("--code rs:2+1", bays)
    return bays


@pytest.mark.parametrize("change", ["one is unmounted", "all are unmounted", "another disk is mounted"])
@pytest.mark.quick("one is")
def test_a_put_reaches_the_disks_whose_labels_it_read_or_fails(machine, bays, change):
    machine.remount("system", "size=256m")  # A stray write must be able to succeed.
    data = random.Random(0).randbytes(2 * MIB)
    gone = bays if change == "all are unmounted" else bays[:1]
    with machine.start("put vault - --as new") as put:
        put.stdin.write(data[: 256 * KIB])  # More than a pipe holds, so the put is under way afterwards.
        put.stdin.flush()
        machine.unplug(*gone)
        if change == "another disk is mounted":
            machine.tmpfs(gone[0], 256 * MIB)
        put.communicate(data[256 * KIB :], timeout=120)
    assert [machine.names(bay) for bay in gone] == [[]] * len(gone)
    for number, bay in enumerate(gone, 1):
        machine.plug(f"disk{number}", bay)
    status = machine.status()
    assert status["lost_files"] == status["unavailable_files"] == []
    if put.returncode == 0:
        assert status["state"] == "healthy"
        assert machine.entangle("cat vault new").stdout == data


def test_a_bare_mount_point_is_never_written_and_bounds_no_space(machine, bays):
    data = machine.write("file", MIB)
    machine.unplug(bays[1])
    machine.entangle("put vault file", expect=1)
    machine.entangle("put vault file --allow-degraded")
    machine.entangle("scrub vault --repair", expect=4)
    machine.entangle("rebuild vault", expect=None)
    assert machine.names(bays[1]) == []
    assert machine.status()["free_bytes"] > 256 * MIB

    machine.plug("disk2", bays[1])
    machine.entangle("rebuild vault")
    machine.unplug(bays[0])
    assert machine.entangle("cat vault file").stdout == data
