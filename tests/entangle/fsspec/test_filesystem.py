"""The filesystem's own promises: one commit, few reads, snapshots, passphrases and pickles."""

import gzip
import itertools
import os
import pickle
import random
import shutil
from importlib.metadata import entry_points
from pathlib import Path

import fsspec
import pytest

import entangle
from entangle.fsspec import EntangleFileSystem
from entangle.ingest import file_writer
from entangle.state.commit_history import read_state
from entangle.testing import FaultyDrive, PowerCut

SECRET = "correct horse"
FILES = {"d/a": b"first" * 300, "d/sub/b": b"second", "d.txt": b"third", "empty": b""}


@pytest.fixture
def drives():
    return [FaultyDrive() for _ in range(3)]


@pytest.fixture
def array(drives):
    return entangle.create(None, "rs:2+1", drives=drives, block_size=256)


@pytest.fixture
def fs(array):
    made = EntangleFileSystem(array)
    made.pipe(FILES)
    return made


def commits(array):
    return read_state(array._home).head.sequence


def stored(array):
    files = {each.name: array.read(each.name) for each in array.ls() if each.kind == "file"}
    assert array.health().data_bytes == sum(map(len, files.values()))
    return files


def watch(drives):
    """Return a list that gains the name of each object that is read from now on."""
    reads = []
    for drive in drives:
        drive.fault = lambda call, name: reads.append(name) if call == "read" else None
    return reads


def test_the_entry_point_registers_the_protocol():
    (point,) = entry_points(group="fsspec.specs", name="entangle")
    assert point.load() is fsspec.get_filesystem_class("entangle") is EntangleFileSystem


def test_a_transaction_is_one_commit_however_long_it_takes(array, fs, monkeypatch):
    monkeypatch.setattr(file_writer, "COMMIT_SECONDS", -1)
    monkeypatch.setattr(file_writer, "COMMIT_NAMES", 1)
    Path("local").write_bytes(b"local")
    before = commits(array)
    with fs.transaction:
        fs.write_text("new/draft", "é")
        fs.mv("new/draft", "new/text")
        for line in (b"+1", b"+2"):
            with fs.open("d.txt", "ab") as file:
                file.write(line)
        fs.put("local", "put")
        os.remove("local")
        fs.copy("d/a", "copy")
        fs.rm("d", recursive=True)
        fs.pipe("d", b"a file now")
        fs.open("left open", "w").write("kept")
        assert stored(array) == FILES
    assert commits(array) == before + 1
    assert stored(array) == {
        "copy": FILES["d/a"],
        "d": b"a file now",
        "d.txt": b"third+1+2",
        "empty": b"",
        "left open": b"kept",
        "new/text": "é".encode(),
        "put": b"local",
    }


@pytest.mark.parametrize(
    ("last_step", "error"),
    [
        (lambda fs: 1 / 0, ZeroDivisionError),
        (lambda fs: fs.rm("absent"), FileNotFoundError),
        (lambda fs: fs.rm("d"), IsADirectoryError),
        (lambda fs: fs.pipe_file("new", b"again", mode="create"), FileExistsError),
        (lambda fs: fs.pipe("new/below a file", b""), entangle.StoreError),
        (lambda fs: fs.transaction.start(), entangle.StoreError),
    ],
)
def test_a_transaction_that_fails_changes_nothing(array, fs, last_step, error):
    with pytest.raises(error), fs.transaction:
        fs.pipe("new", b"new")
        fs.rm("d.txt")
        file = fs.open("left open", "wb")
        last_step(fs)
    assert stored(array) == FILES and file.closed
    fs.pipe("later", b"at once")
    assert array.read("later") == b"at once"


