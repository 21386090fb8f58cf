"""`sync` stores only the chunks that are new, and everything else works on them."""

import os
import random
import shutil
import zlib
from pathlib import Path

import pytest

import entangle
from entangle.format import compression
from entangle.format.encryption import keys
from entangle.ingest import chunker
from entangle.state.commit_history import read_state
from tests.entangle.end_to_end.vault import contents, noise, write

KIB = 1 << 10
PASSPHRASE = "several long words"
SHAPES = {
    "mirror": {},
    "encrypted": {"passphrase": PASSPHRASE},
    "pool": {"pool": 4},
    "partition": {"code": "open:3", "layout": "partition", "drive_size": 32 << 20},
}


def each(*quick, but=()):
    cases = [
        pytest.param(name, marks=() if name in quick else pytest.mark.soak)
        for name in SHAPES
        if name not in but
    ]
    return pytest.mark.parametrize("shape", cases)


@pytest.fixture(autouse=True)
def small_packs_and_a_cheap_key(monkeypatch):
    monkeypatch.setattr(chunker, "PACK_BYTES", 64 * KIB)
    monkeypatch.setattr(chunker, "WINDOW_BYTES", 256 * KIB)
    monkeypatch.setattr(keys, "ARGON2_MEMORY_KIB", 8)


def create(shape="mirror", name="vault"):
    return entangle.create(name, **{"code": "mirror:1", "block_size": 4096} | SHAPES[shape])


def segments(name="vault"):
    return b"".join(path.read_bytes() for path in Path(name).glob("*/*.seg"))


def assert_restores(array, nights):
    for snapshot, files in nights.items():
        assert {name: array.at(snapshot).read(f"s/{name}") for name in files} == files


@each("encrypted", "partition")
def test_each_kind_of_edit_costs_about_its_own_size_and_every_night_restores(shape):
    array, data, nights = create(shape), noise(600 * KIB), {}
    for files, most_bytes in [
        ({"a": data}, 600 * KIB),
        ({"a": data[:100_000] + b"inserted" + data[100_000:]}, 100 * KIB),
        ({"a": data[:400_000] + bytes(9) + data[400_009:] + b"appended"}, 130 * KIB),
        ({"copy": b"a new start" + data[5:]}, 70 * KIB),
    ]:
        result = array.sync(write("s", files))
        assert 0 < result.data_bytes <= most_bytes
        nights[result.snapshot] = contents("s")
    assert_restores(array, nights)
    for offset in 0, 99_990, 64 * KIB - 1, len(data):
        assert array.read("s/a", offset, 70_000) == contents("s")["a"][offset : offset + 70_000]


def test_text_is_compressed_across_files_and_noise_is_left_as_it_is():
    array, line = create(), noise(300).hex().encode()
    text = array.sync(write("s", {str(number): b"%d %s" % (number, line) for number in range(50)}))
    assert text.stored_bytes < text.data_bytes / 20
    result = array.sync(write("s", {"noise": noise(9000)}))
    assert result.stored_bytes == result.data_bytes == 9000 and noise(9000)[:4000] in segments()


def test_one_change_to_a_file_of_many_spans_makes_few_lists_of_them_new(monkeypatch):
    monkeypatch.setattr(chunker, "PACK_BYTES", 1)
    array, data = create(), noise(4 << 20)
    lists = []
    for version in data, data[: 2 << 20] + b"inserted" + data[2 << 20 :]:
        array.sync(write("s", {"a": version}))
        assert array.read("s/a", (2 << 20) - 5, 1 << 20) == version[(2 << 20) - 5 : (3 << 20) - 5]
        lists.append(set(read_state(array._home).catalog.entry(b"s/a").span_lists))
    assert 0 < len(lists[1] - lists[0]) < len(lists[0])


