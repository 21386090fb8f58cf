"""`--exclude` and `--glob` mean what the same lines would mean in the source's `.gitignore`."""

import os
import random
import shutil
import stat
import subprocess
from itertools import product
from pathlib import Path

import pytest

import entangle
from entangle.ingest.walk import Source, Sources
from tests.entangle.end_to_end.vault import write
from tests.entangle.fault_injection.fake_mounts import FakeMounts

FOLDERS = "a", "build", ".hidden", "top"
LEAVES = "x.db", "build.sh", ".x", "B1", "[b]", "new\nline", "trailing ", "!bang", os.fsdecode(b"\xff.db")
FILES = [
    *(
        "/".join((*path, leaf))
        for depth in range(3)
        for path in product(FOLDERS, repeat=depth)
        for leaf in LEAVES
    ),
    "a/a/build",
    "a/a/a/a/x.db",
]
PARTS = (
    *FOLDERS,
    *("*", "**", "**", "*.db", "?.db", ".*", "b*", "**.db", "new*", "[ab]*", "[!a]", "[[:upper:]][0-9]"),
    *("\\[b]", "trailing\\ ", "x.db  ", "\\!bang", "{a,top}"),
)
needs_git = pytest.mark.skipif(not shutil.which("git"), reason="needs git")


def random_pattern(chance):
    middle = "/".join(chance.choices(PARTS, k=chance.choice([1, 1, 2, 2, 3])))
    return chance.choice(["", "", "!"]) + chance.choice(["", "", "/"]) + middle + chance.choice(["", "", "/"])


@pytest.fixture
def ignored_by_git():
    """Make the source `top`, and return a function that gives the files which these lines ignore."""
    write("top", dict.fromkeys(FILES, b""))
    alone = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
    subprocess.run(["git", "init", "-q", "--bare", "git"], env=alone, check=True)

    def ignored(patterns):
        Path("lines").write_text("\n".join(patterns) + "\n")
        options = "--git-dir=../git", "--work-tree=.", "-c", "core.excludesFile=../lines"
        done = subprocess.run(
            ["git", *options, "check-ignore", "--no-index", "-z", "--stdin"],
            input=os.fsencode("\0".join(FILES)),
            cwd="top",
            env=alone,
            capture_output=True,
        )
        assert done.returncode in (0, 1), done.stderr
        return set(os.fsdecode(done.stdout).split("\0")) - {""}

    return ignored


@needs_git
@pytest.mark.parametrize("lists", [25, pytest.param(3000, marks=pytest.mark.soak)])
def test_an_exclude_list_leaves_out_what_git_ignores(ignored_by_git, lists):
    chance, outcomes = random.Random(lists), set()
    for _ in range(lists):
        patterns = [random_pattern(chance) for _ in range(chance.randint(1, 4))]
        walk = Sources([chance.choice(["top", "top/", "top/."])], None, patterns).walk(None)
        left_out = set(FILES) - {os.path.relpath(os.fsdecode(source.path), "top") for source in walk}
        assert left_out == ignored_by_git(patterns), patterns
        outcomes.add(frozenset(left_out))
    assert len(outcomes) > 10


@needs_git
def test_odd_and_malformed_patterns_mean_what_they_do_to_git(ignored_by_git):
    malformed = "[b", "[*", "*[]", "[[:nothing:]b]*", "a//", "a//x.db", "//a", "a\\", "trailing\\\\ "
    odd = "***/x.db", "a/***", "a/****/x.db", "***.db", "[]x].db", "[/x].db", "[^x].db", "[[]b]", "a\\/x.db"
    for pattern in (*malformed, *odd):
        found = {os.fsdecode(source.name) for source in Sources("top/.", None, pattern).walk(None)}
        assert set(FILES) - found == ignored_by_git([pattern]), pattern
        assert found.issuperset(FILES) == (pattern in malformed), pattern


@needs_git
@pytest.mark.parametrize(("how", "source"), [("put_files", "top"), ("put_files", "top/."), ("sync", "top")])
def test_a_glob_lists_what_git_ignores(ignored_by_git, how, source):
    array, start = entangle.create("vault", "mirror:1"), 0 if source == "top/." else len("top/")
    getattr(array, how)([source])
    for pattern in "*.db", "a/*.db", "/*.db", "build/", "a/**/x.db", "*/x.db", "top/x.db", "/a/**", "build":
        listed = {file.name[start:] for file in array.ls(glob=pattern) if file.kind == "file"}
        assert listed == ignored_by_git([pattern]) != set(), pattern


