"""Find the examples in the manual, and run its commands.

Commands stand in `console` blocks, after "$ ". The lines below one are lines of its output, in which "..."
matches anything. A block that needs a server or a fresh clone names its own test in the line above it.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "CHANGELOG.md"]
FENCE = re.compile(r"^(?:<!-- Run by (\S+) -->\n)?```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
NEEDS_A_SHELL = re.compile(r"[|&;<>$*?~`]")


class Block(NamedTuple):
    own_test: str
    language: str
    text: str


def blocks(text):
    return [Block(*found) for found in FENCE.findall(text)]


def examples(page, language):
    """Return a page's blocks in one language, but not those that have a test of their own."""
    found = blocks(page.read_text())
    return "".join(block.text for block in found if block.language == language and not block.own_test)


def example_for(request):
    """Return the block that names the running test."""
    found = [block for page in PAGES for block in blocks(page.read_text())]
    (text,) = (block.text for block in found if block.own_test == request.node.nodeid)
    return text


def run(command, expected=0, **options):
    """Run a new process, and return all that it prints."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, **options)
    assert done.returncode == expected, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout + done.stderr


def run_commands(console, monkeypatch, cli=None):
    """Run each command, and check its exit code and output. With `cli`, plain ones run in this process."""
    before, *steps = re.split(r"^\$ ", console.replace("\\\n", ""), flags=re.MULTILINE)
    assert steps and not before
    for line, *shown in (step.splitlines() for step in steps):
        for name, value in re.findall(r"^export (\w+)=(\S+)$", line):
            monkeypatch.setenv(name, value)
        exits = re.search(r"# exits (\d)", line)
        expected = int(exits[1]) if exits else 0
        if cli and line.startswith("entangle ") and not NEEDS_A_SHELL.search(line):
            outcome = cli(*shlex.split(line, comments=True)[1:])
            assert outcome.code == expected, f"{line}\n{outcome.err}"
            output = outcome.out + outcome.err
        else:
            output = run(line, expected, shell=True)
        for wanted in shown:
            pattern = ".*".join(re.escape(part) for part in wanted.split("..."))
            assert re.search(f"^{pattern} *$", output, re.MULTILINE), f"{line}\nlacks: {wanted}\n{output}"
