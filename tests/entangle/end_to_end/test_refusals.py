"""Mistakes get a clear error and the right exit code, and change nothing."""

import shutil
from pathlib import Path

import pytest

from tests.entangle.end_to_end.vault import PARTITION, contents, drive_options, fingerprint, sample, write

COMMANDS = [
    "put file",
    "get --to out",
    "cat one",
    "ls",
    "rm one",
    "compact",
    "status",
    "scrub",
    "scrub --repair",
    "rebuild",
    "close",
    "reopen",
    "grow",
    "convert --code rs:2+2",
    "inject fail D1",
]


def refused(cli, line, code):
    """Return the message of a command that must fail alike with and without --json."""
    words = line.split() if isinstance(line, str) else line
    before = fingerprint()
    outcome = cli(*words)
    assert (outcome.code, outcome.out) == (code, ""), outcome.err
    if words[0] != "cat":
        as_json = cli(*words, "--json")
        assert (as_json.code, bool(as_json.json["error"])) == (code, True)
    assert fingerprint() == before
    return outcome.err


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("--code raid:5", "raid"),
        ("--code closed:2", "closed"),
        ("--code rs:0+2", "rs:0+2"),
        ("--code rs:200+100", "256"),
        ("--code open:999999999999", "open"),
        ("--code lrc:5+2+2", "lrc"),
        ("--block-size 0", "block"),
        ("--block-size 1TiB", "block"),
        ("--block-size nan", "nan"),
        ("--drive-size 10", "size"),
        ("--drive-size -1", "size"),
        ("--drive-size 1e30", "size"),
        ("--drives 0", "0"),
        ("--code closed:4 --drives 7", "8"),
        ("--drives 1025", "1024"),
        ("--drives 12 --placement clustered", "8"),
        ("--placement clustered", "--drives"),
        ("--layout diagonal", "diagonal"),
        ("--layout partition --code open:3", "--drive-size"),
        ("--layout partition --code rs:4+2 --drive-size 1MiB", "open"),
        ("--layout partition --code open:3 --drive-size 1MiB --drives 9", "pool"),
        ("--drive a", "drive"),
        ("--code rs:4+2 --drive a --drive b", "6"),
        ("--drive ftp://a/b --drive c", "ftp"),
    ],
)
def test_init_refuses_what_cannot_be_built(cli, options, named):
    assert named in refused(cli, f"init vault {options}", 2).replace(",", "")


@pytest.mark.parametrize("place", ["absent", "folder", "file"])
def test_what_is_no_array_is_named(cli, place):
    write(".", {"file": b"1", "folder/photo": b"2"})
    for line in [*COMMANDS, "assemble"]:
        command, *rest = line.split()
        assert place in refused(cli, [command, place, *rest], 1)


@pytest.mark.parametrize(
    ("line", "code", "named"),
    [
        ("put vault absent", 1, "absent"),
        ("put vault file absent", 1, "absent"),
        ("put vault", 2, "SOURCE"),
        ("get vault absent --to out", 1, "absent"),
        ("get vault one absent --to out", 1, "absent"),
        ("get vault --to file", 1, "file"),
        ("get vault", 2, "--to"),
        ("cat vault absent", 1, "absent"),
        ("cat vault deep", 1, "folder"),
        ("cat vault one --offset -1", 2, "offset"),
        ("cat vault one --length much", 2, "much"),
        ("rm vault one absent", 1, "absent"),
        ("rm vault dee", 1, "dee"),
        ("status vault --afr 2% --mttf 5y", 2, "--afr"),
        ("status vault --mttr 0", 2, "MTTR"),
        ("rebuild vault D9", 2, "D9"),
        ("rebuild vault D1=", 2, "empty"),
        ("inject vault fail D1 D9", 2, "D9"),
        ("inject vault melt D1", 2, "melt"),
        ("inject vault corrupt D1 --blocks 0", 2, "blocks"),
        ("convert vault --code nonsense", 2, "nonsense"),
        ("close vault", 1, "partition"),
        ("reopen vault", 1, "partition"),
        ("grow vault", 1, "convert"),
    ],
)
def test_a_mistake_is_named(make, cli, line, code, named):
    make(files=sample())
    write(".", {"file": b"1"})
    assert named in refused(cli, line, code)