@each("mirror", "encrypted")
@pytest.mark.parametrize("is_known", [True, False], ids=["scrubbed", "unnoticed"])
def test_a_chunk_that_has_rotted_is_stored_again_and_old_snapshots_are_whole(shape, is_known):
    array, data, nights = create(shape), noise(300 * KIB), {}
    nights[array.sync(write("s", {"a": data})).snapshot] = {"a": data}
    nights[array.sync(write("s", {"a": data + b"more"})).snapshot] = {"a": data + b"more"}
    array.inject("corrupt", addresses=[block.address for block in array.blocks("s/a") if not block.stripe])
    if is_known:
        assert len(array.scrub().lost_files) == 2
    else:
        write("s", {"a": data + b"and more"})
    result = array.sync("s")
    assert 0 < result.data_bytes < 200 * KIB and result.changed == (not is_known)
    assert_restores(array, nights | {result.snapshot: contents("s")})
    assert not array.scrub().lost_files
    if shape != "partition":
        assert not array.compact().lost_files
        assert_restores(array, nights)


@pytest.mark.parametrize("cause", ["a bad block", "a whole copy", "put"])
def test_names_of_one_file_that_come_to_be_stored_apart_are_restored_as_hard_links(cause, monkeypatch):
    monkeypatch.setattr("entangle.ingest.fingerprints._TICK_NS", 0)  # Only the moved name is read again.
    array, data = create(), noise(20 * KIB)
    write("s", {"a/f": data, "b/other": b""})
    os.link("s/a/f", "s/b/f")
    array.sync("s")
    os.rename("s/b", "s/c")
    if cause == "a bad block":
        array.inject("corrupt", addresses=[array.blocks("s/a/f")[0].address])
    elif cause == "a whole copy":
        array.put("copy", data)
    else:
        array.put_files("s", update=True)
    array.sync("s")
    array.get(to="out")
    assert os.path.samefile("out/s/a/f", "out/s/c/f") and Path("out/s/c/f").read_bytes() == data


@each("mirror", "encrypted")
@pytest.mark.parametrize("way", ["put --update", "put, and then sync"])
@pytest.mark.parametrize("added", [0, 30 * KIB], ids=["same", "grown"])
def test_snapshots_are_healed_from_a_source_that_put_has_stored_whole(shape, way, added):
    array, data = create(shape), noise(150 * KIB)
    first = array.sync(write("s", {"a": data})).snapshot
    for path in Path("vault").glob("*/*.seg"):
        path.unlink()
    array.put_files(write("s", {"a": data + noise(added, 1)}), update=way == "put --update")
    if way != "put --update":
        assert array.sync("s").changes == ()
    assert array.at(first).read("s/a") == data and array.read("s/a") == data + noise(added, 1)
    assert not array.scrub().lost_files


def test_every_lost_version_of_a_growing_file_is_healed_although_it_has_not_changed_since():
    array, data, nights = create(), noise(90 * KIB), {}
    for size in 100, 1000, 40 * KIB, 41 * KIB, 90 * KIB:
        nights[array.sync(write("s", {"log": data[:size]})).snapshot] = {"log": data[:size]}
    for path in Path("vault").glob("*/*.seg"):
        path.unlink()
    array.sync("s")
    assert_restores(array, nights)


@pytest.mark.parametrize("way", ["put_files", "sync"])
def test_hard_links_between_symbolic_links_are_restored(way):
    array = create()
    os.mkdir("s")
    for name in "a", "apart":
        os.symlink("nowhere", f"s/{name}")
        os.utime(f"s/{name}", (5, 5), follow_symlinks=False)
    os.link("s/a", "s/b", follow_symlinks=False)
    getattr(array, way)("s")
    array.get(to="out")
    assert [os.lstat(f"out/s/{name}").st_nlink for name in ("a", "apart", "b")] == [2, 1, 2]
    assert os.readlink("out/s/b") == "nowhere" and not array.get(to="out", verify=True).skipped


def test_the_old_end_of_a_file_that_has_grown_is_healed_too():
    array, data = create(), noise(50 * KIB)
    first = array.sync(write("s", {"log": data})).snapshot
    for path in Path("vault").glob("*/*.seg"):
        path.unlink()
    array.sync(write("s", {"log": data + noise(30 * KIB)}))
    assert array.at(first).read("s/log") == data
    array.forget(["latest"])
    array.rm("s")
    array.compact()
    assert array.at(first).read("s/log") == data