def test_a_power_cut_at_any_call_leaves_all_of_a_transaction_or_none():
    outcomes = set()
    for cut_at in itertools.count():
        drives, calls = [FaultyDrive(), FaultyDrive()], itertools.count()
        array = entangle.create(None, "mirror:1", drives=drives)
        fs = EntangleFileSystem(array)
        fs.pipe("old", b"old")
        for drive in drives:
            drive.fault = lambda call, name, calls=calls, cut_at=cut_at: (
                "crash" if call in ("finish", "sync", "delete") and next(calls) >= cut_at else None
            )
        try:
            with fs.transaction:
                fs.mv("old", "moved")
                fs.pipe("new", b"new")
            break
        except PowerCut:
            for drive in drives:
                drive.fault = None
                drive.drop_unsynced()
            outcomes.add(tuple(stored(array).items()))
    assert outcomes == {(("old", b"old"),), (("moved", b"old"), ("new", b"new"))}


@pytest.mark.parametrize("passphrase", [None, SECRET], ids=["plain", "encrypted"])
@pytest.mark.quick("plain")
def test_random_transactions_agree_with_a_dict_in_every_snapshot(drives, passphrase):
    array = entangle.create(None, "rs:2+1", drives=drives, block_size=256, passphrase=passphrase)
    fs, chance, model, kept = EntangleFileSystem(array), random.Random(7), {}, {}
    pool = ["a", "b", "d/a", "d/b", "d/e/a"]
    for round_number in range(30):
        with fs.transaction:
            for _ in range(4):
                name, data = chance.choice(pool), chance.randbytes(chance.randrange(700))
                action = chance.choice(["wb", "ab", "copy", "mv", "rm"]) if model else "wb"
                if action in ("wb", "ab"):
                    with fs.open(name, action) as file:
                        file.write(data)
                    model[name] = (model.get(name, b"") if action == "ab" else b"") + data
                elif action == "rm":
                    fs.rm(name := chance.choice(sorted(model)))
                    del model[name]
                else:
                    source = chance.choice(sorted(model))
                    getattr(fs, action)(source, name)
                    model[name] = model[source] if action == "copy" else model.pop(source)
        if round_number % 5 == 0:
            kept[array.snapshot().id] = dict(model)
        if round_number % 7 == 0:
            array.compact()
        assert stored(array) == model
    array.compact()
    for snapshot, files in kept.items():
        old = EntangleFileSystem(array, at=snapshot)
        assert {name: old.cat_file(name) for name in old.find("")} == files


def test_a_transaction_that_does_not_fit_stores_none_of_its_files():
    array = entangle.create(None, "mirror:1", drives=[FaultyDrive(), FaultyDrive()], drive_size=1 << 20)
    with pytest.raises(entangle.StoreError, match="too full"):
        EntangleFileSystem(array).pipe({f"{number}": bytes(300_000) for number in range(4)})
    assert stored(array) == {}


def test_a_recursive_put_is_one_commit_and_keeps_modes_times_and_empty_folders(array, fs):
    Path("tree/void").mkdir(parents=True)
    for name in "abc":
        Path("tree", name).write_text(name)
    os.chmod("tree/a", 0o700)
    os.utime("tree/a", ns=(0, 10**18))
    before = commits(array)
    fs.put("tree", "there", recursive=True)
    assert commits(array) == before + 1
    assert fs.ls("there", detail=False) == ["there/a", "there/b", "there/c", "there/void"]
    assert (array.stat("there/a").mode, fs.modified("there/a").timestamp()) == (0o700, 10**9)
    os.mkfifo("tree/pipe")
    with pytest.raises(entangle.StoreError, match="not a file or a folder"):
        fs.put("tree", "again", recursive=True)
    assert commits(array) == before + 1


def test_a_move_reads_no_data_and_snapshots_keep_the_old_names(array, fs, drives):
    array.snapshot("old")
    reads = watch(drives)
    fs.mv("d", "e")
    assert reads and not [name for name in reads if name.endswith(".seg")]
    array.compact()
    assert stored(array) == {name.replace("d/", "e/"): data for name, data in FILES.items()}
    assert EntangleFileSystem(array, at="old").cat(list(FILES)) == FILES


