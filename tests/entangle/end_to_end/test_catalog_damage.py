"""Pieces of the catalog that are bad on every drive. They are found as docs/format.md describes."""

import zlib

import pytest
from msgspec.msgpack import decode

from entangle.format.catalog import catalog, runs
from tests.entangle.end_to_end.vault import BLOCK, PARTITION, POOL, noise, shapes

FILES = {f"dir/{number:03}": noise(BLOCK // 2, number) for number in range(120)}


@pytest.fixture(autouse=True)
def small_pages(monkeypatch):
    monkeypatch.setattr(runs, "_PAGE_BYTES", 1000)


@pytest.fixture
def unguarded(monkeypatch):
    """Write runs as the first release does."""
    monkeypatch.setattr(catalog, "guard_items", lambda *_: ())


def pieces(vault, run):
    """Return a run's name, and the offset, size and keys of each page; last, of the index, with no keys."""
    labels = {path.parent: decode(path.read_bytes()[20:])["commit"] for path in vault.path.glob("*/label")}
    drive = max(labels, key=lambda drive: labels[drive]["sequence"])
    identity, _, index_size, *_ = labels[drive]["runs"][run]
    data, found, offset = (drive / f"{identity:016x}.run").read_bytes(), [], 0
    for _, size, _ in decode(data[-index_size:]):
        found.append((offset, size, decode(zlib.decompress(data[offset : offset + size]))[0]))
        offset += size
    return f"{identity:016x}.run", [*found, (offset, index_size, [])]


def spoil(vault, chosen, run=0, drives="*"):
    """Spoil the pieces whose keys are `chosen`, and return the names that they held."""
    name, found = pieces(vault, run)
    hit = [piece for piece in found if chosen(piece[2])]
    assert hit
    for path in vault.path.glob(f"{drives}/{name}"):
        data = bytearray(path.read_bytes())
        for offset, size, _ in hit:
            data[offset + size // 2] ^= 0xFF
        path.write_bytes(data)
    return {key[1:].decode() for _, _, keys in hit for key in keys if key.startswith(b"f")}


def holding(prefix):
    return lambda keys: any(key.startswith(prefix) for key in keys)


def forget(vault, names):
    vault.files = {name: data for name, data in vault.files.items() if name not in names}


def assert_recovers(vault):
    """Follow the advice to the end, and check that all works again."""
    for _ in range(3):
        if vault.status()["next"]:
            vault.follow_advice()
    assert vault.status()["data_bytes"] == sum(map(len, vault.files.values()))
    vault.put({"dir/060": b"from a backup", "other": b"new"})
    vault.rm("other")
    if vault.status()["layout"] == "striped":
        vault.run("compact")
    vault.run("scrub", "--repair")
    vault.assert_sound(without=[next(iter(vault.drives()))])


@pytest.mark.parametrize(
    ("shape", "key"),
    [(POOL, b"fdir/060"), ("rs:2+1", b"fdir/119"), (PARTITION, b"fdir/119"), (PARTITION, b"c")],
    ids=["middle", "with-segments", "with-rows", "with-commits"],
)
@pytest.mark.quick("with-segments")
def test_a_lost_page_costs_only_its_names(make, shape, key):
    vault = make(shape, FILES)
    gone = spoil(vault, holding(key)) - {"dir"}
    assert 0 < len(gone) < 40
    forget(vault, gone)
    said, files = vault.restore(code=3)
    assert files == vault.files
    (names,) = said["lost_names"]
    within = {name for name in FILES if (names["first"] or "") < name <= (names["last"] or "~")}
    assert within == gone
    listing = vault.json("ls", code=3)
    assert [file["name"] for file in listing["files"]] == sorted(vault.files)
    reports = listing, vault.status(), vault.json("scrub", code=3), vault.json("scrub", "--repair", code=3)
    assert [report["lost_names"] for report in reports] == 4 * [[names]]
    assert "names between" in vault.run("status", code=3).out
    vault.run("cat", min(gone), code=3)
    assert vault.json("get", "dir", "--to", "part", code=3)["restored"] == len(vault.files)
    assert_recovers(vault)


@shapes("rs:2+1", PARTITION)
@pytest.mark.quick(r"^rs:2\+1$")
def test_no_piece_without_names_costs_anything(make, shape):
    vault = make(shape, FILES | {"big": noise(100 * BLOCK)})
    kinds = [b"a", None, *([b"t"] if shape == PARTITION else [])]
    for kind in kinds:
        spoil(vault, lambda keys, kind=kind: (keys[0][:1] if keys else None) in (kind, kind == b"t" and b"s"))
        vault.assert_reads()
        assert vault.json("scrub", code=4)["lost_names"] == []
        assert vault.status()["next"] == "entangle scrub vault --repair"
        assert_recovers(vault)


def test_a_lost_end_of_a_run_leaves_the_pages_before_it(make):
    vault = make("rs:2+1", FILES)
    forget(vault, spoil(vault, lambda keys: not keys or holding(b"fdir/119")(keys) or holding(b"s")(keys)))
    assert vault.restore(code=3)[1] == vault.files
    assert len(vault.files) > 80
    assert_recovers(vault)


@shapes("rs:2+1", PARTITION)
@pytest.mark.quick(r"^rs:2\+1$")
def test_an_outdated_entry_never_passes_for_current(make, shape):
    vault = make(shape, FILES)
    vault.run("put", "staged/dir/000", "--as", "dir/050")
    vault.rm("dir/100")
    assert spoil(vault, holding(b"f"), run=1) == {"dir/050", "dir/100"}
    forget(vault, ["dir/050"])
    said, files = vault.restore(code=3)
    assert (files, said["lost_files"]) == (vault.files, ["dir/050", "dir/100"])
    vault.run("cat", "dir/050", code=3)
    assert vault.run("cat", "dir/051").stdout == FILES["dir/051"]
    assert_recovers(vault)


def test_without_a_guard_older_entries_are_withheld_until_the_loss_is_accepted(make, unguarded):
    vault = make("rs:2+1", FILES)
    vault.run("put", "staged/dir/000", "--as", "dir/050")
    spoil(vault, holding(b"f"), run=1)
    assert vault.restore(code=3)[1] == {}
    assert "earlier content" in vault.run("rm", "--lost").err
    assert_recovers(vault)


@shapes("rs:2+1", "mirror:2", "open:3", POOL)
@pytest.mark.quick(r"^(rs:2\+1|open:3)$")
def test_without_a_guard_lost_segments_are_worked_out_from_their_objects(make, unguarded, shape):
    vault = make(shape, FILES | {"big": bytes(9 * BLOCK) + noise(40 * BLOCK + 1)})
    forget(vault, spoil(vault, holding(b"s")))
    drive = next(iter(vault.drives()))
    vault.hide(drive)
    assert vault.restore(code=None)[1] == vault.files
    vault.unhide(drive)
    assert_recovers(vault)


@pytest.mark.parametrize("shape", ["rs:2+1", PARTITION])
@pytest.mark.quick(r"^rs:2\+1$")
def test_an_array_goes_on_after_the_loss_of_its_whole_newest_run(make, shape):
    vault = make(shape, FILES)
    vault.put({"late": noise(30 * BLOCK)})
    forget(vault, spoil(vault, lambda keys: True, run=1))
    assert vault.files == FILES
    vault.restore(code=3)
    assert_recovers(vault)


def test_without_a_guard_a_partition_array_keeps_the_files_that_follow_lost_segments(make, unguarded):
    vault = make(PARTITION, {"early": noise(250 * BLOCK)})
    vault.put({"late": noise(20 * BLOCK)})
    gone = spoil(vault, holding(b"s"))
    forget(vault, {*gone, *vault.json("scrub", code=3)["lost_files"]})
    assert list(vault.files) == ["late"]
    assert_recovers(vault)


def test_writes_go_on_beside_a_lost_page_and_do_not_hide_it(make):
    vault = make("rs:2+1", FILES)
    forget(vault, spoil(vault, holding(b"fdir/060")))
    vault.put({f"more/{number}": b"x" for number in range(200)})
    vault.rm("dir/000")
    vault.run("compact", code=3)
    vault.lose("D1")
    vault.run("rebuild", "D1", code=3)  # It might have had the page, so it must be named.
    assert vault.status()["next"] == "entangle rm vault --lost"
    assert vault.restore(code=3)[1] == vault.files


def test_nothing_is_given_up_while_an_absent_drive_may_have_the_page(make):
    vault = make("rs:2+1", FILES)
    spoil(vault, holding(b"fdir/060"), drives="D*")
    vault.hide("P1")
    vault.run("scrub", "--repair", code=3)
    vault.put({f"more/{number}": b"x" for number in range(200)}, "--allow-degraded")
    assert "rm" not in vault.status()["next"]
    vault.run("rm", "--lost", code=1)
    vault.unhide("P1")
    assert_recovers(vault)
