"""The manual's examples run, its links lead somewhere, and its reference is whole."""

import re
import runpy
import shutil
import sys
from unittest import mock

import click
import pytest

import analysis
import codes
import entangle
import entangle.lab
import entangle.testing
from entangle.cli.app import COMMANDS, root
from tests.manual import FENCE, PAGES, ROOT, blocks, example_for, examples, run, run_commands

LOOKS_RUNNABLE = re.compile(
    r"^\s*(\$ |>>> |(\w+=\S+ )*(entangle|python3?|pytest|pip|make|sudo|sh) |import \w|from \S+ import )",
    re.MULTILINE,
)


def options_of(name):
    command = root.get_command(click.Context(root), name)
    return {flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")}


@pytest.fixture(params=["here", pytest.param("in new processes", marks=pytest.mark.soak)])
def here(request, tmp_path, monkeypatch):
    """Whether to run in this process what can be. A new one spends most of its time loading libraries."""
    monkeypatch.chdir(tmp_path)
    return request.param == "here"


def run_python(script, here, capfdbinary):
    """Run a script as the main program, and return what it prints."""
    if not here:
        return run([sys.executable, script])
    with mock.patch.object(sys, "argv", [str(script)]):
        runpy.run_path(str(script), run_name="__main__")
    return capfdbinary.readouterr().out.decode()


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if examples(page, language)]


@pytest.mark.parametrize("page", pages_with("console"))
@pytest.mark.quick("^(?!.*experiments)")
def test_the_commands_on_a_page_run_in_order(page, tmp_path, here, cli, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    run_commands(examples(page, "console"), monkeypatch, cli if here else None)


@pytest.mark.parametrize("page", pages_with("python"))
def test_the_python_on_a_page_runs(page, tmp_path, here, capfdbinary):
    source = examples(page, "python")
    calls = [f"{name}()\n" for name in re.findall(r"^def (test_\w+)", source, re.MULTILINE)]
    (tmp_path / "page.py").write_text(source + "".join(calls))
    run_python("page.py", here, capfdbinary)


@pytest.mark.soak
def test_a_fresh_clone_sets_itself_up(request, tmp_path, monkeypatch):
    run(["git", "clone", "--quiet", ROOT, tmp_path])
    monkeypatch.setenv("PYTEST_ADDOPTS", "-k test_the_python_page_has_every_public_name")
    script = re.sub(r"^\$ ", "", example_for(request), flags=re.MULTILINE)
    output = run(["bash", "-ec", f"{script}command -v entangle"], cwd=tmp_path)
    assert "1 passed" in output
    assert f"{tmp_path}/.venv/bin/entangle" in output


def is_run(block):
    """Return whether a test runs this block, or else it holds nothing to run."""
    if block.own_test:
        file, _, name = block.own_test.partition("::")
        source = (ROOT / file).read_text() if (ROOT / file).is_file() else ""
        body = re.search(rf"^def {name}\(.*?(?=^def |\Z)", source, re.DOTALL | re.MULTILINE)
        return bool(body) and "example_for(request)" in body[0]
    if block.language in ("text", "toml"):
        return not LOOKS_RUNNABLE.search(block.text)
    return block.language in ("console", "python")


def examples_not_run(text):
    """Return the blocks that no test runs, and the lines outside them that start a block or an example."""
    strays = [
        line
        for line in FENCE.sub("", text).splitlines()
        if line.lstrip().startswith(("```", "~~~", "$ "))
        or (line.startswith("    ") and LOOKS_RUNNABLE.match(line))
    ]
    return [block.text for block in blocks(text) if not is_run(block)] + strays


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_page_has_an_example_that_no_test_runs(page):
    assert examples_not_run(page.read_text()) == []


@pytest.mark.parametrize(
    "text",
    [
        "```text\nentangle init vault\n```",
        "```text\nimport entangle\n```",
        "```sh\nls\n```",
        "```\nls\n```",
        "- In a list:\n  ```console\n  $ ls\n  ```",
        "Indented:\n\n    entangle init vault",
        "<!-- Run by tests/test_manual.py::test_that_is_gone -->\n```console\n$ ls\n```",
        "<!-- Run by tests/test_manual.py::test_an_example_runs -->\n```console\n$ ls\n```",
    ],
    ids=["command", "python", "sh", "no language", "in a list", "indented", "no such test", "another test"],
)
def test_an_example_that_no_test_runs_is_noticed(text):
    assert examples_not_run(text)


@pytest.mark.parametrize("console", ["$ false\n", "$ echo one\ntwo\n", "$ true\nentangle ls vault\n"])
def test_a_wrong_exit_code_or_line_of_output_is_noticed(console, monkeypatch):
    with pytest.raises(AssertionError):
        run_commands(console, monkeypatch)


def test_the_options_in_running_text_exist():
    prose = " ".join(FENCE.sub("", page.read_text()) for page in PAGES)
    uses = [
        (name, flag)
        for name, rest in re.findall(rf"`(?:entangle )?({'|'.join(COMMANDS)}) ([^`]*)`", prose)
        for flag in re.findall(r"--[a-z-]+", rest)
    ]
    assert uses
    assert [(name, flag) for name, flag in uses if flag not in options_of(name) | {"--help"}] == []


@pytest.mark.parametrize(
    ("script", "shows"),
    [
        ("examples/archive_folder.py", "files are equal and 0 lost"),
        (
            "examples/spoil_a_pattern.py",
            "D3: True\nD2 spoilt, file intact: True\nP2 spoilt, file intact: True\nD3 spoilt, file lost",
        ),
        ("examples/failure_experiment.py", "lost data in  4 of 56 trials (predicted  4)"),
        (
            "examples/own_xor_code.py",
            "(0, 0, 14)",
        ),  # The 14 words of weight 4 in the extended Hamming code.
    ],
    ids=["archive", "blocks", "experiment", "own code"],
)
def test_an_example_runs(script, shows, here, capfdbinary):
    assert shows in run_python(ROOT / script, here, capfdbinary)


def test_every_link_leads_to_a_file_and_the_readme_lists_every_page():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
    assert {ROOT / link for page, link in links if page == PAGES[0]} >= set(PAGES[1:])


def test_every_link_to_a_section_finds_its_heading():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]

    assert [
        (page.name, link, anchor)
        for page in PAGES
        for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text())
        if anchor not in anchors(page.parent / link if link else page)
    ] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_the_reference_and_the_help_agree_on_a_command(name):
    command = root.get_command(click.Context(root), name)
    synopses = examples(ROOT / "docs/commands.md", "text")
    (synopsis,) = re.findall(rf"^{name}\b.*(?:\n .*)*", synopses, re.MULTILINE)
    flags = options_of(name)
    assert set(re.findall(r"--[a-z-]+", synopsis)) == flags - {"--json", "--csv"}
    assert ("--json" in flags) == (name != "cat")
    assert f"Example: entangle {name}" in command.help


def test_the_python_page_has_every_public_name():
    page = (ROOT / "docs/python.md").read_text()
    names = [
        name
        for package in (analysis, codes, entangle, entangle.lab, entangle.testing)
        for name in package.__all__
    ]
    names += [name for name in vars(entangle.Array) if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", page)] == []
