"""What all commands share."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from analysis import quantities
from analysis.errors import AnalysisError
from entangle.cli import commands, output


def test_the_help_lists_every_command_by_job_on_one_line_and_loads_none():
    script = (
        "import sys; from entangle.cli import main; main(['--help']); print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"COLUMNS": "80"}, capture_output=True, text=True
    )
    groups = done.stdout.partition("Options:")[2].split("\n\n")[1:]
    lines = [line for group in groups for line in group.splitlines()[1:]]
    sources = "".join(path.read_text() for path in Path(commands.__path__[0]).glob("*.py"))
    assert sorted(line.split()[0] for line in lines) == sorted(re.findall(r"def (\w+)_command\(", sources))
    assert len(groups) > 4 and all(group.splitlines()[0].endswith(":") for group in groups)
    assert [line for line in lines if not line.endswith(".") or line.endswith("...")] == []
    assert "entangle.cli.app" in done.stderr and "entangle.cli.commands." not in done.stderr


def test_a_mistyped_command_gets_a_suggestion_and_json(cli):
    outcome = cli("scrb", "--json")
    assert outcome.code == 2
    assert "Did you mean 'scrub'?" in outcome.json["error"]


def test_the_shell_completes_commands_and_options(cli):
    assert "_ENTANGLE_COMPLETE=bash_complete" in cli("--completion", "bash").out
    for words, completed in [("entangle reb", "rebuild"), ("entangle put vault --all", "--allow-degraded")]:
        asked = {
            "_ENTANGLE_COMPLETE": "bash_complete",
            "COMP_WORDS": words,
            "COMP_CWORD": str(words.count(" ")),
        }
        done = subprocess.run([sys.executable, "-m", "entangle"], env=os.environ | asked, capture_output=True)
        assert done.stdout.decode().split() == [f"plain,{completed}"]


@pytest.mark.parametrize(
    ("read", "text", "value"),
    [
        (quantities.hours, "48", 48),
        (quantities.hours, "2d", 48),
        (quantities.hours, " 5 Y", 43_800),
        (quantities.size_bytes, "64KiB", 65_536),
        (quantities.size_bytes, "1.5tb", 1_500_000_000_000),
        (quantities.bytes_per_second, "100MB/s", 1e8),
        (quantities.bytes_per_second, "1Gb/s", 1.25e8),
        (quantities.fraction, "2%", 0.02),
        (quantities.fraction, "1e-15", 1e-15),
    ],
)
def test_a_quantity_is_read_with_its_unit(read, text, value):
    assert read(text) == value


@pytest.mark.parametrize("text", ["", "h", "-1h", "1e999", "nan", "1,5h", "48MB", "1 2"])
def test_a_bad_quantity_is_refused(text):
    with pytest.raises(AnalysisError):
        quantities.hours(text)


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    output.write_csv(tmp_path / "t.csv", ["name", "number"], [["=1+1", -2], ["a,b", 3]])
    assert (tmp_path / "t.csv").read_text().splitlines() == ["name,number", "'=1+1,-2", '"a,b",3']


def test_a_csv_cell_holds_no_control_character(tmp_path):
    cells = ["\x1b[2J", "a\rb", "\n=1", " =1", "\x00", "\udcff", "\u202e"]
    output.write_csv(tmp_path / "t.csv", ["name"], ([cell] for cell in cells))
    lines = (tmp_path / "t.csv").read_bytes().split(b"\r\n")[1:-1]
    assert lines == [rb"\x1b[2J", rb"a\rb", rb"\n=1", b"' =1", rb"\x00", rb"\xff", rb"\u202e"]
