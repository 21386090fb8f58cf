"""Freeing space, and arrays that are full."""

import pytest

import entangle
from tests.entangle.end_to_end.vault import STRIPED, TOLERATED, noise, sample, shapes, size_on_disk


def bounded(shape):
    return f"{shape.removesuffix(' --drive-size 256KiB')} --drive-size 64KiB"


def largest_drive(vault):
    return max(map(size_on_disk, vault.drives().values()))


@shapes(*STRIPED)
@pytest.mark.quick("open:3")
def test_removing_one_of_two_equal_files_leaves_the_other_as_safe(make, shape):
    vault = make(shape, sample() | {"twin1": noise(30_001), "twin2": noise(30_001)})
    before, size = vault.status(), size_on_disk(vault.path)
    vault.rm("twin1")
    vault.run("compact")
    assert size_on_disk(vault.path) < size - 30_001
    assert vault.status()["tolerates"] == before["tolerates"] >= len(TOLERATED[shape])
    assert vault.json("compact")["moved_bytes"] == 0
    vault.assert_sound(without=TOLERATED[shape])


@shapes("closed:4", "open:3", "rs:4+2", "rs:2+1 --drives 5", "mirror:1 --drives 4 --placement clustered")
@pytest.mark.quick("^closed:4$")
def test_a_full_array_refuses_more_and_can_shrink(make, shape):
    vault = make(bounded(shape))
    array, size = entangle.open(vault.path), vault.status()["free_bytes"] // 12
    while size:
        name = f"{len(vault.files):03}"
        try:
            array.put(name, noise(size, name))
            vault.files[name] = noise(size, name)
        except entangle.StoreError:
            size //= 3
    assert "compact" in vault.put({"more": noise(5000)}, code=1).err
    assert 40 << 10 < largest_drive(vault) <= 64 << 10
    vault.rm(*list(vault.files)[::2])
    first, peaks = next(iter(vault.drives().values())), []
    array.compact(progress=lambda *_: peaks.append(size_on_disk(first)))
    assert max(peaks, default=0) <= 64 << 10
    vault.put({"more": noise(5000)})
    vault.assert_sound()


@pytest.mark.parametrize("size", [0, 40])
def test_an_array_full_of_names_can_shrink(make, size):
    vault = make(bounded("mirror:1"))
    vault.put({f"s/{noise(60, number).hex()}": noise(size, number) for number in range(700)}, code=None)
    for round in range(3):
        vault.run("put", "staged/s", "--as", f"copy{round}", code=None)
    assert "full" in vault.run("put", "staged/s", "--as", "last", code=1).err
    assert largest_drive(vault) <= 64 << 10
    vault.run("rm", "s")
    vault.run("compact")
    vault.files = {}
    vault.put({"more": noise(5000)})
    assert vault.run("cat", "more").stdout == noise(5000)


@shapes("closed:4", "rs:2+1 --drives 5", "open:2 --layout partition")
@pytest.mark.quick("drives 5")
def test_the_free_space_that_status_reports_can_be_used(make, shape):
    vault = make(bounded(shape), {"first": noise(1000)})
    free = vault.status()["free_bytes"]
    vault.put({"large": noise(free + 1)}, code=1)
    vault.put({"large": noise(free - 500)})
    vault.assert_sound()


def test_what_fits_is_stored_and_what_does_not_is_named(make):
    vault = make(bounded("mirror:1"))
    assert "s/b" in vault.put({"s/a": b"1", "s/b": noise(70_000), "s/c": b"3"}, code=1).err
    assert vault.names() == ["s/a", "s/c"]


@shapes("closed:4", "open:2 --layout partition")
def test_a_stream_that_is_too_long_costs_no_space(make, shape):
    vault = make(bounded(shape), {"name": b"old"})
    before = vault.status()["free_bytes"], size_on_disk(vault.path)
    with pytest.raises(entangle.StoreError, match="full"):
        entangle.open(vault.path).put("name", bytes(1 << 20))
    assert (vault.status()["free_bytes"], size_on_disk(vault.path)) == before
    vault.assert_sound()


@shapes("closed:4", "rs:3+2 --drives 8")
def test_status_counts_the_bytes_on_the_drives(make, shape):
    vault = make(shape, sample())
    status = vault.status()
    assert status["data_bytes"] == sum(map(len, sample().values()))
    assert status["stored_bytes"] == pytest.approx(size_on_disk(vault.path), rel=0.1)
    vault.rm(*sample())
    vault.run("compact")
    assert vault.status()["data_bytes"] == 0
    assert size_on_disk(vault.path) < 12_000
