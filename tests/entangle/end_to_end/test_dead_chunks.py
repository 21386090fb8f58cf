"""The bytes of chunks that no file needs may be gone. Nothing may then share them, or hand them out."""

from pathlib import Path

import pytest

import entangle
from entangle.format.catalog import packs
from entangle.format.catalog.packs import Packs
from tests.entangle.end_to_end.test_catalog_damage import holding, pieces, small_pages, spoil  # noqa: F401
from tests.entangle.end_to_end.test_damage import flip
from tests.entangle.end_to_end.vault import contents, noise, write

FILES = {"a": noise(6000), "b": noise(6000, 1), "c": noise(6000, 2)}


def trimmed(array, name):
    """Remove a file for good, so that its part of a pack becomes zeros."""
    array.rm([name])
    older = [snapshot.id for snapshot in array.snapshots()]
    array.snapshot()
    array.forget(older)
    array.compact()


@pytest.mark.parametrize("passphrase", [None, "secret"])
def test_sync_shares_no_chunk_whose_lost_blocks_a_partition_array_has_written_off(passphrase):
    options = {"layout": "partition", "drive_size": 16 << 20, "block_size": 256, "passphrase": passphrase}
    array = entangle.create("vault", "open:2", **options)
    array.sync([write("s", FILES)])
    for path in Path("vault").glob("[DP]1/*.seg"):
        flip(path, 0)
    assert "s/a" in array.scrub().lost_files
    array.rm(lost=True)
    array.scrub(repair=True)
    assert not array.scrub().bad_blocks
    assert entangle.open("vault").health().state == "healthy"
    array.sync(["s"])
    assert {name: array.read(f"s/{name}") for name in FILES} == FILES


def test_an_outdated_table_of_chunks_leads_to_no_trimmed_one(monkeypatch):
    """An older run's table shows through where the page with the newer one is lost."""
    array = entangle.create("vault", "mirror:1")
    array.sync([write("s", FILES)])
    with monkeypatch.context() as patch:
        patch.setattr(Packs, "set_table", lambda *_: None)
        trimmed(array, "s/b")
    write("s", {"a": FILES["a"] + b"more"})
    array.sync(["s"])
    assert array.read("s/b") == FILES["b"]


def test_an_open_file_never_reads_as_zeros_once_its_chunks_are_trimmed():
    array = entangle.create("vault", "mirror:1")
    array.sync([write("s", FILES)])
    with array.open("s/b") as file:
        trimmed(array, "s/b")
        for _ in range(2):
            with pytest.raises(entangle.StoreError, match="removed"):
                file.read()


def test_a_restore_delivers_no_zeros_for_a_file_that_is_trimmed_meanwhile():
    array, done = entangle.create("vault", "mirror:1"), []
    array.sync([write("s", FILES)])
    array.put("first", b"first")

    def trim(*_):
        if not done:
            done.append(trimmed(array, "s/b"))

    array.get(to="out", progress=trim)
    assert contents("out/s").items() <= FILES.items()


@pytest.mark.parametrize("kind", ["i", "k", "l", "p", "pa", "sa"])
@pytest.mark.parametrize("run", [0, -1])
@pytest.mark.parametrize("shape", ["rs:2+1", "open:2 --layout partition --drive-size 2MiB"])
@pytest.mark.quick(r"^rs.*-0-l$")
def test_a_lost_page_of_chunk_records_is_reported_truly_and_the_next_sync_mends_it(
    make, monkeypatch, shape, run, kind
):
    """`a` is the guard's copies. Without them, records of segments must be worked out from their objects."""
    monkeypatch.setattr(packs, "_SPANS_IN_ENTRY", 0)
    vault, files = make(shape), {f"{number:02}": noise(3000, number) for number in range(60)}
    vault.run("sync", write("s", files))
    changed = {name: files[name] + b"more" for name in list(files)[:3]}
    vault.run("sync", write("s", changed))
    files = {f"s/{name}": data for name, data in (files | changed).items()}

    def chosen(keys):
        return any(holding(each.encode())(keys) for each in kind)

    while not any(chosen(keys) for _, _, keys in pieces(vault, run)[1]):
        run -= 1  # The newest run may hold only the snapshot.
    spoil(vault, chosen, run)
    vault.run("scrub", code=None)
    status, (_, restored) = vault.status(), vault.restore(code=None)
    assert restored.items() <= files.items()
    assert status["lost_names"] or files.keys() - restored.keys() == files.keys() & set(status["lost_files"])
    for _ in range(3):
        if vault.status()["next"]:
            vault.follow_advice()
    vault.run("sync", "s")
    if "partition" not in shape:
        vault.run("compact")
    vault.files = files
    vault.assert_sound()


@pytest.mark.parametrize("passphrase", [None, "secret"])
@pytest.mark.quick("None")
def test_a_wrong_table_of_chunks_gives_an_error_and_no_wrong_file(monkeypatch, passphrase):
    array, table = entangle.create("vault", "mirror:1", passphrase=passphrase), Packs.table
    array.sync([write("s", FILES)])
    with monkeypatch.context() as patch:
        patch.setattr(Packs, "table", lambda *given: [c._replace(offset=1) for c in table(*given)])
        array.sync([write("t", {"copy": FILES["a"]})])
    with pytest.raises(entangle.DataLost, match="t/copy"):
        array.read("t/copy")
    with array.open("t/copy") as file, pytest.raises(entangle.DataLost):
        while file.read(1000):
            pass
    assert array.get(to="out").lost_files == ("t/copy",)
    assert contents("out/s") == FILES
