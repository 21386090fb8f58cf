"""Scrub, rebuild, retire and status without the key; crashes in `passphrase`; damage to the catalog."""

import random
from itertools import count

import pytest

import entangle
from entangle.layouts import placement
from tests.entangle.encryption import page_reader
from tests.entangle.encryption.rigs import FILES, PARTITION, PASSPHRASE, POOL, STRIPED, filled, reopened
from tests.entangle.end_to_end.vault import write
from tests.entangle.fault_injection.faulty_array import CHANGING_CALLS, FaultyArray, content

pytestmark = pytest.mark.usefixtures("short_segments")
FULL = {"all": content(0, 3 * 7 * 32 - 16)}
shapes = pytest.mark.parametrize("shape", [STRIPED, POOL, PARTITION], ids=["striped", "pool", "partition"])


@shapes
def test_a_drive_is_rebuilt_and_another_repaired_without_the_key(shape):
    rig = reopened(filled(*shape), None)
    (name, first), (_, second), *_ = rig.members().items()
    first.inner.objects.clear()
    assert rig.array.health().state == "degraded"
    assert rig.array.rebuild([name]).rebuilt == (name,)
    second.inner.objects.update({key: b"!" + data[1:] for key, data in second.inner.objects.items()})
    assert rig.array.scrub(repair=True).repaired_blocks
    rig.assert_spotless()
    with rig.unplugged(rig.drives[-1:]):
        assert reopened(rig).files() == FILES


def test_a_drive_is_retired_and_one_added_without_the_key():
    rig = reopened(filled(*POOL), None)
    assert rig.array.retire(["V1"]).lost_files == ()
    rig.array.grow(rig.spare(1))
    rig.assert_spotless()
    assert reopened(rig).files() == FILES


def test_a_chain_is_closed_without_the_key():
    rig = reopened(filled(6, {"code": "open:3", "layout": "partition", "drive_size": 7 * 32}, FULL), None)
    assert rig.array.close_chain().code == "closed:3"
    with rig.unplugged(rig.drives[1:3]):
        assert reopened(rig).files() == FULL


@shapes
def test_the_count_of_lost_files_is_the_number_that_cannot_be_read(shape):
    chance, counts = random.Random(0), set()
    files = {f"file {number}": content(number, chance.randrange(40)) for number in range(10)}
    rig = filled(*shape, {"file 0": b"replaced", "removed": b"x"})
    rig.array.put_files(write("tree", files).iterdir())
    rig.array.rm("removed")
    saved = rig.save()
    for _ in range(12):
        rig.restore(saved)
        for drive in rig.drives:
            for name in [name for name in drive.inner.objects if name.endswith(".seg")]:
                if chance.random() < 0.45:
                    del drive.inner.objects[name]
        unnamed = rig.array.health().lost_files
        assert rig.array.scrub().lost_files == unnamed and set(unnamed) <= {"/encrypted"}
        unreadable = reopened(rig).array.get(to="out", force=True).lost_files
        assert rig.array.health().lost_files == unreadable and len(unnamed) == len(unreadable)
        counts.add(len(unnamed))
    assert len(counts) > 2


def opens(rig, passphrase):
    try:
        return reopened(rig, passphrase).files() == FILES
    except entangle.StoreError as error:
        assert "wrong passphrase" in str(error)
        return False


@pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.soak)])
@pytest.mark.parametrize(
    ("shape", "fault"),
    [(STRIPED, "crash"), (STRIPED, "error"), (POOL, "crash"), (PARTITION, "crash")],
    ids=["striped", "striped, an error", "pool", "partition"],
)
@pytest.mark.quick("^striped")
def test_passphrase_stopped_at_any_call_leaves_the_old_one_or_the_new(shape, fault, stride):
    rig, chance, outcomes = filled(*shape), random.Random(0), set()
    saved = rig.save()
    for at in count(0, stride):
        rig.restore(saved)
        array = reopened(rig).array
        struck, acknowledged = rig.run(lambda a=array: a.change_passphrase("new"), fault, at, CHANGING_CALLS)
        if acknowledged or at % 3:
            rig.power_cut(None if acknowledged or at % 3 == 1 else chance)
        (working,) = [passphrase for passphrase in (PASSPHRASE, "new") if opens(rig, passphrase)]
        assert working == "new" or not acknowledged
        outcomes.add((working, acknowledged))
        reopened(rig, working).array.change_passphrase("new")
        for objects in rig.save():  # No drive keeps the key under the old one.
            page_reader.master_key(page_reader.newest([objects])[0], b"new")
        if not struck:
            break
    assert outcomes == {(PASSPHRASE, False), ("new", False), ("new", True)}


def test_the_passphrase_stays_while_a_drive_is_away():
    rig = filled(*STRIPED)
    with rig.unplugged(rig.drives[:1]), pytest.raises(entangle.StoreError, match="degraded"):
        rig.array.change_passphrase("new")
    assert opens(rig, PASSPHRASE)


NAMES = {f"{number:0200}": b"" for number in range(500)} | {"z": b"last"}


def spoil_everywhere(rig, run, page):
    """Spoil a page of one of the commit's runs, or with None its index, on every drive."""
    commit, objects, _ = page_reader.newest(rig.save())
    name, pages = f"{commit['runs'][run][0]:016x}.run", page_reader.pages_of(objects, commit["runs"][run])[1]
    at = sum(map(len, pages[:page])) + 9
    for drive in rig.drives:
        drive.inner.objects[name] = objects[name][:at] + b"rot" + objects[name][at + 3 :]


@pytest.fixture
def many_names():
    rig = filled(*STRIPED, {})
    rig.array.put_files(write("tree", NAMES).iterdir())
    return rig


def test_a_lost_page_costs_only_its_names_and_is_seen_without_the_key(many_names):
    rig = many_names
    spoil_everywhere(rig, 0, 2)
    assert reopened(rig, None).array.scrub(repair=True).lost_names
    (lost,) = reopened(rig).array.scrub().lost_names
    rig.array.rm(lost=True)
    left = rig.files()
    assert 300 < len(left) < 500 and left.items() <= NAMES.items()
    assert all(lost.first <= name <= lost.last for name in NAMES.keys() - left.keys())
    rig.assert_spotless()
    assert len(page_reader.read_array(rig.save(), PASSPHRASE.encode())) == len(left)


@pytest.mark.parametrize(("run", "page"), [(0, None), (0, 0), (-1, 1)], ids=["index", "guard", "clear page"])
@pytest.mark.quick("index")
def test_a_lost_index_or_guard_or_clear_page_costs_nothing(many_names, run, page):
    rig = many_names
    spoil_everywhere(rig, run, page)
    assert reopened(rig).files() == NAMES
    assert rig.array.scrub(repair=True).lost_names == ()
    rig.assert_spotless()
    assert len(page_reader.read_array(rig.save(), PASSPHRASE.encode())) == len(NAMES)


@pytest.mark.parametrize("options", [{}, {"layout": "partition", "drive_size": 180 << 10}], ids=str)
@pytest.mark.parametrize("source", ["bytes", "file"])
def test_free_bytes_fits_and_the_full_array_can_shrink(options, source, monkeypatch):
    monkeypatch.setattr(placement, "SEGMENT_BYTES", 1 << 20)
    rig = FaultyArray(4, (256 << 10,), code="open:2", block_size=1024, passphrase=PASSPHRASE, **options)
    name, data = "n" * 255, content(0, rig.array.health().free_bytes)
    assert len(data) > 4 * 65536
    rig.array.put(name, data) if source == "bytes" else rig.array.put_files([write(".", {name: data}) / name])
    assert rig.files() == {name: data}
    assert rig.array.rm(name).removed == 1