@each("mirror", "encrypted", but=["partition"])
def test_compact_frees_and_erases_the_dead_chunks_of_a_pack_and_they_are_not_shared_again(shape):
    array, files = create(shape), {"kept": noise(20_000), "secret": noise(21_000), "whole": noise(200_000)}
    array.sync(write("s", files))
    write("s", {"secret": b"", "whole": b""})
    array.sync("s")
    assert array.health().snapshot_bytes == pytest.approx(221_000, abs=200)
    array.forget(keep_last=1)
    assert array.health().reclaimable_bytes == pytest.approx(221_000, abs=200)
    array.compact()
    assert len(segments()) < 2 * 21_000 and files["secret"][:50] not in segments()
    assert (array.health().reclaimable_bytes, array.compact().moved_bytes) == (0, 0)
    result = array.sync(write("s", files | {"again": files["kept"]}))
    assert result.data_bytes == 221_000
    assert_restores(array, {result.snapshot: contents("s")})


@each("encrypted", but=["partition", "pool"])
def test_one_lost_pack_counts_for_every_file_that_needs_it_also_without_the_key(shape):
    array = create(shape)
    array.sync(write("s", {"a": noise(100), "b": noise(101), "z": noise(200 * KIB)}))
    array.sync(write("s", {"later": noise(102)}))
    array.convert("mirror:2")
    for address in {block.address for block in array.blocks("s/a")}:
        array.inject("corrupt", addresses=[address])
    lost = array.scrub().lost_files
    assert {"s/a", "s/b"} <= set(lost)
    assert len(entangle.open("vault").health().lost_files) == len(lost)
    assert set(array.compact().lost_files) <= set(lost)


def test_encrypted_arrays_share_no_name_and_no_cut_of_a_known_file_and_show_none():
    write("s", {"known": noise(300 * KIB)})
    tables = []
    for number, shape in enumerate(["mirror", "mirror", "encrypted", "encrypted"]):
        array = create(shape, f"vault{number}")
        array.sync("s")
        packs = read_state(array._home).history.packs
        tables.append([chunk for pack, _ in packs.all() for chunk in packs.table(pack)])
    assert tables[0] == tables[1]
    for one, other in (tables[0], tables[2]), (tables[2], tables[3]):
        assert {chunk.name for chunk in one}.isdisjoint(chunk.name for chunk in other)
        assert [chunk.size_bytes for chunk in one] != [chunk.size_bytes for chunk in other]
    keyless = read_state(entangle.open("vault2")._home)
    (footprint,) = keyless.catalog.footprints()
    assert len(footprint.extents) == 1  # Not even the packs' ends show.
    with pytest.raises(entangle.Locked):
        keyless.history.packs.table(1)


def test_a_frame_is_not_decompressed_past_its_stated_size():
    frame = compression.compress(bytes(1 << 20))
    assert compression.decompress(frame, 1 << 20) == bytes(1 << 20)
    for bad, size_bytes in (frame, 1000), (frame[:-3], 1 << 20), (zlib.compress(b"other"), 5):
        with pytest.raises(entangle.DataLost):
            compression.decompress(bad, size_bytes)


def test_a_large_file_that_does_not_fit_leaves_the_room_to_the_others(monkeypatch):
    monkeypatch.setattr("entangle.ingest.pipeline.WINDOW_BYTES", 256 * KIB)
    array = entangle.create("vault", "mirror:1", block_size=4096, drive_size=1 << 20)
    text = b"".join(b"line %d\n" % number for number in range(150_000))
    result = array.sync(write("s", {"a big": noise(2 << 20), "b text": text, "c small": noise(300 * KIB)}))
    assert [each.name for each in result.skipped] == ["s/a big"]
    assert array.read("s/b text") == text


def test_chunks_are_found_again_when_memory_holds_only_a_few(monkeypatch):
    monkeypatch.setattr(chunker, "_MOST_KNOWN", 10)
    monkeypatch.setattr(chunker, "_COMMIT_PACKS", 40)
    monkeypatch.setattr(chunker, "WINDOW_BYTES", 2 << 20)
    array, data = create(), noise(6 << 20)
    array.sync(write("s", {"a": data}))
    pieces = [data[start : start + (1 << 20)] for start in range(0, len(data), 1 << 20)]
    random.Random(1).shuffle(pieces)
    shutil.rmtree("s")
    os.rename(write("t", {"b": b"".join(pieces)}), "u")
    assert array.sync("u").data_bytes < len(data) / 10
    assert array.read("u/b") == b"".join(pieces)
