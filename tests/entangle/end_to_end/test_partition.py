"""The full-partition layout: filling, closing, reopening and growing."""

import itertools

import pytest

import entangle
from tests.entangle.end_to_end.vault import BLOCK, contents, fingerprint, noise

DRIVE = 16 * BLOCK


def filled(make, pairs, drives_of_data, **options):
    vault = make(f"open:{pairs} --layout partition --drive-size {DRIVE}", **options)
    vault.put({"file": noise(int(drives_of_data * DRIVE))})
    return vault


def blocks(vault):
    return {name: data for name, data in contents(vault.path).items() if name.endswith(".seg")}


def drives_changed(before, after):
    return {name.partition("/")[0] for name, _ in before.items() ^ after.items() if "/" in name}


def fatal_sets(vault, size):
    def fatal(lost):
        vault.hide(*lost)
        try:
            return entangle.open(vault.path).read("file") != vault.files["file"]
        except entangle.DataLost:
            return True
        finally:
            vault.unhide(*lost)

    return {" ".join(lost) for lost in itertools.combinations(vault.drives(), size) if fatal(lost)}


def test_a_put_changes_one_pair_and_the_labels_of_three_drives(make):
    vault = filled(make, 4, 2.5)
    before, stored = contents(vault.path), blocks(vault)
    vault.put({"new": noise(BLOCK)})
    assert drives_changed(stored, blocks(vault)) == {"D3", "P3"}
    assert drives_changed(before, contents(vault.path)) == {"D3", "P3", "P2"}
    assert (vault.status()["layout"], vault.unwell()) == ("partition", {})


@pytest.mark.parametrize("line", ["rm file", "close", "put staged/next"])
@pytest.mark.quick("rm file")
def test_some_commands_write_the_whole_catalog_to_every_drive(make, line):
    vault = filled(make, 5, 3.5)
    vault.put({"next": noise(5 * BLOCK)})
    vault.run(*line.split())
    names, drives = vault.names(), list(vault.drives())
    for kept in drives:
        others = [drive for drive in drives if drive != kept]
        vault.hide(*others)
        assert vault.names() == names
        vault.unhide(*others)


def test_without_the_working_drives_reads_warn_and_writes_are_refused(make):
    vault = filled(make, 3, 1.25)
    vault.put({"newest": b"1"})
    vault.hide("P1", "D2", "P2")
    assert "may be old" in vault.run("ls").err
    assert "may be old" in vault.run("cat", "file", "--length", 9).err
    before = [fingerprint(folder) for folder in vault.drives().values()]
    vault.put({"new": b"1"}, "--allow-degraded", code=1)
    vault.run("rm", "file", code=1)
    assert vault.run("rebuild", code=None).code in (1, 3)
    assert [fingerprint(folder) for folder in vault.drives().values()] == before
    vault.unhide("P1", "D2", "P2")
    vault.assert_sound()


def test_losing_the_only_pair_in_use_does_not_pass_for_success(make):
    """The other drives never heard of the file, so they cannot name it as lost."""
    vault = filled(make, 3, 0.5)
    vault.lose("D1", "P1")
    assert "may be old" in vault.run("get", "--to", "out", code=None).err
    assert vault.status()["state"] == "unavailable"
    assert not vault.status()["nines"]


def test_close_needs_three_full_data_drives(make):
    vault = filled(make, 4, 3 - 1 / 16)
    assert "3 full" in vault.run("close", code=1).err
    vault.put({"last": b"1"})
    vault.run("close")


@pytest.mark.parametrize(("pairs", "data"), [(3, 3), (4, 3.3), pytest.param(6, 4.5, marks=pytest.mark.soak)])
@pytest.mark.quick("4-3.3")
def test_closing_rewrites_p1_alone_and_then_every_pair_is_survived(make, pairs, data):
    vault = filled(make, pairs, data)
    assert fatal_sets(vault, 2)
    assert vault.status()["tolerates"] == 1
    opened = blocks(vault)
    vault.run("close")
    assert drives_changed(opened, blocks(vault)) == {"P1"}
    assert (vault.status()["code"], vault.status()["tolerates"]) == (f"closed:{pairs}", 2)
    assert fatal_sets(vault, 2) == set()
    assert "reopen" in vault.put({"new": b"1"}, code=1).err
    vault.lose("P1", "D3")
    vault.run("rebuild")
    vault.run("reopen")
    assert blocks(vault) == opened
    vault.assert_sound()


