"""Ciphertext that was changed without the key is refused, though every checksum is made to fit."""

import pytest
from msgspec.msgpack import decode, encode
from msgspec.structs import replace
from xxhash import xxh3_64_digest as checksum

import entangle
from entangle.state.commit_history import read_state
from entangle.state.drive_reads import DriveReads
from entangle.writing import operations
from entangle.writing.session import writing
from tests.entangle.encryption import page_reader
from tests.entangle.encryption.rigs import PASSPHRASE, filled, reopened
from tests.entangle.end_to_end.vault import contents, write
from tests.entangle.fault_injection.faulty_array import content

BLOCK, FRAME = 4096, 65536 + 16
MIRROR = 2, {"code": "mirror:1", "block_size": BLOCK}
TWINS = {"one": content(1, 2 * 65536), "two": content(2, 2 * 65536)}


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def forge_segment(rig, change):
    """Change the only segment's data, and commit checksums that fit, all without the key."""
    with writing(reopened(rig, None).array._home, operations.GROW) as session:
        (segment,) = session.state.segments()
        data = change(rig.drives[0].inner.objects[segment.name(0)][: segment.size_bytes])
        table = b"".join(2 * checksum(data[at : at + BLOCK]) for at in range(0, len(data), BLOCK))
        for drive in rig.drives:
            drive.inner.objects[segment.name(0)] = data + table
        forged = replace(segment, size_bytes=len(data), table_checksum=checksum(table))
        session.state.catalog.set_segment(forged, table)
        session.commit()
    assert rig.array.scrub().bad_blocks == {}


@pytest.mark.parametrize(
    ("change", "refused"),
    [
        (lambda data: data, ()),
        (lambda data: flipped(data, 5), ("one",)),
        (lambda data: flipped(data, 4 * FRAME - 1), ("two",)),
        (lambda data: data[FRAME : 2 * FRAME] + data[:FRAME] + data[2 * FRAME :], ("one",)),
        (lambda data: data[2 * FRAME :] + data[: 2 * FRAME], ("one", "two")),
        (lambda data: data[: 3 * FRAME], ("two",)),
        (lambda data: data[: 3 * FRAME] + bytes(FRAME), ("two",)),
    ],
    ids=["unchanged", "a bit", "a tag", "frames swapped", "files swapped", "cut short", "zeroed"],
)
def test_changed_content_is_refused_and_the_other_files_come_back(change, refused, caplog):
    rig = filled(*MIRROR, {})
    rig.array.put_files(sorted(write("tree", TWINS).iterdir()))
    forge_segment(rig, change)
    array = reopened(rig).array
    assert array.scrub().lost_files == array.scrub(share=0.99).lost_files == refused
    caplog.clear()
    assert array.get(to="out").lost_files == refused
    assert contents("out") == {name: data for name, data in TWINS.items() if name not in refused}
    assert caplog.text.count("was altered") == len(refused) or len(change(bytes(4 * FRAME))) < 4 * FRAME
    for name in refused:
        with pytest.raises(entangle.DataLost, match=r"was altered|runs past the end"):
            array.read(name)


def forge_labels(drives, change):
    for objects in drives:
        label = decode(objects["label"][20:])
        change(label["commit"], objects)
        checked = (2 if label["commit"].get("features") else 1).to_bytes(4) + encode(label)
        objects["label"] = b"ENTANGLE" + checksum(checked) + checked


def with_pages(change):
    """Return a forgery of the oldest run, whose `change` gets the list of its pages."""

    def forge(commit, objects):
        run = commit["runs"][0]
        index, pages = page_reader.pages_of(objects, run)
        assert len(pages) > 3
        pages = change(pages)
        forged = [[b"", len(page), checksum(page)] for page in pages]
        forged[-1][0] = index[-1][0]
        data = objects[f"{run[0]:016x}.run"] = b"".join(pages) + encode(forged)
        run[1:4] = len(data), len(encode(forged)), checksum(encode(forged))

    return forge


def drop_runs(chosen):
    def forge(commit, objects):
        salts = commit["encryption"][1]
        commit["runs"] = [run for run in commit["runs"] if run[0] not in dict(salts[chosen])]
        del salts[chosen]

    return forge


def swap_runs(commit, objects):
    commit["runs"][:2] = commit["runs"][1::-1]


PAGE_FORGERIES = {
    "a bit": lambda pages: [*pages[:2], flipped(pages[2], 50), *pages[3:]],
    "pages swapped": lambda pages: [pages[0], pages[2], pages[1], *pages[3:]],
    "a page dropped": lambda pages: [pages[0], *pages[2:]],
    "cut short": lambda pages: pages[:-1],
}
FORGERIES = {name: with_pages(change) for name, change in PAGE_FORGERIES.items()} | {
    "the newest run dropped": drop_runs(slice(1, 2)),
    "all runs dropped": drop_runs(slice(None)),
    "runs swapped": swap_runs,
}