def test_an_odd_move_loses_nothing(array, fs):
    fs.mv("d/a", "d")
    fs.mv("d", "./d/")
    with pytest.raises(ValueError, match="into itself"):
        fs.mv("d", "d/sub")
    assert stored(array) == FILES
    fs.mv(["d.txt", "empty"], ["empty", "d.txt"])
    fs.mv("d.txt", "d")
    fs.mv("d", "e", maxdepth=1)
    assert stored(array) == {"e/a": FILES["d/a"], "e/d.txt": b"", "d/sub/b": b"second", "empty": b"third"}


def test_folders_and_names_behave_as_on_a_disk(fs):
    fs.pipe("entangle:///odd//[1]", b"x")
    fs.makedirs("x/y")
    fs.rmdir("x/y")
    fs.rm("odd/[1]")
    assert fs.ls("/", detail=False) == ["d", "d.txt", "empty", "x"]
    assert fs.cat_file("d.txt", -3, -1) == b"ir" and fs.cat_file("d.txt", 4, 2) == b""
    for call, path, error in [
        (fs.mkdir, "d", FileExistsError),
        (fs.makedirs, "d.txt/below", FileExistsError),
        (fs.cat_file, "d", IsADirectoryError),
        (fs.touch, "d", IsADirectoryError),
        (fs.rmdir, "d", OSError),
        (fs.rmdir, "d.txt", NotADirectoryError),
        (fs.ls, "absent", FileNotFoundError),
        (fs.touch, "../up", ValueError),
        (lambda path: fs.rm(path, recursive=True), "/", ValueError),
    ]:
        with pytest.raises(error):
            call(path)
    with fs.open("log.gz", "wt", compression="infer") as file:
        file.write("line\n")
    assert gzip.decompress(fs.cat("log.gz")) == b"line\n"


def test_a_top_level_name_goes_into_a_folder_that_exists(fs):
    os.mkdir("out")
    fs.mkdir("in")
    for transfer, target in ((fs.get, "out"), (fs.copy, "in")):
        transfer("d", target, recursive=True)
        transfer("*.txt", target)
        transfer("empty", f"{target}/")
    assert {name: Path("out", name).read_bytes() for name in FILES} == FILES
    assert {name: fs.cat(f"in/{name}") for name in FILES} == FILES


def test_get_restores_the_whole_array_with_its_links(array, fs):
    os.symlink("d.txt", "link")
    array.put_files(["link"])
    fs.get("/", "out", recursive=True)
    assert {name: Path("out", name).read_bytes() for name in FILES} == FILES
    assert os.readlink("out/link") == "d.txt"


@pytest.mark.parametrize("offline", [0, 1], ids=["healthy", "degraded"])
def test_a_read_costs_one_label_on_fifty_drives_and_none_in_a_snapshot_or_view(offline, caplog):
    drives = [FaultyDrive() for _ in range(50)]
    array = entangle.create(None, "rs:2+1", drives=drives, pool=50)
    array.put("file", bytes(range(100)))
    array.snapshot("tag")
    holder = [each.name for each in array.health().drives].index(array.blocks("file")[0].drive)
    drives[holder].offline = bool(offline)
    caplog.clear()
    readers = (
        array.at(None).read,
        EntangleFileSystem(array, at="tag").cat_file,
        EntangleFileSystem(array).cat_file,
    )
    for read, labels in zip(readers, (0, 0, 1), strict=True):
        read("file")
        reads = watch(drives)
        assert [read("file") for _ in range(5)] == [bytes(range(100))] * 5
        assert reads.count("label") == 5 * labels and len(reads) <= 5 * (labels + 2)
    assert len(caplog.records) == offline * len(readers)


