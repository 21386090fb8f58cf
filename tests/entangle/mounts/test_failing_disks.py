"""Disks that go read-only, and media that rot."""

import mmap

import pytest

from tests.entangle.mounts.machine import KIB, MIB


def filled(machine, code, drives):
    machine.init(f"--code {code}", drives)
    data = machine.write("file", MIB)
    machine.entangle("put vault file")
    return data


def test_a_read_only_disk_is_shown_and_blocks_nothing(machine):
    disks = machine.disks(*[256 * MIB] * 4)
    data = filled(machine, "rs:2+2", disks)
    machine.remount(disks[0], "ro")
    assert [drive["read_only"] for drive in machine.status()["drives"]] == [True, False, False, False]
    machine.tmpfs(disks[3], 256 * MIB)  # An empty replacement.
    machine.entangle("rebuild vault P2", expect=None)
    assert "read-only" in machine.entangle("put vault file --as second", expect=1).err.lower()
    machine.entangle("put vault file --as second --allow-degraded")

    machine.remount(disks[0], "rw")
    machine.entangle("rebuild vault")
    machine.unplug(*disks[1:3])  # What is left was rebuilt, or caught up.
    assert [machine.entangle(f"cat vault {name}").stdout for name in ("file", "second")] == [data, data]


@pytest.mark.soak
def test_a_repair_that_cannot_write_still_remembers_the_damage(machine):
    disks = machine.disks(*[256 * MIB] * 3)
    filled(machine, "rs:2+1", disks)
    machine.spoil(disks[0])
    machine.remount(disks[0], "ro")
    machine.entangle("scrub vault --repair", expect=4)
    machine.remount(disks[0], "rw")
    assert machine.status()["state"] == "degraded"

    machine.spoil(disks[1])
    machine.remount(disks[1], "ro")
    machine.entangle("scrub vault --repair", expect=3)
    assert machine.status()["lost_files"] == ["file"]


def test_damage_that_cannot_be_saved_is_said_to_be_unsaved(machine):
    machine.tmpfs("vault", MIB)
    disks = machine.disks(*[256 * MIB] * 2)
    filled(machine, "mirror:1", disks)
    machine.spoil(disks[0])
    machine.remount("vault", "ro")
    assert "read-only" in machine.entangle("scrub vault", expect=4).err.lower()


def test_scrub_reads_the_medium_below_the_page_cache(machine):
    data = filled(machine, "mirror:1", [machine.image("disk", "ext4", 128 * MIB), "other"])
    for segment in (machine.root / "disk").glob("*.seg"):
        segment.read_bytes()  # Now the cache holds a good copy.
    with (machine.root / "disk.img").open("r+b") as file, mmap.mmap(file.fileno(), 0) as medium:
        place = medium.find(data[8 * KIB : 9 * KIB])
        assert place > 0
        medium[place] ^= 1
    assert machine.entangle("scrub vault --json", expect=4).json["bad_blocks"] == {"D1": 1}