@pytest.fixture
def two_runs():
    rig = filled(*MIRROR, {})
    rig.array.put_files([write("tree", {f"{number:0200}": b"" for number in range(500)})])
    rig.array.put("newer", b"new")
    assert len(page_reader.newest(rig.save())[0]["encryption"][1]) == 2
    return rig


@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_changed_catalog_is_refused_and_never_signed(two_runs, forgery):
    drives = [drive.inner.objects for drive in two_runs.drives]
    forge_labels(drives, with_pages(list))
    assert len(list(reopened(two_runs).array.ls())) == 502, "the forger's checksums fit"
    forge_labels(drives, FORGERIES[forgery])
    saved, array = two_runs.save(), reopened(two_runs).array
    for attempt in (lambda: list(array.ls()), lambda: array.put("x", b"x"), array.compact, array.scrub):
        with pytest.raises(entangle.DataLost, match="was altered"):
            attempt()
    assert two_runs.save() == saved


@pytest.mark.parametrize("forgery", PAGE_FORGERIES)
def test_changed_pages_are_refused_even_if_their_checksums_collide(two_runs, forgery, monkeypatch):
    """XXH3 collisions can be made on purpose. Here every checksum passes, and the label stays as it is."""
    commit, objects, _ = page_reader.newest([drive.inner.objects for drive in two_runs.drives])
    name = f"{commit['runs'][0][0]:016x}.run"
    index, pages = page_reader.pages_of(objects, commit["runs"][0])
    forged = b"".join(PAGE_FORGERIES[forgery](pages)).ljust(sum(map(len, pages)), b"\0")
    objects[name] = forged + encode(index)
    monkeypatch.setattr(DriveReads, "verified", lambda _, __, name, at, size, ___: objects[name][at:][:size])
    with pytest.raises(entangle.DataLost, match="was altered"):
        list(reopened(two_runs).array.ls())


def test_labels_that_deny_the_encryption_get_no_plain_text(tmp_path):
    entangle.create("vault", "mirror:1", passphrase=PASSPHRASE)

    def strip(commit, objects):
        del commit["encryption"], commit["features"]

    for path in tmp_path.glob("vault/*/label"):
        forge_labels([objects := {"label": path.read_bytes()}], strip)
        path.write_bytes(objects["label"])
    for attempt in (entangle.open, entangle.assemble):
        with pytest.raises(entangle.StoreError, match="label says that it is not"):
            attempt("vault")


@pytest.mark.parametrize("altered", [slice(1), slice(None)], ids=["one drive", "every drive"])
def test_earlier_names_under_a_later_commit_are_refused(altered):
    rig = filled(*MIRROR, {"a": b"old"})
    earlier = rig.save()
    rig.array.put("a", b"newer")
    old = page_reader.newest(earlier)[0]
    names, drives = [run for run in old["runs"] if run[0] in dict(old["encryption"][1])], rig.drives[altered]

    def replay(commit, objects):
        clear = [run for run in commit["runs"] if run[0] not in dict(commit["encryption"][1])]
        commit.update(runs=names + clear, encryption=old["encryption"])
        objects.update({name: data for name, data in earlier[0].items() if name.endswith(".run")})

    forge_labels([drive.inner.objects for drive in drives], replay)
    with pytest.raises(entangle.StoreError, match=r"is split|older copy"):
        rig.array.read("a")


@pytest.mark.parametrize("passphrase", [PASSPHRASE, None])
def test_no_segment_is_deleted_because_its_record_in_the_clear_is_gone(passphrase):
    rig = filled(*MIRROR, TWINS)
    with writing(reopened(rig, None).array._home, operations.GROW) as session:
        for segment in session.state.segments():
            session.state.catalog.drop_segment(segment)
        session.commit()
    segments = {name for name in rig.drives[0].inner.objects if name.endswith(".seg")}
    rig.drives[0].inner.objects["busy"] = b""
    with writing(reopened(rig, passphrase).array._home, operations.GROW):
        pass
    assert segments and all(segments <= objects.keys() for objects in rig.save())


def test_status_remembers_what_a_scrub_found_altered_until_that_is_removed():
    rig = filled(*MIRROR, {})
    rig.array.put_files(sorted(write("tree", TWINS).iterdir()))
    forge_segment(rig, lambda data: flipped(data, 5))
    assert reopened(rig).array.scrub(repair=True).lost_files == ("one",)
    assert len(reopened(rig, None).array.health().lost_files) == 1
    health = reopened(rig).array.health()
    assert (health.state, health.lost_files) == ("lost", ("one",))
    assert rig.array.rm(lost=True).lost_files == ("one",)
    assert (rig.array.health().state, rig.files()) == ("healthy", {"two": TWINS["two"]})