@pytest.mark.parametrize(
    ("source", "pattern", "left_out"),
    [
        ("home", "/home/work/build", ["work/build/b"]),
        ("home", "home/build/", ["build/a"]),
        ("home", "./build", ["build/a"]),
        ("home", "{here}/home/build", ["build/a"]),
        ("{here}/home/.", "{here}/home/*/build", ["work/build/b"]),
        ("home", "{here}/alias/home/build", ["build/a"]),
        ("alias/home", "{here}/home/build", ["build/a"]),
        ("home", "#*", ["#recycle"]),
        ("home", "/{top}/**", []),
        ("home", "home", []),
        ("home", "BUILD", []),
        ("home", "build\\", []),
        ("home", "/", []),
    ],
)
def test_a_pattern_may_spell_out_the_source_and_one_that_matches_nothing_is_named(
    make, source, pattern, left_out
):
    vault, files = make("mirror:1"), ["#recycle", "build/a", "work/build/b"]
    write("home", dict.fromkeys(files, b""))
    Path("alias").symlink_to(".")
    source, pattern = (text.format(here=Path.cwd(), top=Path.cwd().parts[1]) for text in (source, pattern))
    err = vault.run("put", source, "--exclude", pattern).err
    assert [name.removeprefix("home/") for name in vault.names()] == [n for n in files if n not in left_out]
    assert (f"'{pattern}' matched nothing" in err) if not left_out else (err == "")


def test_two_patterns_that_match_one_file_both_count(make):
    write("s", {"a.log": b""})
    assert make("mirror:1").run("put", "s", "--exclude", "*.log", "--exclude", "a.*").err == ""


def test_a_pattern_that_matches_the_only_source_is_meant_for_what_is_in_it(make):
    vault = make("mirror:1")
    vault.run("sync", write(".mail", {"inbox": b"1", ".lock": b"2"}))
    vault.run("sync", ".mail", "--exclude", ".*")
    assert vault.names() == [".mail/inbox"]


def test_a_source_that_is_excluded_among_others_is_neither_stored_nor_removed(make):
    vault = make("mirror:1")
    write(".", {".mail/inbox": b"1", ".profile": b"2", ".secret": b"3", "docs/a": b"4"})
    vault.run("sync", ".mail", ".profile", "docs")
    result = vault.json("sync", ".mail", ".profile", ".secret", "docs", "--exclude", ".*", code=1)
    assert [each["name"] for each in result["skipped"]] == [".mail", ".profile"]
    vault.run("put", ".secret", "docs", "--exclude", ".*")
    assert vault.names() == [".mail/inbox", ".profile", "docs/a"]


@pytest.mark.parametrize("command", ["put", "sync"])
def test_patterns_come_from_files_as_people_save_them_and_the_command_line_wins(make, command):
    vault = make("mirror:1")
    write("s", dict.fromkeys(["a.tmp", "keep.tmp", "# note", "build/x", "caf\u00e9", "b"], b""))
    write(".", {"one": "\ufeff*.tmp\r\n\r\n# note\r\nunused\r\ncaf\u00e9  ".encode(), "two": b"/build/\n"})
    said = vault.run(command, "s", "--exclude-from", "one", "--exclude-from", "two", "--exclude", "!keep.*")
    assert (vault.names(), said.err) == (["s/# note", "s/b", "s/keep.tmp"], "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        ("*.tmp".encode("utf-16"), "not UTF-8"),
        ("*.tmp".encode("utf-16-le"), "not UTF-8"),
        (b"x\n" * 600_000, "limit of 1 MiB"),
    ],
    ids=range(4),
)
def test_a_list_that_cannot_be_read_stores_nothing(content, message):
    write(".", {"s/a.tmp": b""} | ({"list": content} if content else {}))
    with pytest.raises((entangle.StoreError, ValueError), match=message):
        Sources("s", exclude_from="list")


def test_of_a_cache_only_the_tag_is_stored_and_only_a_true_tag_counts(make):
    vault, tag = make("mirror:1"), b"Signature: 8a477f597d28d172789f06886806bc55\n# A cache"
    tags = {"CACHEDIR.TAG": tag, "cache/CACHEDIR.TAG": tag, "false/CACHEDIR.TAG": b"Signature: other"}
    write("s", tags | dict.fromkeys(["a", "cache/deep/x", "false/x", "link/x", "pipe/x"], b""))
    os.symlink("../CACHEDIR.TAG", "s/link/CACHEDIR.TAG")
    os.mkfifo("s/pipe/CACHEDIR.TAG")
    vault.run("sync", "s")
    changes = vault.json("sync", "s", "--exclude-caches")["changes"]
    assert [(each["change"], each["name"]) for each in changes] == [("removed", "s/cache/deep/x")]


def test_one_file_system_keeps_a_mount_point_and_crosses_a_bind_mount_of_the_same(monkeypatch):
    def lstat(source, real=Source.lstat):
        fields = list(real(source))
        fields[stat.ST_DEV] += source.path == b"s/other"
        return os.stat_result(fields)

    with FakeMounts("disks") as disks:
        for name in "other", "bound":
            disks.mount(f"s/{name}", name)
            write(f"s/{name}", {"x": b""})
        monkeypatch.setattr(Source, "lstat", lstat)
        found = [(each.name, each.problem) for each in Sources("s", one_file_system=True).walk(None)]
    assert found == [(name, "") for name in (b"s", b"s/bound", b"s/bound/x", b"s/other")]
