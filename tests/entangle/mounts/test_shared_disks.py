"""Drives on one disk are seen to fail as one."""

import pytest

from tests.entangle.mounts.machine import MIB, require


def shared(machine):
    return [each["drives"] for each in machine.status()["domains"]]


def test_init_parts_the_copies_that_the_order_given_would_put_on_one_disk(machine):
    one, two = machine.disks(8 * MIB, 8 * MIB)
    new = machine.init("--code mirror:2", [f"{one}/a", f"{two}/a", f"{one}/b", f"{two}/b"]).json
    assert (len(new["domains"]), new["fatal_domains"], len(new["roles"])) == (2, [], 4)
    machine.write("file", 50_000)
    machine.entangle("put vault file")
    machine.unplug(one)
    machine.entangle("get vault --to . --verify")


@pytest.mark.soak
def test_images_lead_to_the_disk_that_holds_them(machine):
    drives = (
        machine.image("a", "ext4", 16 * MIB),
        *machine.disks(8 * MIB),
        machine.image("b", "ext4", 16 * MIB),
    )
    machine.init("", [f"{drive}/vault" for drive in drives])
    assert shared(machine) == [["D1", "P1"]]


def test_subvolumes_are_on_one_disk(machine):
    require("btrfs")
    machine.image("disk", "btrfs", 128 * MIB)
    for name in "ab":
        machine.must("btrfs", "subvolume", "create", f"disk/{name}")
    machine.init("", ["disk/a", "disk/b", *machine.disks(8 * MIB)])
    assert shared(machine) == [["D1", "D2"]]


@pytest.mark.soak
def test_a_lost_drive_keeps_its_room_on_a_disk_that_it_shares(machine):
    (disk,) = machine.disks(12 * MIB)
    machine.init("--code rs:2+1", [f"{disk}/{name}" for name in "abc"])
    machine.write("old", 3 * MIB)
    machine.entangle("put vault old")
    before = machine.status()["free_bytes"]
    machine.must("rm", "-r", f"{disk}/a")
    promised = machine.status()["free_bytes"]
    assert 0.95 * before < promised <= before
    machine.write("new", promised)
    machine.entangle("put vault new --allow-degraded")
    machine.entangle("rebuild vault D1")


def test_an_unmounted_drive_takes_no_room_from_the_disk_below_it(machine):
    machine.init("--code mirror:1", ["here", f"{machine.tmpfs('away', 2048 * MIB)}/vault"])
    before = machine.status()["free_bytes"]
    machine.unplug("away")
    assert machine.status()["free_bytes"] > 0.99 * before