def test_no_file_is_removed_on_the_word_of_that_record_alone():
    rig = filled(*MIRROR, TWINS)
    state = read_state(rig.array._home)
    state.damage.note_altered([state.catalog.entry(b"one").salt])
    assert rig.array.health().lost_files == ("one",)
    assert (rig.array.rm(lost=True).lost_files, rig.files()) == ((), TWINS)
    assert rig.array.health().state == "healthy"


@pytest.mark.parametrize("upkeep", [lambda array: array.rebuild(), lambda array: array.scrub(repair=True)])
def test_one_label_that_names_no_real_catalog_overwrites_no_other_drive(upkeep):
    rig = filled(*MIRROR, {"a": b"kept"})

    def name_an_absent_run(commit, objects):
        commit.update(parent=commit["id"], id=1, sequence=commit["sequence"] + 1)
        commit.update(runs=[[5, *commit["runs"][-1][1:]]])
        commit["encryption"][1] = []

    forge_labels([rig.drives[0].inner.objects], name_an_absent_run)
    before = rig.save()
    with pytest.raises(entangle.StoreError, match="is split"):
        upkeep(reopened(rig, None).array)
    assert rig.save() == before


@pytest.mark.parametrize("forged", ["key", "salts"])
def test_upkeep_with_the_passphrase_copies_no_forged_commit_to_other_drives(forged, monkeypatch):
    rig = filled(*MIRROR, {"a": b"kept"})
    rig.drives[1].offline = True
    with writing(reopened(rig, None).array._home, operations.HARDWARE) as session:
        old = session.state.head.encryption
        spoiled = {
            "key": replace(old.key, salt=bytes(16)),
            "salts": tuple((i, bytes(16)) for i, _ in old.salts),
        }
        session.update(encryption=replace(old, **{forged: spoiled[forged]}))
        session.commit()
    rig.drives[1].offline = False
    before = rig.save()
    monkeypatch.setenv("ENTANGLE_PASSPHRASE", PASSPHRASE)
    with pytest.raises(entangle.StoreError, match=r"wrong passphrase|was altered"):
        reopened(rig, None).array.rebuild()
    assert rig.save() == before


def alter_one_drive(rig, forged):
    """Commit other names to the first drive alone, as someone who has only that drive and no key could."""
    for drive in rig.drives[1:]:
        drive.offline = True
    with writing(entangle.assemble(None, rig.drives)._home, operations.REPAIR) as session:
        old = session.state.head.encryption
        spoiled = {"key": replace(old.key, salt=bytes(16)), "salts": (), "mac": bytes(len(old.mac))}
        session.update(encryption=replace(old, **{forged: spoiled[forged]}))
        if forged == "salts":
            session.update(runs=session.state.head.runs[len(old.salts) :])
            session.state.reset(session.state.head)
        session.commit()
    for drive in rig.drives:
        drive.offline = False


KEYLESS_WRITES = {
    "rebuild": lambda array: array.rebuild(),
    "rebuild by name": lambda array: array.rebuild(["P1"]),
    "repair": lambda array: array.scrub(repair=True),
}


@pytest.mark.parametrize("forged", ["key", "salts", "mac"])
@pytest.mark.parametrize("write_without_key", KEYLESS_WRITES)
def test_without_the_key_one_altered_drive_overwrites_no_other(forged, write_without_key):
    rig = filled(*MIRROR, {"a": b"kept"})
    array = reopened(rig, None).array
    array.health()
    alter_one_drive(rig, forged)
    before = rig.save()
    assert "Only D1 has the newest names" in array.health().advice
    with pytest.raises(entangle.Locked, match="Only D1"):
        KEYLESS_WRITES[write_without_key](array)
    assert rig.save() == before
    rig.drives[0].inner.objects.clear()
    array.rebuild(["D1"])
    assert (array.health().state, reopened(rig).files()) == ("healthy", {"a": b"kept"})


@pytest.mark.parametrize("vouched_by", ["the folder", "the passphrase"])
def test_a_real_write_to_one_drive_is_still_copied_to_the_other(vouched_by, tmp_path):
    array = entangle.create("vault", "mirror:1", passphrase=PASSPHRASE)
    (tmp_path / "vault/P1").rename("away")
    array.put("a", b"new", allow_degraded=True)
    (tmp_path / "away").rename("vault/P1")
    if vouched_by == "the passphrase":
        (tmp_path / "vault/cache.json").unlink()
    entangle.open("vault", passphrase=PASSPHRASE if vouched_by == "the passphrase" else None).rebuild()
    (tmp_path / "vault/D1").rename("away")
    assert array.read("a") == b"new"