def test_what_others_write_is_seen_at_once(array, fs, drives):
    assert not fs.exists("news")
    array.put("news", b"1")
    assert fs.cat("news") == b"1"
    drives[0].read_only = True  # It keeps its old label.
    array.put("news", b"2", allow_degraded=True)
    assert fs.cat("news") == b"2"


def test_lost_data_is_an_error_and_never_an_absent_file(fs, drives):
    fs.cat("d/a")
    for drive in drives[1:]:
        drive.offline = True
    with pytest.raises(entangle.DataLost) as caught:
        fs.cat("d/a")
    assert not isinstance(caught.value, FileNotFoundError)
    drives[0].offline = True
    with pytest.raises(entangle.DataLost):
        fs.exists("d/a")
    for drive in drives:
        drive.offline = False
    assert fs.cat("d/a") == FILES["d/a"]


def test_a_degraded_array_takes_writes_only_when_allowed_and_removals_always(array, fs, drives):
    drives[0].offline = True
    with pytest.raises(entangle.StoreError, match="degraded"):
        fs.pipe("new", b"new")
    fs.rm("d", recursive=True)
    EntangleFileSystem(array, allow_degraded=True).pipe("new", b"new")
    assert stored(array) == {"d.txt": b"third", "empty": b"", "new": b"new"}


def test_a_snapshot_is_read_only_and_its_pickle_means_the_same_later_and_elsewhere(monkeypatch):
    array = entangle.create("vault", "mirror:1")
    array.put("file", b"old")
    array.snapshot()
    old = fsspec.filesystem("entangle", array="vault", at="latest")
    pickled = pickle.dumps(old)
    array.put("file", b"new")
    array.snapshot()
    assert fsspec.filesystem("entangle", array="vault", at="latest").cat("file") == b"new"
    for change in (old.touch, old.rm, old.mkdir):
        with pytest.raises(PermissionError, match="read-only"):
            change("other")
    with pytest.raises(FileNotFoundError, match="no snapshot"):
        fsspec.filesystem("entangle", array="vault", at="unknown")
    with pytest.raises(ValueError, match="needs the array's folder"):
        fsspec.filesystem("entangle")
    monkeypatch.chdir("/")
    EntangleFileSystem.clear_instance_cache()
    assert pickle.loads(pickled) == old and pickle.loads(pickled).cat("file") == b"old"


def test_no_passphrase_is_pickled(monkeypatch):
    array = entangle.create("vault", "mirror:1", passphrase=SECRET)
    given = EntangleFileSystem("vault", passphrase=SECRET)
    given.pipe("a", b"plain" * 20_000)
    with given.open("a", "ab") as file:
        file.write(b"!")
    given.copy("a", "b")
    given.mv("b", "c")
    assert stored(array) == dict.fromkeys("ac", b"plain" * 20_000 + b"!")
    assert not any(b"plain" in path.read_bytes() for path in Path("vault").rglob("*") if path.is_file())
    assert SECRET not in repr(given) + given.to_json(include_password=False)
    monkeypatch.setenv("ENTANGLE_PASSPHRASE", SECRET)
    others = given, EntangleFileSystem("vault"), EntangleFileSystem(array)
    for fs in others:
        assert fs.size("c") == 100_001
        assert SECRET.encode() not in pickle.dumps(fs) + (repr(fs) + fs.to_json()).encode()
    assert pickle.loads(pickle.dumps(given)).tail("c", 2) == b"n!"
    monkeypatch.delenv("ENTANGLE_PASSPHRASE")
    EntangleFileSystem.clear_instance_cache()
    for fs in others:
        with pytest.raises(entangle.StoreError, match="needs its passphrase"):
            pickle.loads(pickle.dumps(fs))
    shutil.rmtree("vault")
    entangle.create("vault", "mirror:1", passphrase=SECRET)
    assert given.ls("") == []


