"""What messages tell the user to run."""

import inspect
import os
import shlex
import subprocess

import click
import pytest

import entangle
from entangle.cli.app import root
from entangle.commands import Commands
from entangle.text import plain

METHODS = [name for name, _ in inspect.getmembers(Commands, inspect.isfunction) if not name.startswith("_")]


@pytest.mark.parametrize("method", METHODS)
def test_a_suggested_command_parses_and_keeps_an_odd_path_whole(method):
    suggest = getattr(Commands("my 'old' vault"), method)
    parameters = inspect.signature(suggest).parameters.values()
    line = suggest(*("D1" for each in parameters if each.default is each.empty))
    program, verb, *words = shlex.split(line)
    context = root.get_command(click.Context(root), verb).make_context(verb, words)
    assert (program, context.params["array"]) == ("entangle", "my 'old' vault")


@pytest.mark.parametrize(
    "word",
    ["-v", 'it\'s "$HOME" `x` !', "two\nlines", "ends\n", "\x1b[31m%s\\n'", "-\t", "caf\udce9", "é\u2028"],
)
def test_a_shell_reads_back_the_words_of_a_printed_command(word):
    line = plain(Commands(word).get(word))
    shell = subprocess.run(
        ["sh", "-c", f"entangle() {{ printf '%s\\0' \"$@\"; }}; {line}"], capture_output=True
    )
    verb, *words = os.fsdecode(shell.stdout).split("\0")[:-1]
    given = root.get_command(click.Context(root), verb).make_context(verb, words).params
    assert [os.path.normpath(each) for each in (given["array"], *given["names"])] == [word, word]


def test_files_on_unplugged_drives_are_not_said_to_be_lost(cli, tmp_path):
    array = entangle.create(tmp_path / "vault", "mirror:1")
    array.put("a", b"a")
    array.inject("corrupt", ["D1"])
    array.scrub()
    (tmp_path / "vault/P1").rename(tmp_path / "away")
    assert "cannot read 1 file without P1" in cli("status", tmp_path / "vault").out
    (tmp_path / "away").rename(tmp_path / "vault/P1")
    array.inject("corrupt", ["P1"])
    array.scrub()
    assert "has lost 1 file" in cli("status", tmp_path / "vault").out
