"""The format grows by features, and what a release does not know it leaves alone."""

import msgspec
import pytest
from xxhash import xxh3_64_digest

import entangle
from entangle.format import features
from entangle.format.catalog.catalog import Catalog
from tests.entangle.fault_injection.faulty_array import BLOCK, FaultyArray, content

PARTITION = {"code": "open:3", "layout": "partition", "drive_size": 6 * BLOCK}


def versions(rig):
    return {int.from_bytes(drive.inner.objects["label"][16:20]) for drive in rig.drives}


def edit_labels(drives, version, change):
    for drive in drives:
        label = msgspec.msgpack.decode(drive.inner.objects["label"][20:])
        change(label)
        checked = version.to_bytes(4) + msgspec.msgpack.encode(label)
        drive.inner.objects["label"] = b"ENTANGLE" + xxh3_64_digest(checked) + checked


def assert_refused_untouched(rig, why):
    saved, array = rig.save(), rig.array
    calls = array.health, array.rebuild, array.compact, rig.restart, lambda: array.put("a", b"")
    for call in (*calls, lambda: array.scrub(repair=True), lambda: array.rm("a"), lambda: array.read("a")):
        with pytest.raises(entangle.StoreError, match=f"{why}.*newer release"):
            call()
    assert rig.save() == saved


@pytest.fixture
def rig():
    rig = FaultyArray(5, code="rs:3+2")
    rig.array.put("a", content(1, 100))
    return rig


def test_a_new_array_has_every_feature_and_never_mentions_its_format(caplog):
    rig = FaultyArray(5, code="rs:3+2")
    label = msgspec.msgpack.decode(rig.drives[0].inner.objects["label"][20:])
    assert (versions(rig), label["commit"]["features"]) == ({2}, list(features.CURRENT))
    rig.array.put("a", b"")
    rig.array.snapshot()
    assert not caplog.text


def test_an_unknown_feature_on_one_drive_is_refused_by_name(rig):
    edit_labels(rig.drives[3:4], 2, lambda label: label["commit"].update(features=["holograms"], depth=3))
    assert_refused_untouched(rig, "feature 'holograms'")


@pytest.mark.parametrize(
    "change",
    [
        lambda label: label.update(colour=1),
        lambda label: label["commit"].update(colour=1),
        lambda label: label["commit"]["members"][0].append(1),
        lambda label: label["commit"]["runs"][0].append(1),
        lambda label: label["commit"]["codes"][0].append(1),
    ],
)
def test_an_unknown_field_in_a_label_is_never_dropped(rig, change):
    edit_labels(rig.drives, 1, change)
    assert_refused_untouched(rig, "has a field")


def test_an_unknown_field_in_an_entry_is_never_dropped(rig, monkeypatch):
    def set_longer_entry(catalog, name, entry):
        catalog.pending[b"f" + name] = msgspec.msgpack.encode([*msgspec.structs.astuple(entry), 1])

    with monkeypatch.context() as patched:
        patched.setattr(Catalog, "set_entry", set_longer_entry)
        rig.array.put("b", b"")
    with pytest.raises(entangle.StoreError, match="has a field"):
        rig.array.compact()


@pytest.mark.parametrize(("width", "options"), [(5, {"code": "rs:3+2"}), (6, PARTITION)], ids=str)
def test_the_first_write_upgrades_every_label_and_says_so_once(width, options, monkeypatch, caplog):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(features, "CURRENT", ())
        rig = FaultyArray(width, **options)
        rig.array.put("a", b"before")
    assert (rig.files(), versions(rig)) == ({"a": b"before"}, {1})
    for _ in range(2):
        rig.array.put("b", b"after")
        assert (versions(rig), rig.files()) == ({2}, {"a": b"before", "b": b"after"})
    assert caplog.text.count("now has this release's format") == 1
