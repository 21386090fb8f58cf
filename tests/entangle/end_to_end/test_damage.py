"""Bad blocks and lost drives: reading around them, `scrub`, `rebuild` and salvage."""

import itertools
import shutil
from pathlib import Path

import pytest

from tests.entangle.end_to_end.vault import (
    BLOCK,
    PARTITION,
    POOL,
    TOLERATED,
    contents,
    fingerprint,
    noise,
    sample,
    shapes,
)


def flip(path, offset):
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)


def rotate(files):
    data = [path.read_bytes() for path in files]
    for path, other in zip(files, data[1:] + data[:1], strict=True):
        path.write_bytes(other)


def each(change):
    return lambda files: [path.write_bytes(change(path.read_bytes())) for path in files]


HARMS = {
    "zero": each(lambda data: bytes(len(data))),
    "flip-first": lambda files: [flip(path, 0) for path in files],
    "flip-last": lambda files: [flip(path, -1) for path in files],
    "truncate": each(lambda data: data[: len(data) // 2]),
    "empty": each(lambda data: b""),
    "extend": each(lambda data: data + b"more"),
    "delete": lambda files: [path.unlink() for path in files],
}


DAMAGED = [
    (shape, objects)
    for shape in ("closed:4", "open:3", "rs:4+2", PARTITION, POOL)
    for objects in ("*.seg", "*.run", "label")
]


@pytest.mark.parametrize(("shape", "objects"), DAMAGED)
@pytest.mark.quick(r"closed:4-\*.seg")
def test_a_damaged_object_is_read_around_named_and_healed(make, shape, objects):
    vault, drive = make(shape, sample()), TOLERATED[shape][0]
    for name, harm in HARMS.items():
        files = sorted((vault.path / drive).glob(objects))
        assert files
        harm(files)
        vault.assert_reads()
        assert list(vault.json("scrub", code=4)["bad_blocks"]) == [drive], name
        assert vault.unwell() == {drive: "damaged"}, name
        assert vault.json("scrub", "--repair")["repaired_blocks"] > 0, name
        assert vault.json("scrub")["bad_blocks"] == {}, name
    vault.assert_sound(without=["D2" if drive == "D1" else "D1" if drive == "D2" else "V2"])


@shapes()
@pytest.mark.quick(r"^closed:4$")
def test_swapped_objects_are_not_trusted(make, shape):
    vault, drive = make(shape), TOLERATED[shape][0]
    for seed in range(4):
        vault.put({f"file{seed}": noise(48 * BLOCK, seed)})
    for objects in ("*.seg", "*"):
        rotate(sorted((vault.path / drive).glob(objects)))
        vault.assert_reads()
        assert list(vault.json("scrub", code=4)["bad_blocks"]) == [drive]
        vault.run("scrub", "--repair")
        vault.assert_sound()


def test_an_object_from_another_drive_is_not_trusted(make):
    vault = make("rs:4+2", sample())
    rotate([next((vault.path / drive).glob("*.seg")) for drive in ("D1", "D2")])
    vault.assert_reads()
    assert sorted(vault.json("scrub", code=4)["bad_blocks"]) == ["D1", "D2"]


@shapes(*TOLERATED)
@pytest.mark.quick("closed:4")
def test_scrub_counts_what_inject_corrupts_and_status_remembers(make, shape):
    vault, drives = make(shape, sample()), TOLERATED[shape]
    assert "scrub" in vault.run("status").out
    vault.run("inject", "corrupt", *drives, "--blocks", 3, "--seed", 1)
    found = vault.json("scrub", code=4)
    assert (found["bad_blocks"], found["repaired_blocks"], found["lost_files"]) == (
        dict.fromkeys(drives, 3),
        0,
        [],
    )
    assert vault.unwell() == dict.fromkeys(drives, "damaged")
    vault.follow_advice()
    assert vault.status()["next"] is None
    vault.assert_sound(without=drives)


def test_inject_reports_its_seed_and_repeats_under_it(make):
    vault = make(files=sample())
    shutil.copytree("vault", "twin")
    seed = vault.json("inject", "corrupt", "D1", "P2", "--blocks", 4)["seed"]
    assert contents("twin") != contents("vault")
    vault.cli("inject", "twin", "corrupt", "D1", "P2", "--blocks", 4, "--seed", seed)
    assert contents("twin") == contents("vault")


@shapes("closed:4", "open:3", "rs:4+2", "mirror:2")
@pytest.mark.quick(r"^(open:3|rs:4\+2)$")
def test_a_bad_block_on_every_drive_is_decoded_stripe_by_stripe(make, shape):
    vault = make(shape, sample())
    files = sorted(vault.path.glob("*/*.seg"))
    for row, path in enumerate(files):
        flip(path, (2 * row + 1) * BLOCK)
    vault.assert_reads()
    assert vault.json("scrub", "--repair")["repaired_blocks"] == len(files)
    vault.assert_sound()


def test_scrub_names_the_file_affected(make):
    vault = make("mirror:1", {"first": noise(4 * BLOCK), "second": noise(4 * BLOCK, 1)})
    flip(next(vault.path.glob("D1/*.seg")), 6 * BLOCK)
    out = vault.run("scrub", code=4).out
    assert ("D1" in out, "first" in out, "second" in out) == (True, False, True)


@pytest.mark.parametrize(("spec", "reads"), [("closed:5", 2), ("open:5", 2), ("rs:6+3", 6), ("lrc:6+2+2", 3)])
@pytest.mark.quick(r"^(closed|lrc)")
def test_rebuild_reads_the_fewest_blocks(make, spec, reads):
    vault = make(spec, {"file": noise(600_000)}, block="4KiB")
    for drive in ("D1", "D3", "L1" if "lrc" in spec else "P1"):
        vault.run("inject", "fail", drive)
        done = vault.json("rebuild")
        assert (list(done["written_bytes"]), done["lost_files"]) == ([drive], [])
        assert sum(done["read_bytes"].values()) / done["written_bytes"][drive] == pytest.approx(
            reads, rel=0.05
        )


def test_rebuild_goes_round_a_bad_block_on_a_survivor(make):
    vault = make("rs:4+2", sample())
    flip(next(vault.path.glob("D2/*.seg")), 5 * BLOCK)
    vault.lose("D1")
    vault.run("rebuild")
    vault.assert_reads(without=["P1"])
    assert vault.unwell() or vault.json("scrub")["bad_blocks"] == {}


def one_file_beyond_repair(make, shape):
    vault = make(shape, {name: noise(16 * BLOCK, name) for name in "abc"})
    (first,) = (p for p in vault.path.glob("D1/*.seg") if p.read_bytes().startswith(vault.files["a"][:BLOCK]))
    for drive in ("P1", "D2") if shape == "open:3" else ("P1",):
        flip(vault.path / drive / first.name, 0)
    vault.lose("D1")
    del vault.files["a"]
    return vault


@shapes("mirror:1", "rs:2+1", "open:3", PARTITION)
def test_one_file_beyond_repair_does_not_stop_a_rebuild(make, shape):
    vault = one_file_beyond_repair(make, shape)
    assert vault.json("rebuild", code=3)["lost_files"] == vault.status()["lost_files"] == ["a"]
    assert vault.json("scrub", code=3)["lost_files"] == ["a"]
    vault.hide("P1")
    said, files = vault.restore(code=3)
    assert (said["restored"], said["lost_files"], files) == (2, ["a"], vault.files)


@shapes("mirror:1", "rs:2+1", "open:3")
@pytest.mark.quick(r"^rs:2\+1$")
def test_the_next_steps_heal_an_array_once_its_lost_file_is_removed(make, shape):
    vault = one_file_beyond_repair(make, shape)
    vault.run("rebuild", code=3)
    vault.run("rm", "a")
    for _ in range(3):
        if vault.status()["next"]:
            vault.follow_advice()
    vault.put({"a": b"from a backup"})
    vault.assert_sound(without=["D1"])


def test_past_the_limit_every_whole_file_is_delivered_and_the_rest_listed(make):
    """Each file is one block, so the files on the two lost pairs of drives are the ones to go."""
    vault = make("mirror:4", {f"{number:02}": noise(BLOCK, number) for number in range(16)})
    vault.lose("D2", "P2", "D4", "P4")
    gone = [f"{number:02}" for number in range(1, 16, 2)]
    said, files = vault.restore(code=3)
    assert said["lost_files"] == vault.status()["unavailable_files"] == gone
    assert files == {name: data for name, data in vault.files.items() if name not in gone}


def test_a_lost_file_does_not_replace_a_good_copy(make):
    vault = make("rs:2+1", sample())
    vault.run("get", "--to", "out")
    vault.lose("D2", "P1")
    vault.run("get", "--to", "out", "--force", code=3)
    assert contents("out") == sample()


def test_losing_the_end_of_an_open_chain_costs_only_its_last_blocks(make):
    vault = make("open:3", {f"{number:02}": noise(BLOCK, number) for number in range(30)})
    vault.lose("D3", "P3")
    assert vault.restore(code=3)[0]["lost_files"] == ["29"]


@shapes("closed:3", "open:3", "rs:2+2", "open:3 --layout partition --drive-size 64KiB", "mirror:1 --drives 4")
@pytest.mark.quick(r"^(rs:2\+2|open:3)$")
def test_status_predicts_real_losses(make, shape):
    vault = make(shape)
    for seed in range(3):
        vault.put({f"file{seed}": noise(30_000, seed)})
    status, drives = vault.status(), list(vault.drives())

    def fatal(lost):
        vault.hide(*lost)
        code = vault.run("get", "--to", "out", "--force", code=None).code
        vault.unhide(*lost)
        return code != 0

    size = status["tolerates"]
    assert not any(map(fatal, itertools.combinations(drives, size)))
    found = [sorted(lost) for lost in itertools.combinations(drives, size + 1) if fatal(lost)]
    assert sorted(found) == sorted(map(sorted, status["fatal_sets"]))
    assert len(found) == status["fatal_set_count"] > 0


@shapes()
@pytest.mark.quick(r"^(partition|closed:4)$")
def test_clean_up_destroys_nothing_while_too_many_drives_are_hidden(make, shape):
    vault = make(shape, sample() | {"dead": noise(9000)})
    vault.rm("dead")
    hidden = list(vault.drives())[:-1]
    vault.hide(*hidden)
    Path("file").write_bytes(b"new")
    lines = (
        "put file, put file --allow-degraded, compact, scrub, scrub --repair, rebuild, assemble, close, grow"
    )
    for line in [*lines.split(", "), "convert --code mirror:1", "status", "get --to out"]:
        vault.run(*line.split(), code=None)
    for drive in hidden:  # The last drive of a mirror was enough to rebuild its twin.
        shutil.rmtree(vault.path / drive, ignore_errors=True)
    vault.unhide(*hidden)
    vault.assert_reads()


@shapes("closed:4", PARTITION, POOL)
@pytest.mark.quick("partition")
def test_looking_changes_no_drive(make, shape):
    vault, drive = make(shape, sample()), TOLERATED[shape][0]
    vault.run("inject", "corrupt", drive, "--seed", 1)
    shutil.copy(next((vault.path / drive).glob("*.seg")), vault.path / drive / "0123456789abcdef.seg")
    folders = vault.drives().values()
    before = [(folder.stat().st_mtime_ns, fingerprint(folder)) for folder in folders]
    for line in ("status", "ls", "cat deep/large", "get --to out", "get --to out --verify", "assemble"):
        vault.run(*line.split())
    vault.run("scrub", code=4)
    vault.run("status", code=4)
    assert [(folder.stat().st_mtime_ns, fingerprint(folder)) for folder in folders] == before


@pytest.mark.parametrize("line", ["cat deep/large", "get --to out"])
def test_the_advice_of_a_read_that_met_a_bad_block_leads_to_its_repair(make, line):
    vault = make("mirror:1", sample())
    flip(next(vault.path.glob("D1/*.seg")), 9 * BLOCK)
    advice = vault.run(*line.split()).err
    assert "scrub" in advice or "scrub" in (vault.status()["next"] or "")


def test_update_stores_a_file_again_that_is_known_to_be_lost(make):
    vault = one_file_beyond_repair(make, "mirror:1")
    vault.run("rebuild", code=None)
    assert vault.json("scrub", code=3)["lost_files"] == ["a"]
    vault.run("put", "staged/.", "--update", "--allow-degraded")
    assert vault.run("cat", "a").stdout == noise(16 * BLOCK, "a")
