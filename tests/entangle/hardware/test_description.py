"""The description is kept on the drives, and `init` gives out the roles by it."""

import shutil

import pytest
import tomli_w

import entangle
from analysis import Hardware
from analysis.hardware.file import to_document
from entangle import lab
from entangle.testing import MemoryDrive
from tests.entangle.hardware.hosts import hosts, made, pool_hosts

OLD_D2 = {"D2": {"afr": 0.25}}


def domains(array):
    return {each.name: " ".join(each.drives) for each in lab.hardware(array).domains}


def test_assemble_restores_it(tmp_path):
    hardware = hosts("D1 D2", drives=OLD_D2, rot=0.001, bit_error=1e-14)
    made(tmp_path / "old", "closed:3", hardware)
    for drive in ("D3", "P3"):
        shutil.copytree(tmp_path / "old" / drive, tmp_path / "new" / drive)
    assert lab.hardware(entangle.assemble(tmp_path / "new")).description == to_document(hardware)


def test_it_follows_the_drives_through_convert_and_grow(tmp_path):
    array = made(tmp_path / "a", "mirror:2", hosts("D2 P2", "P1"))
    array.convert("rs:3+1")  # P2 becomes D3.
    assert domains(array) == {"h1": "D2 D3", "h2": "P1"}
    array.convert("mirror:1")
    assert domains(array) == {"h2": "P1"}
    array = made(tmp_path / "b", "open:2", hosts("D1 P2"), 900, layout="partition", drive_size=5120)
    array.grow()
    assert domains(array) == {"h1": "D1 P2"}


def test_a_rebuilt_drive_starts_afresh_but_one_that_was_only_away_does_not(tmp_path):
    array = made(tmp_path / "vault", "closed:4", hosts("D2 D4", drives=OLD_D2))
    (tmp_path / "vault/D2").rename(tmp_path / "away")
    array.put("more", b"more", allow_degraded=True)
    (tmp_path / "away").rename(tmp_path / "vault/D2")
    array.rebuild()
    assert lab.hardware(array).description["drives"] == {"D2": {"afr": "25%"}}
    array.inject("fail", ["D2", "P3"])
    array.rebuild()
    assert "drives" not in lab.hardware(array).description and domains(array) == {"h1": "D2 D4"}


def test_a_drive_rebuilt_at_another_path_is_said_to_keep_its_domains(tmp_path, cli):
    made(tmp_path / "vault", "mirror:1", hosts("D1"))
    assert "D1 still counts as part of h1" in cli("rebuild", tmp_path / "vault", f"D1={tmp_path}/new").err
    assert " hardware " in entangle.open(tmp_path / "vault").health().next


def test_an_encrypted_array_takes_and_gives_it_without_the_passphrase(tmp_path):
    entangle.create(tmp_path / "vault", "mirror:1", passphrase="secret words").put("a", b"a")
    lab.hardware(entangle.open(tmp_path / "vault"), hosts("D1 P1"))
    assert lab.status(entangle.open(tmp_path / "vault")).fatal_domains == ("h1",)


def test_what_is_printed_can_be_stored_again_and_an_empty_file_removes_it(tmp_path, cli):
    vault, file = tmp_path / "vault", tmp_path / "hardware.toml"
    before = lab.hardware(made(vault, "mirror:2", hosts("left up", "right", drives={"up": {"afr": 0.1}})))
    file.write_text(cli("hardware", vault).out)
    assert cli("hardware", vault, file, "--json").json["description"] == before.description
    file.write_text("")
    assert cli("hardware", vault, file, "--json").json["description"] == {}
    assert "No description is stored" in cli("hardware", vault).out


def test_the_labels_of_init_keep_their_drives_when_the_file_is_edited(tmp_path):
    roles = lab.init(tmp_path / "vault", "mirror:2", hardware=hosts("a b", "c e")).roles
    array = entangle.open(tmp_path / "vault")
    lab.hardware(array, hosts("e a"))
    assert domains(array) == {"h1": f"{roles['e']} {roles['a']}"}


def test_init_finds_the_roles_that_are_worth_two_and_a_half_nines(tmp_path):
    by_role = made(tmp_path / "a", "closed:4", hosts("D1 D2", "D3 D4", "P1 P2", "P3 P4"))
    by_label = made(tmp_path / "b", "closed:4", hosts("a1 a2", "b1 b2", "c1 c2", "e1 e2"))
    assert lab.status(by_role).nines == pytest.approx(4.057, abs=0.01)
    assert lab.status(by_label).nines >= 6.591