@pytest.mark.parametrize("name", ["", ".", "/", "deep/.."])
def test_rm_does_not_take_a_blank_name_for_everything(make, name):
    vault = make(files=sample())
    assert vault.run("rm", name, code=None).code in (1, 2)
    vault.assert_reads()


@pytest.mark.parametrize("line", ["get vault --to", "init", "init other --drive x --drive"])
def test_an_empty_path_is_not_the_current_folder(make, cli, line):
    make(files=sample())
    refused(cli, [*line.split(), ""], 2)


def test_too_many_lost_drives_is_exit_3_with_the_drives_unchanged(make, cli):
    vault = make("rs:4+2", sample())
    vault.lose("D1", "D2", "D3")
    before = fingerprint("vault") | {"cache.json": None}
    assert "D1" in refused(cli, "cat vault deep/large", 3)
    for command, *rest in (["get", "--to", "out"], ["status"], ["rebuild"]):
        assert "deep/large" in vault.json(command, *rest, code=3)["unavailable_files"]
    assert vault.put({"new": b"x"}, "--allow-degraded", code=None).code in (1, 3)
    assert fingerprint("vault") | {"cache.json": None} == before


def test_an_array_of_a_newer_format_is_refused_untouched(make, cli):
    make(files=sample())
    record = Path("vault/array.json")
    write(".", {"file": b"1", record: record.read_bytes().replace(b'"format": 1', b'"format": 99')})
    for line in COMMANDS:
        command, *rest = line.split()
        assert "99" in refused(cli, [command, "vault", *rest], 1)


@pytest.mark.parametrize("shape", ["closed:4", PARTITION])
def test_init_over_simulated_drives_is_refused(make, cli, shape):
    make(shape, sample())
    assert "vault" in refused(cli, "init vault", 1)
    Path("vault/array.json").unlink()
    assert "assemble" in refused(cli, "init vault --code rs:2+1", 1)
    assert "assemble" in refused(cli, "ls vault", 1)


def test_init_over_a_used_drive_points_to_assemble(make, cli):
    vault = make("mirror:1", sample(), real=2)
    line = ["init", "other", *drive_options(["fresh", vault.disks[1]])]
    assert "assemble" in refused(cli, line, 1)
    shutil.rmtree("vault")
    assert "assemble" in refused(cli, line, 1)
    (vault.disks[1] / "label").unlink()
    refused(cli, line, 1)


def test_other_files_on_a_drive_are_never_touched(make):
    vault, mine = (
        make("mirror:1", sample(), real=2),
        {"notes.txt": b"1", "a.seg": b"2", "x.tmp": b"3", "d/label": b"4"},
    )
    write(vault.disks[0], mine)
    vault.rm("deep/large")
    for line in ("compact", "scrub --repair", "inject fail D1 --force"):
        vault.run(*line.split())
    assert contents(vault.disks[0]) == mine


@pytest.mark.parametrize("second", ["a", "./a/", "a/inner", "alias", "alias/inner", "b/../a"])
def test_one_folder_cannot_be_two_drives(cli, second):
    Path("a").mkdir()
    Path("b").mkdir()
    Path("alias").symlink_to("a")
    refused(cli, f"init vault --drive a --drive {second}", 1)


def test_real_drives_on_one_filesystem_get_a_warning(cli):
    outcome = cli("init", "vault", "--drive", "a", "--drive", "b")
    assert (outcome.code, "filesystem" in outcome.err.replace("file system", "filesystem")) == (0, True)


def test_a_new_place_may_not_be_another_drive(make):
    vault, other = make("rs:2+1", sample(), real=3), make("mirror:1", sample(1), real=2, name="other")
    shutil.rmtree(vault.disks[0])
    before = fingerprint()
    for place in (vault.disks[1], vault.disks[1] / "inner", other.disks[0]):
        assert vault.run("rebuild", f"D1={place}", code=None).code in (1, 2), place
        assert fingerprint() == before


def test_inject_harms_real_drives_only_with_force(make, cli):
    vault = make("mirror:1", sample(), real=2)
    for fault in ("fail", "corrupt"):
        assert "--force" in refused(cli, f"inject vault {fault} D1", 1)
    vault.run("inject", "fail", "d1", "--force")
    assert vault.unwell() == {"D1": "missing"}