@pytest.mark.soak
def test_a_filled_array_has_the_fatal_sets_of_its_code(make):
    vault = filled(make, 4, 4)
    assert fatal_sets(vault, 2) == {"D4 P4"} == {" ".join(lost) for lost in vault.status()["fatal_sets"]}
    assert len(fatal_sets(vault, 3)) == 3 * 4 - 2
    vault.run("close")
    ring = {"D1 D2 P1", "D2 D3 P2", "D3 D4 P3", "D4 P1 P4"}
    assert fatal_sets(vault, 3) == ring == {" ".join(sorted(lost)) for lost in vault.status()["fatal_sets"]}


def test_a_partly_filled_array_has_two_tails(make):
    vault = filled(make, 4, 2.5)
    assert fatal_sets(vault, 2) == {"D2 P2", "D3 P3"} == {" ".join(s) for s in vault.status()["fatal_sets"]}


@pytest.mark.parametrize("closed", [False, True], ids=["open", "closed"])
@pytest.mark.quick("closed")
def test_grow_adds_a_pair_and_moves_nothing(make, closed):
    vault = filled(make, 3, 3)
    assert "grow" in vault.put({"more": b"1"}, code=1).err
    if closed:
        vault.run("close")
    before = blocks(vault)
    vault.run("grow")
    assert blocks(vault) == before
    assert vault.status()["free_bytes"] == DRIVE
    if closed:
        assert fatal_sets(vault, 2) == set()
        vault.run("reopen")
    vault.put({"more": noise(DRIVE)})
    assert vault.status()["code"] == "open:4"
    vault.assert_sound(without=["D3", "P3"])


def test_real_drives_grow_by_two_given_drives(make):
    vault = filled(make, 1, 1, real=2)
    vault.run("grow", code=2)
    vault.run("grow", "--drive", "data", code=2)
    vault.run("grow", "--drive", "data", "--drive", "parity")
    vault.put({"more": noise(999)})
    assert [vault.drives()[name].name for name in ("D2", "P2")] == ["data", "parity"]
    vault.assert_sound()


def test_rm_removes_names_only_and_nothing_can_move(make):
    vault = filled(make, 3, 1.5)
    vault.put({"kept": noise(DRIVE)})
    before = blocks(vault)
    vault.rm("file")
    assert "partition" in vault.run("compact", code=1).err
    assert "partition" in vault.run("convert", "--code", "rs:4+2", code=1).err
    assert blocks(vault) == before
    vault.assert_sound(without=["D2"])


@pytest.mark.parametrize("drive", ["D1", "P1", "D2", "P2", "D3", "P3"])
@pytest.mark.quick("P2|D3")
def test_a_degraded_put_crosses_to_the_next_pair(make, drive):
    vault = filled(make, 3, 1.5)
    vault.hide(drive)
    vault.put({"more": noise(DRIVE)}, code=1)
    vault.put({"more": noise(DRIVE)}, "--allow-degraded")
    vault.assert_reads()
    vault.unhide(drive)
    vault.run("rebuild")
    vault.assert_sound(without=["D2"])


def test_a_broken_chain_is_no_dead_end(make):
    vault = filled(make, 3, 1)
    vault.put({"gone": noise(DRIVE, 1)})
    vault.lose("D2", "P2")
    assert vault.json("rebuild", "D2", "P2", code=3)["lost_files"] == ["gone"]
    vault.rm("gone")
    vault.follow_advice()
    vault.put({"new": b"1"})
    vault.assert_sound(without=["D3"])
