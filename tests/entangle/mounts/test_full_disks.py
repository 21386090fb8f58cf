"""Disks that differ in size, share their space, and fill up."""

import pytest

from tests.entangle.mounts.machine import KIB, MIB, require

ARRAYS = {
    "equal": ("--code rs:2+1", [12, 12, 12]),
    "unequal": ("--code rs:2+1", [20, 12, 30]),
    "unequal pool": ("--code rs:2+1 --drives 5", [8, 16, 16, 24, 32]),
}


@pytest.mark.parametrize("kind", ARRAYS)
@pytest.mark.quick("unequal pool")
def test_what_free_bytes_promises_fits_and_little_more(machine, kind):
    options, sizes = ARRAYS[kind]
    promised_bytes = machine.init(options, machine.disks(*(size * MIB for size in sizes))).json["free_bytes"]
    for number in range(125):
        machine.write(f"source/{number:03}", promised_bytes // 100)
    put = machine.entangle("put vault source --json", expect=1).json
    assert 95 <= put["stored"] <= 105
    assert machine.entangle("scrub vault --json").json["bad_blocks"] == {}


@pytest.mark.soak
def test_disks_filled_with_small_files_can_be_emptied_again(machine):
    machine.init("--code mirror:1", machine.disks(MIB, MIB))
    for number in range(2500):
        machine.write(f"source/{number % 10}/{number * 2654435761:x}", 500)
    machine.entangle("put vault source", expect=1)
    names = [file["name"] for file in machine.entangle("ls vault --json").json["files"]]
    assert len(names) > 1000
    machine.entangle("rm vault " + " ".join(names[::4]))
    machine.entangle("compact vault")
    machine.write("late", 20 * KIB)
    machine.entangle("put vault late")


def test_a_replacement_that_is_too_small_is_refused_untouched(machine):
    machine.init("--code mirror:1", disks := machine.disks(256 * MIB, 256 * MIB))
    machine.write("file", 3 * MIB)
    machine.entangle("put vault file")
    machine.unplug(disks[0])
    machine.entangle(f"rebuild vault D1={machine.tmpfs('small', 2 * MIB)}", expect=1)
    assert machine.names("small") == []
    machine.remount("small", "size=4m")
    machine.entangle("rebuild vault D1=small")


@pytest.mark.soak
def test_a_conversion_that_cannot_fit_is_refused_untouched(machine):
    machine.init("--code rs:2+1", disks := machine.disks(*[8 * MIB] * 3))
    machine.write("file", 10 * MIB)
    machine.entangle("put vault file")
    before = [machine.names(disk) for disk in disks]
    machine.entangle("convert vault --code replica:3", expect=1)
    assert [machine.names(disk) for disk in disks] == before


@pytest.mark.soak
def test_a_partition_array_on_full_disks_can_be_closed_and_repaired(machine):
    disks = machine.disks(*[16 * MIB] * 6)
    for size in ("16MiB", "15MiB", "14MiB", "12MiB"):  # The largest that `init` accepts must work.
        made = machine.init(f"--code open:3 --layout partition --drive-size {size}", disks, expect=None)
        if made.code == 0:
            break
    machine.write("file", made.json["free_bytes"])
    machine.entangle("put vault file")
    machine.entangle("close vault")
    machine.spoil(disks[1])
    machine.entangle("scrub vault --repair")
    assert machine.status()["state"] == "healthy"


def test_two_subvolumes_of_one_disk_count_as_one_disk(machine):
    require("btrfs")
    disk = machine.image("disk", "btrfs", 128 * MIB)
    for name in "ab":
        machine.must("btrfs", "subvolume", "create", f"{disk}/{name}")
    available_bytes = int(machine.must("df", "--block-size=1", "--output=avail", disk).out.split()[1])
    made = machine.init("--code mirror:1", [f"{disk}/a", f"{disk}/b"])
    assert "warning" in made.err
    assert made.json["free_bytes"] <= available_bytes / 2


def test_disks_with_only_two_inodes_left_can_be_emptied(machine):
    machine.init("--code mirror:1", [f"{disk}/vault" for disk in machine.disks(8 * MIB, 8 * MIB)])
    for name in "abcd":
        machine.write(name, 100)
        machine.entangle(f"put vault {name}")
    for disk in "disk1", "disk2":  # The disk's root and the drive's folder have one each.
        machine.remount(disk, f"nr_inodes={len(machine.names(f'{disk}/vault')) + 2 + 2}")
    machine.entangle("rm vault a")
    machine.entangle("rm vault b")
    machine.entangle("compact vault")
    assert [name.endswith(".seg") for name in machine.names("disk1/vault")].count(True) <= 2
    machine.entangle("get vault c d --to . --verify")
