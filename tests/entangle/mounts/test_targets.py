"""Restoring and printing onto disks that are small, read-only or blind to letter case."""

import pytest

from tests.entangle.mounts.machine import KIB, MIB


def store(machine):
    machine.entangle("init vault --code mirror:1")
    machine.entangle("put vault source")


@pytest.mark.soak
def test_a_sparse_file_fits_on_a_disk_smaller_than_its_length(machine):
    head = machine.write("source/image", 5000)
    with (machine.root / "source/image").open("r+b") as image:
        image.truncate(6 * MIB)
    store(machine)
    machine.entangle(f"get vault --to {machine.tmpfs('target', MIB)}")
    assert (machine.root / "target/source/image").read_bytes() == head.ljust(6 * MIB, b"\0")


def test_a_full_target_keeps_no_partial_file_and_a_second_get_finishes(machine):
    files = {name: machine.write(f"source/{name}", size) for name, size in (("a", KIB), ("b", 2 * MIB))}
    store(machine)
    assert "space" in machine.entangle(f"get vault --to {machine.tmpfs('target', MIB)}", expect=1).err
    assert machine.names("target/source") == ["a"]
    machine.remount("target", "size=4m")
    machine.entangle("get vault --to target")
    assert {path.name: path.read_bytes() for path in (machine.root / "target/source").iterdir()} == files


def test_exfat_gets_the_bytes_and_a_clash_of_letter_case_is_named(machine):
    files = {name: machine.write(f"source/{name}", 100) for name in ("README", "readme", "other")}
    store(machine)
    done = machine.entangle(
        f"get vault --force --json --to {machine.image('card', 'exfat', 8 * MIB)}", expect=1
    )
    assert done.json["restored"] == 2
    assert [each["name"] for each in done.json["skipped"]] == ["source/readme"]
    for name in ("README", "other"):
        assert (machine.root / "card/source" / name).read_bytes() == files[name]


def test_output_that_does_not_fit_on_its_disk_is_a_failure(machine, monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")  # Then a short write raises nothing by itself.
    for number in range(100):
        machine.write(f"source/{number:0100}", 100)
    store(machine)
    with (machine.root / machine.tmpfs("target", 4 * KIB) / "listing").open("wb") as listing:
        assert "space" in machine.entangle("ls vault --json", expect=1, stdout=listing).err