def test_a_transaction_sees_its_own_changes_and_others_do_not(array, fs):
    with fs.transaction:
        fs.pipe("d/new", b"new")
        fs.mv("d/a", "moved")
        with fs.open("moved", "ab") as file:
            file.write(b"+tail")
        fs.rm("d/sub", recursive=True)
        with pytest.raises(FileNotFoundError):
            fs.rm(["empty", "d/sub/b"])
        array.put("meanwhile", b"other")
        now = {"d.txt": b"third", "d/new": b"new", "empty": b"", "meanwhile": b"other"}
        now["moved"] = FILES["d/a"] + b"+tail"
        assert fs.cat("", recursive=True, on_error="omit") == now and fs.ls("d", detail=False) == ["d/new"]
        assert fs.cat_file("moved", -7, -2) == b"st+ta"
        fs.get("/", "out", recursive=True)
        assert {name: Path("out", name).read_bytes() for name in now} == now
        assert stored(array) == FILES | {"meanwhile": b"other"}
        late = fs.open("d/new")
    assert stored(array) == now
    with pytest.raises(entangle.StoreError, match="has ended"):
        late.read()


def test_a_transaction_can_be_started_and_ended_by_calls(array, fs):
    fs.start_transaction()
    fs.pipe("new", b"new")
    assert stored(array) == FILES
    fs.end_transaction()
    assert array.read("new") == b"new"


@pytest.mark.parametrize("compression", [None, "gzip", "bz2", "xz", "zip"])
@pytest.mark.parametrize("mode", ["wb", "wt"])
@pytest.mark.parametrize("way", ["method", "function"])
@pytest.mark.quick("(method-wt-gzip|function-wb-None|function-wt-gzip)")
def test_a_writer_that_raises_replaces_nothing_and_one_that_ends_does(array, fs, way, mode, compression):
    def opened(mode):
        if way == "method":
            return fs.open("d.txt", mode, compression=compression)
        return fsspec.open("entangle://d.txt", mode, compression=compression, array=array)

    data = b"half" if "b" in mode else "half"
    with pytest.raises(ZeroDivisionError), opened(mode) as file:
        file.write(data)
        raise ZeroDivisionError
    del file
    assert stored(array) == FILES
    with opened(mode) as file:
        file.write(data)
    with opened("rb") as file:
        assert file.read() == b"half"


def test_an_open_file_has_a_path_a_filesystem_and_a_pickle_and_can_be_cached():
    entangle.create("vault", "mirror:1").put("d/a", b"content")
    fs = fsspec.filesystem("entangle", array="vault")
    with fs.open("/d/a") as file:
        assert (file.fs, file.path, file.full_name, file.details["size"]) == (fs, "d/a", "entangle://d/a", 7)
        assert file.read(3) == b"con" and pickle.loads(pickle.dumps(file)).read() == b"tent"
    with fs.open("b", "wb") as file:
        assert (file.fs, file.path) == (fs, "b")
    for cache in "simplecache", "filecache", "blockcache":
        options = {"entangle": {"array": "vault"}, cache: {"cache_storage": cache}}
        with fsspec.open(f"{cache}::entangle://d/a", **options) as file:
            assert file.read() == b"content"


@pytest.mark.parametrize("cache", ["simplecache", "filecache"])
def test_a_cache_uploads_no_half_written_file_but_does_upload_one_written_in_a_handler(cache):
    def opened(mode):
        options = {"entangle": {"array": "vault"}, cache: {"cache_storage": "cache"}}
        return fsspec.open(f"{cache}::entangle://a", mode, **options)

    array = entangle.create("vault", "mirror:1")
    array.put("a", b"good")
    with pytest.raises(ZeroDivisionError), opened("wb") as file:
        file.write(b"half")
        raise ZeroDivisionError
    with opened("rb") as file:
        assert file.read() == array.read("a") == b"good"
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        with opened("wb") as file:
            file.write(b"checkpoint")
    assert array.read("a") == b"checkpoint"
