"""Changing the code of an array that is in use."""

import os
import shutil

import pytest

import codes
import entangle
from tests.entangle.end_to_end.vault import contents, drive_options, fingerprint, noise, sample


class Stop(Exception):
    pass


def interrupt(vault, spec):
    def halfway(done_bytes, total_bytes):
        if 2 * done_bytes > total_bytes:
            raise Stop

    with pytest.raises(Stop):
        entangle.open(vault.path).convert(spec, progress=halfway)


@pytest.mark.parametrize(
    ("old", "new", "lost"),
    [
        ("mirror:4", "closed:4", "D1 P1"),
        ("rs:4+2", "rs:6+3", "D5 D6 D1"),
        ("closed:4", "rs:6+2", "D5 D6"),
        ("lrc:4+2+2", "mirror:1", "D1"),
        ("replica:2", "open:3", "D2"),
        ("open:3", "lrc:4+2+2", "D1 D2 G1"),
    ],
)
@pytest.mark.quick(r"^rs:4\+2-rs:6\+3")
def test_an_array_takes_on_the_new_codes_drives_and_strength(make, old, new, lost):
    vault = make(f"{old} --drive-size 128KiB", sample())
    vault.run("convert", "--code", new.upper())
    assert vault.status()["code"] == new
    assert [folder.name for folder in vault.drives().values()] == list(codes.parse(new).drives)
    assert {path.name for path in vault.path.iterdir() if path.is_dir()} == set(vault.drives())
    vault.put({"new": noise(2000)})
    vault.assert_sound(without=lost.split())
    before = contents(vault.path)
    vault.run("convert", "--code", new)
    assert contents(vault.path) == before


def test_real_drives_are_added_and_released(make):
    vault = make("rs:4+2", sample(), real=6)
    before = fingerprint()
    assert "3" in vault.run("convert", "--code", "rs:6+3", "--drive", "x", code=2).err
    assert fingerprint() == before
    vault.run("convert", "--code", "rs:6+3", *drive_options("xyz"))
    places = vault.drives()
    out = vault.run("convert", "--code", "rs:2+2").out
    released = set(places.values()) - set(vault.drives().values())
    assert len(released) == 5
    for folder in released:
        assert str(folder) in out
        folder.rmdir()
    shutil.rmtree("vault")
    vault.run("assemble", *drive_options(places[name] for name in ("P1", "P2")))
    vault.assert_reads()


def test_files_stay_readable_and_safe_throughout(make):
    vault = make("mirror:2 --drive-size 128KiB", sample())
    seen = []

    def look(*_):
        shutil.rmtree("copy", ignore_errors=True)
        shutil.copytree("vault", "copy", ignore=shutil.ignore_patterns("D1", "*.part"))
        copy = entangle.open("copy")
        assert {name: copy.read(name) for name in vault.files} == vault.files
        seen.append([drive.name for drive in copy.health().drives])

    entangle.open("vault").convert("rs:3+1", progress=look)
    assert len(seen) > 2
    assert all(sorted(names) == ["D1", "D2", "P1", "P2"] for names in seen)
    assert list(vault.drives()) == ["D1", "D2", "D3", "P1"]


@pytest.mark.parametrize("then", ["rs:5+3", "mirror:2", "closed:3"], ids=["resume", "go-back", "another"])
@pytest.mark.quick("go-back|resume")
def test_a_half_converted_array_can_be_used_repaired_and_converted(make, then):
    vault = make("mirror:2 --drive-size 128KiB", sample())
    interrupt(vault, "rs:5+3")
    assert vault.status()["next"] == "entangle convert vault --code rs:5+3"
    assert vault.status()["tolerates"] == 1
    vault.put({"new": noise(5000)})
    vault.rm("one")
    vault.lose("D1")
    vault.run("rebuild")
    vault.run("convert", "--code", then)
    assert (vault.status()["code"], vault.status()["next"]) == (then, None)
    vault.assert_sound(without=["D2"])


def test_space_is_checked_first_and_little_is_needed(make):
    vault = make("mirror:4 --drive-size 64KiB")
    vault.put({"file": noise(vault.status()["free_bytes"] * 98 // 100)})
    before = fingerprint("vault")
    assert "space" in vault.run("convert", "--code", "rs:3+5", code=1).err
    assert fingerprint("vault") == before
    vault.run("convert", "--code", "closed:4")
    vault.assert_sound(without=["D1", "P1"])


def test_a_degraded_array_is_not_converted(make):
    vault = make("rs:4+2", sample())
    vault.lose("D1")
    assert "D1" in vault.run("convert", "--code", "mirror:3", code=1).err


def test_a_pool_changes_its_code_and_keeps_its_drives(make):
    vault = make("mirror:1 --drives 6", sample())
    vault.run("convert", "--code", "rs:3+2")
    assert list(vault.drives()) == [f"V{number}" for number in range(1, 7)]
    vault.assert_sound(without=["V1", "V2"])


def test_a_reader_follows_drives_that_take_their_new_names(make, monkeypatch):
    vault, rename, opened = make("closed:3", sample()), os.rename, []

    def open_then_rename(*paths):
        opened.append(entangle.open("vault").open("deep/large"))
        rename(*paths)

    monkeypatch.setattr(os, "rename", open_then_rename)
    vault.run("convert", "--code", "rs:5+1")
    assert [file.read() for file in opened] == [vault.files["deep/large"]] * 2
