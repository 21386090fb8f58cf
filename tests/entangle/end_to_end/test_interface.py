"""The defaults, JSON keys and help that scripts and people rely on."""

import pytest

from tests.entangle.end_to_end.vault import drive_options, sample

DEFAULTS = {
    0: "closed:4",
    2: "mirror:1",
    3: "rs:2+1",
    4: "rs:2+2",
    5: "rs:3+2",
    6: "closed:3",
    7: "closed-triple:3",
    10: "closed:5",
}


@pytest.mark.parametrize(("drives", "spec"), DEFAULTS.items())
def test_init_picks_a_code_for_the_drives_and_says_what_it_survives(cli, drives, spec):
    made = cli("init", "vault", *drive_options(f"disk{number}" for number in range(drives)))
    assert (made.code, spec in made.out, "survives" in made.out) == (0, True, True)
    assert cli("status", "vault", "--json").json["code"] == spec


def test_simulated_drives_are_subfolders_named_for_their_roles(make):
    for shape, names in (("LRC:2+1+1", "D1 D2 L1 G1"), ("mirror:1 --drives 3", "V1 V2 V3")):
        vault = make(shape, name=shape)
        assert vault.drives() == {name: vault.path.absolute() / name for name in names.split()}


def test_status_has_its_keys_and_states_its_assumptions(make):
    vault = make(files=sample())
    status = vault.status()
    expected = {"state": "healthy", "code": "closed:4", "layout": "striped", "lost_files": [], "next": None}
    assert status.items() >= (expected | {"tolerates": 2, "fatal_set_count": 4}).items()
    assert 0 < status["data_bytes"] < status["stored_bytes"] < status["free_bytes"]
    assert status["assumptions"]
    assert all(word in vault.run("status", "--verbose").out for word in ("2%", "48"))
    assert vault.json("status", "--mttf", "438000h", "--mttr", "2d")["nines"] == pytest.approx(
        status["nines"]
    )
    assert vault.json("status", "--afr", "10%")["nines"] < status["nines"]
    vault.lose("D1")
    degraded = vault.status()
    assert (degraded["tolerates"], degraded["next"]) == (1, "entangle rebuild vault")
    assert degraded["nines"] < status["nines"]


def test_status_lists_the_first_thousand_fatal_sets(make):
    status = make("rs:10+4", sample()).status()
    assert (len(status["fatal_sets"]), status["fatal_set_count"]) == (1000, 2002)


def test_the_next_step_is_quoted_for_the_shell(make):
    vault = make(files=sample(), name="my 'vault'")
    vault.lose("P1")
    vault.follow_advice()
    vault.assert_sound()


def test_every_command_prints_one_json_object_and_no_colour(make):
    vault = make("open:3 --layout partition --drive-size 4KiB", {"file": bytes(3 * 4096)})
    pool = make("mirror:1 --drives 3", sample(), name="pool")
    lines = {
        vault: ["close", "reopen", "grow", "ls", "get --to out", "inject fail D1", "rebuild", "assemble"],
        pool: ["put staged", "rm one", "compact", "convert --code rs:2+1", "scrub", "status"],
    }
    for array, commands in lines.items():
        for line in commands:
            outcome = array.run(*line.split(), "--json")
            assert "error" not in outcome.json
            assert not {"\x1b", "\r"} & set(outcome.out + outcome.err)


def test_every_commands_help_has_its_options_and_an_example(cli):
    options = {
        "init": "--code --layout --drive --drive-size --block-size --drives --placement",
        "put": "--as --update --exclude --allow-degraded",
        "get": "--to --force --verify",
        "cat": "--offset --length",
        "status": "--afr --mttf --mttr",
        "scrub": "--repair",
        "convert": "--code --drive",
        "inject": "--blocks --seed --force",
    }
    options |= dict.fromkeys(["assemble", "grow"], "--drive")
    options |= dict.fromkeys(["ls", "rm", "compact", "rebuild", "close", "reopen"], "")
    for command, flags in options.items():
        out = cli(command, "--help").out
        assert f"Example: entangle {command} " in out
        assert set(flags.split()) <= set(out.split())
        assert ("--json" in out) == (command != "cat")
