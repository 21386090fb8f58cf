"""Arrays with chunks stay readable, by the store and by a reader written from the manual."""

import os
import shutil

import pytest
from msgspec.msgpack import decode

import entangle
from tests.entangle.encryption import page_reader as encrypted_reader
from tests.entangle.end_to_end.vault import contents
from tests.entangle.fault_injection import page_reader
from tests.entangle.frozen import freeze_snapshots
from tests.entangle.frozen.freeze_chunks import (
    ARCHIVE,
    HISTORY,
    HOST,
    PASSPHRASE,
    PATH,
    SHAPES,
    UPGRADED,
    XATTR,
    make,
)
from tests.entangle.frozen.test_frozen_snapshots import objects, thaw

each_array = pytest.mark.parametrize("name", [*SHAPES, UPGRADED])


def history_of(name):
    if name != UPGRADED:
        return HISTORY
    older = freeze_snapshots.HISTORY
    return older | {tag: older[None] | files for tag, files in HISTORY.items()}


def takes_attributes(folder):
    try:
        os.setxattr(folder, *XATTR)
    except (AttributeError, OSError):
        return False
    return True


def assert_history(array, name, out):
    for tag, files in history_of(name).items():
        array.at(tag).get(to=out / str(tag))
        assert contents(out / str(tag)) == files
    if takes_attributes(out):
        assert os.getxattr(out / "whole/work/noise", XATTR[0]) == XATTR[1]
    last = array.snapshots()[-1]
    assert (last.complete, last.sources) == (True, (entangle.SourceInfo("work", HOST, PATH),))


@each_array
@pytest.mark.quick("striped|encrypted|upgraded")
def test_every_frozen_snapshot_decodes_and_survives_upkeep(tmp_path, name):
    locked = thaw(ARCHIVE, name, tmp_path)
    array = entangle.open(tmp_path / name, passphrase=SHAPES.get(name, {}).get("passphrase"))
    shutil.rmtree(locked.health().drives[0].path)
    assert_history(array, name, tmp_path / "degraded")
    assert locked.rebuild().lost_files == ()
    if name != "partition":
        array.rm("work")
        array.compact()
        array.sync(tmp_path / "degraded/None/work")
    assert locked.scrub().bad_blocks == {}
    for tag in "whole", "edited":
        assert {each: array.at(tag).read(each) for each in HISTORY[tag]} == HISTORY[tag]


@each_array
@pytest.mark.parametrize("age", ["frozen", "fresh"])
@pytest.mark.quick("frozen|fresh-encrypted")
def test_a_reader_written_from_the_manual_gets_the_chunks(tmp_path, name, age):
    if age == "fresh" and not takes_attributes(tmp_path):
        pytest.skip("making these arrays needs a disk with user attributes")
    drives = objects(thaw(ARCHIVE, name, tmp_path) if age == "frozen" else make(tmp_path, name))
    for tag, files in history_of(name).items():
        if name != "encrypted":
            read = page_reader.read_array(drives, tag)
        elif tag is None:
            read = encrypted_reader.read_array(drives, PASSPHRASE.encode())
        else:
            continue
        assert {os.fsdecode(each): data for each, (kind, data) in read.items() if kind == 0} == files


def test_the_frozen_arrays_have_every_kind_of_record(tmp_path):
    commit, drive, _ = encrypted_reader.newest(objects(thaw(ARCHIVE, "encrypted", tmp_path)))
    catalog = encrypted_reader.secret_catalog(
        commit, drive, encrypted_reader.master_key(commit, PASSPHRASE.encode())
    )
    assert set(b"fgiklnop") <= {key[0] for key in catalog}
    packs = [[*decode(value), b"", []] for key, value in catalog.items() if key[:1] == b"p"]
    assert {pack[2] for pack in packs} == {True, False}, "compressed, and not"
    assert any(0 < pack[1] < pack[0] for pack in packs), "trimmed"
    assert any(pack[5] for pack in packs), "redirected"