def test_drives_named_by_path_get_the_roles_that_are_printed(tmp_path):
    drives = [MemoryDrive() for _ in range(4)]
    paths = [drive.address for drive in drives]
    sites = hosts(f"{paths[0]} {paths[2]}", f"{paths[1]} {paths[3]}")  # In this order, each has a whole pair.
    new = lab.init(tmp_path / "vault", "mirror:2", drives=drives, hardware=sites)
    assert new.fatal_domains == () and new.roles == {drive.path: drive.name for drive in new.drives}


def test_a_partition_array_is_safe_at_every_stage_of_filling(tmp_path):
    options = {"layout": "partition", "drive_size": 5120}
    new = lab.init(tmp_path / "a", "open:3", hardware=hosts("a b", "c e", "f g"), **options)
    assert not any(len({name[1:] for name in each.drives}) == 1 for each in new.domains)
    assert lab.init(tmp_path / "b", "open:3", hardware=hosts("D1 P1"), **options).fatal_domains == ("h1",)


def test_init_says_what_is_survived_and_warns_of_the_rest(tmp_path, cli):
    (tmp_path / "h.toml").write_text(tomli_w.dumps(to_document(pool_hosts(7, 2))))
    options = "--code", "rs:4+2", "--drives", 9, "--hardware", tmp_path / "h.toml"
    outcome = cli("init", tmp_path / "vault", *options)
    assert "survives the loss of h2." in outcome.out and "does not survive the loss of h1" in outcome.err


@pytest.mark.parametrize("label", ["d2", "two/vault", "./two/vault/", "{}/two", "two", "link"])
def test_a_real_drive_is_found_by_any_spelling(tmp_path, monkeypatch, label):
    monkeypatch.chdir(tmp_path)
    for disk in ("one", "two", "three"):
        (tmp_path / disk).mkdir()
    (tmp_path / "link").symlink_to("two")
    array = entangle.create("array", "rs:2+1", drives=["one/vault", "two/vault", "three/vault"])
    described = lab.hardware(array, Hardware(drives={label.format(tmp_path): {"afr": 0.5}}))
    assert list(described.description["drives"]) == ["D2"]


@pytest.mark.parametrize(
    ("label", "real", "message"),
    [
        ("D9", False, "no drive 'D9'"),
        ("{}/lefty", True, "did you mean '{}/left'"),
        ("{}", True, "fits 2 drives"),
        ("elsewhere", True, "no drive 'elsewhere'"),
    ],
)
def test_a_drive_that_is_not_there_is_refused_before_anything_is_made(tmp_path, cli, label, real, message):
    (tmp_path / "h.toml").write_text(tomli_w.dumps(to_document(hosts(label.format(tmp_path)))))
    drives = ["--drive", tmp_path / "left", "--drive", tmp_path / "right"] if real else []
    outcome = cli("init", tmp_path / "vault", "--hardware", tmp_path / "h.toml", *drives)
    assert outcome.code == 2 and message.format(tmp_path) in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["h.toml"]


def test_a_clustered_pool_is_regrouped_for_its_new_code_and_new_drives_are_pointed_out(tmp_path, cli):
    array = made(tmp_path / "vault", "rs:3+3", pool_hosts(3, 3), 2000, pool=6, placement="clustered")
    array.convert("rs:1+2")
    assert lab.status(array).fatal_domains == ()
    assert "no failure domain includes V7" in cli("grow", tmp_path / "vault").err


@pytest.mark.parametrize(("placement", "added"), [("declustered", 1), ("clustered", 2)])
def test_a_new_drive_gets_no_stripes_until_its_domain_is_known(tmp_path, placement, added):
    array = made(tmp_path / "vault", "mirror:1", pool_hosts(2, 2), 2000, pool=4, placement=placement)
    new = {name for _ in range(added) for name in array.grow().added}

    def holders(name):
        array.put(name, bytes(8000))
        return {block.drive for block in array.blocks(name)}

    assert new.isdisjoint(holders("before"))
    assert " hardware " in array.health().next
    array.retire(["V2"])
    assert new.isdisjoint(block.drive for name in ("file", "before") for block in array.blocks(name))
    lab.hardware(array, hosts("V1 V5", "V3 V4" + " V6" * (added - 1)))
    assert (array.health().next, new <= holders("after")) == (None, True)


def test_rates_that_status_could_not_use_are_not_stored(tmp_path):
    array = made(tmp_path / "vault", "mirror:1")
    with pytest.raises(ValueError, match="shorter than the MTTF"):
        lab.hardware(array, Hardware(afr=0.5, mttr_hours=100_000))
    assert lab.hardware(array).description == {}
