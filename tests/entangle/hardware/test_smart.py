"""From a disk's SMART report to a verdict, to the risk, and to the step that lowers it."""

import json
import os
import shlex
import time
from pathlib import Path

import pytest

import entangle
from entangle.damage import smartctl
from entangle.damage.smart_report import diagnose
from entangle.drives.folder import disks as sysfs
from entangle.lab import smart, status
from entangle.state import failure_domains
from tests.pages import Page

SAMPLES = Path(__file__).parents[4] / "shared/data/smart"
HEADER = {"json_format_version": [1, 0], "smart_status": {"passed": True}}
ASLEEP = {"smartctl": {"messages": [{"string": "Device is in STANDBY mode, exit(2)"}], "exit_status": 2}}


def ata(raws=None, rotation_rate=7200, when_failed="", prefailure=True):
    """Return the report of an ATA disk. `raws` has attributes' raw strings, whose values are packed."""
    table = [
        {
            "id": number,
            "when_failed": when_failed,
            "flags": {"prefailure": prefailure},
            "raw": {"value": 1 << 32, "string": text},
        }
        for number, text in ({1: "123456789", 5: "0", 188: "2 2 2", 199: "7"} | (raws or {})).items()
    ]
    rate = {} if rotation_rate is None else {"rotation_rate": rotation_rate}
    return HEADER | rate | {"ata_smart_attributes": {"table": table}}


def nvme(**log):
    return HEADER | {"nvme_smart_health_information_log": {"critical_warning": 0, "media_errors": 0} | log}


WATCH, FAILING = ata({5: "3"}), ata({5: "900", 197: "40"})


def saved(report, name="report.json"):
    Path(name).write_text(json.dumps(report))
    return name


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def disks(tmp_path, monkeypatch):
    """Put each folder `bays/NAME/...` on a disk NAME, for which smartctl prints the file `NAME.json`."""
    program = tmp_path / "bin/smartctl"
    program.parent.mkdir()
    program.write_text(
        '#!/bin/sh\nfor device; do :; done\necho "$* $ENTANGLE_PASSPHRASE" >> calls\n'
        'cat "${device#/dev/}.json"\nexit 64\n'
    )
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{program.parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(
        failure_domains,
        "disks_below",
        lambda path: frozenset(path.split("/bays/")[1].split("/")[0].split("+")),
    )

    def make(*bays, code="rs:2+1"):
        for bay in bays:
            Path("bays", bay).mkdir(parents=True)
            saved(ata(), f"{bay.split('/')[0]}.json")
        array = entangle.create("vault", code, drives=[f"bays/{bay}" for bay in bays], block_size=256)
        array.put("file", bytes(range(256)) * 40)
        return array

    return make


def verdicts(array):
    return [drive.health for drive in array.health().drives]


@pytest.mark.parametrize(
    ("report", "verdict", "afr"),
    [
        (ata(), "none", 0),
        (ata({5: "0 (1 0)"}), "none", 0),
        (ata({187: "9 4 0"}), "none", 0),
        (ata(when_failed="past"), "none", 0),
        (ata(when_failed="now", prefailure=False), "none", 0),
        (ata({187: "0 0 2"}), "watch", 0.1),
        (ata({197: "8", 198: "8"}), "watch", 0.1),
        (ata({5: "1", 187: "1"}), "replace", 0.45),
        (ata({5: "1", 198: "1"}, rotation_rate=None), "replace", 0.45),
        (ata(when_failed="now"), "replace", 0.45),
        (ata() | {"smart_status": {"passed": False}}, "replace", 0.45),
        (ata({197: "3", 198: "4000"}, rotation_rate=0), "none", 0),
        (ata({5: "2", 187: "2"}, rotation_rate=0), "watch", 0),
        (nvme(), "none", 0),
        (nvme(media_errors=1), "watch", 0),
        (nvme(critical_warning=2), "replace", 0.45),
        (HEADER | {"scsi_grown_defect_list": 0}, "none", 0),
        (HEADER | {"scsi_error_counter_log": {"verify": {"total_uncorrected_errors": 1}}}, "watch", 0),
        (HEADER | {"rotation_rate": 7200}, "unknown", 0),
        (ASLEEP, "unknown", 0),
    ],
)
def test_each_kind_of_report_gets_its_verdict_and_a_reason(report, verdict, afr):
    found = diagnose(json.dumps(report).encode())
    assert (found.verdict, found.least_afr) == (verdict, afr) and found.reasons


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="needs the sample reports")
def test_reports_of_real_disks_get_their_verdicts():
    names = {
        "none": "ata-healthy ata-old-error-log ata-seagate-packed-raw nvme-healthy",
        "watch": "ata-one-reallocated nvme-media-errors sas-grown-defects",
        "replace": "ata-bad-but-passed ata-failing nvme-critical-warning",
        "unknown": "permission-denied raid-volume standby",
    }
    found = {path.stem: diagnose(path.read_bytes()).verdict for path in SAMPLES.glob("*.json")}
    assert found == {name: verdict for verdict in names for name in names[verdict].split()}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_report_reads_the_same_however_it_was_saved(encoding):
    assert diagnose(json.dumps(WATCH, indent=1).replace("\n", "\r\n").encode(encoding)).verdict == "watch"


@pytest.mark.parametrize(
    ("code", "reports", "nines"),
    [
        ("closed:4", {"D2": ata()}, (7.842, 6.595, 10.634)),
        ("closed:4", {"D2": WATCH}, (7.364, 6.117, 10.156)),
        ("closed:4", {"D2": FAILING}, (6.772, 5.527, 9.563)),
        ("closed:4", {"D2": FAILING, "P2": WATCH}, (6.308, 5.063, 9.099)),
        ("rs:4+2", {"D2": FAILING}, (6.074, 4.829, 8.865)),
    ],
)
@pytest.mark.quick(r"^closed")
def test_the_nines_are_those_of_a_markov_chain_with_the_disks_rates(code, reports, nines):
    array = entangle.create("vault", code)
    smart(array, {name: saved(report, name) for name, report in reports.items()})
    result = status(array)
    assert (result.nines, *result.nines_range) == pytest.approx(nines, abs=0.002)
    if reports["D2"] != ata():
        assert set(reports) <= set(result.fatal_sets[0])


def test_the_fatal_sets_of_sick_disks_come_first_also_among_thousands():
    array = entangle.create("vault", "rs:12+4")
    sick = [drive.name for drive in array.health().drives[-3:]]
    smart(array, dict.fromkeys(sick, saved(FAILING)))
    result = status(array)
    assert len(set(result.fatal_sets)) == 1000 < result.fatal_set_count
    assert {len(set(each)) for each in result.fatal_sets} == {result.tolerates + 1}
    # With Reed-Solomon, any two of the other 13 drives complete the set.
    assert [set(sick) < set(each) for each in result.fatal_sets].index(False) == 13 * 12 // 2
    assert "a new disk each" in result.advice


def test_text_in_a_report_that_is_not_unicode_blocks_no_write():
    array = entangle.create("vault", "mirror:1")
    named = ata(when_failed="now")
    named["ata_smart_attributes"]["table"][0]["name"] = "\ud800"
    smart(array, {"D1": saved({"smartctl": {"messages": [{"string": "\udcff"}]}}), "P1": saved(named, "b")})
    array.put("file", b"content")
    assert verdicts(array) == ["unknown", "replace"]


def test_a_saved_report_of_another_disk_is_refused(cli, disks, monkeypatch, tmp_path):
    array = disks("sda", "nvme0", code="mirror:1")
    monkeypatch.setattr(sysfs, "SYSFS", tmp_path)
    for file, content in (("sda/device/vpd_pg80", b"\0\x80\0\4  A1"), ("nvme0n1/device/serial", b"N2  \n")):
        Path("block", file).parent.mkdir(parents=True)
        Path("block", file).write_bytes(content)
    for serial in ("A1", "N2", "behind a bridge"):
        saved(WATCH | {"serial_number": serial}, serial)
    for words, said in (("D1=N2", "of nvme0, but its drive is on sda"), ("P1=A1", "of sda, but")):
        outcome = cli("smart", "vault", words)
        assert (outcome.code, said in outcome.err, verdicts(array)) == (2, True, ["unknown"] * 2)
    smart(array, {"D1": "A1", "P1": "behind a bridge"})
    assert verdicts(array) == ["watch"] * 2


def test_a_stated_rate_that_is_higher_stays():
    array = entangle.create("vault", "rs:2+1")
    smart(array, {"D1": saved(WATCH, "watch"), "D2": saved(FAILING)})
    assert [drive.afr for drive in status(array, mttf_hours=8760 / 0.2).drives] == pytest.approx(
        [0.2, 0.45, 0.2]
    )


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"smartctl 7.3",
        b"[]",
        b"{}",
        b'{"smart_status": {"passed": "no"}}',
        b'{"smartctl": {',
        b"\xff\xfe\xfd",
        None,
    ],
)
def test_a_malformed_report_is_named_and_changes_nothing(cli, content):
    array = entangle.create("vault", "mirror:1")
    if content is not None:
        Path("bad.json").write_bytes(content)
    outcome = cli("smart", "vault", f"D1={saved(FAILING)}", "P1=bad.json")
    assert (outcome.code, "bad.json" in outcome.err, verdicts(array)) == (2, True, ["unknown"] * 2)


@pytest.mark.parametrize("words", ["D1", "D1=", "D9=report.json", "D1=report.json d1=report.json"])
def test_reports_must_each_name_one_drive(cli, words):
    entangle.create("vault", "mirror:1")
    saved(WATCH)
    assert cli("smart", "vault", *words.split()).code == 2


def test_each_disk_is_asked_once_and_a_drive_gets_the_worst_of_its_disks(disks, monkeypatch):
    array = disks("sda/1", "sda/2", "sdb+sdc")
    for disk, report in (("sda", WATCH), ("sdb", ata()), ("sdc", FAILING)):
        saved(report, f"{disk}.json")
    monkeypatch.setenv("ENTANGLE_PASSPHRASE", "secret")
    assert [(d.health, d.afr) for d in smart(array).drives] == [("watch", 0.1)] * 2 + [("replace", 0.45)]
    status(array)
    calls = Path("calls").read_text().splitlines()
    assert sorted(call.split()[-1] for call in calls) == ["/dev/sda", "/dev/sdb", "/dev/sdc"]
    assert all("--nocheck=standby" in call for call in calls)


def test_a_saved_report_holds_for_every_drive_on_its_disk(disks):
    array = disks("sda/1", "sda/2", "sdb")
    assert [drive.health for drive in smart(array, {"D1": saved(WATCH)}).drives] == [
        "watch",
        "watch",
        "unknown",
    ]


@pytest.mark.parametrize(
    ("trouble", "said"),
    [
        ("absent", "not on the PATH"),
        ("garbled", "no report in JSON"),
        ("asleep", "STANDBY"),
        ("hung", "did not answer"),
    ],
)
def test_a_disk_that_cannot_be_asked_fails_nothing_and_keeps_what_is_known(
    cli, disks, monkeypatch, trouble, said
):
    array = disks("sda", "sdb", code="mirror:1")
    smart(array, {"D1": saved(WATCH)})
    if trouble == "absent":
        monkeypatch.setenv("PATH", os.path.abspath("bays"))
    elif trouble == "hung":
        monkeypatch.setattr(smartctl, "_MOST_SECONDS", 0)
        Path("bin/smartctl").write_text("#!/bin/sh\nexec sleep 9\n")
    for disk in ("sda", "sdb"):
        Path(f"{disk}.json").write_text(json.dumps(ASLEEP) if trouble == "asleep" else "Unknown USB bridge")
    sick, other = cli("smart", "vault", "--json").json["drives"]
    assert (sick["health"], other["health"], other["afr"]) == ("watch", "unknown", 0.02)
    assert said in other["reasons"][0]
    assert [(outcome.code, outcome.err) for outcome in (cli("scrub", "vault"), cli("status", "vault"))] == [
        (0, "")
    ] * 2


def test_the_errors_that_the_array_has_met_raise_a_drives_rate():
    array = entangle.create("vault", "rs:2+1", block_size=256)
    array.put("file", bytes(4000))
    before = status(array).nines
    array.inject("corrupt", ["D2"])
    array.scrub(repair=True)
    after = status(array)
    assert [(d.health, d.afr) for d in after.drives] == [("unknown", 0.02), ("watch", 0.1), ("unknown", 0.02)]
    assert after.state == "healthy" and after.nines < before - 0.3


def test_a_disk_sickens_and_is_replaced_with_no_loss_of_protection(cli, disks, monkeypatch):
    array = disks("sda", "sdb", "sdc", "sdd", code="rs:2+2")
    assert (cli("scrub", "vault").err, verdicts(array)) == ("", ["none"] * 4)
    well = status(array)
    saved(FAILING, "sdb.json")
    assert "D2 is failing" in cli("scrub", "vault", "--repair").err
    for path in Path("vault").iterdir():
        path.unlink()
    array = entangle.assemble("vault", sorted(Path("bays").iterdir()))
    outcome, sick = cli("status", "vault", "--html", "page.html"), status(array)
    assert (outcome.code, sick.tolerates) == (4, 2) and sick.nines < well.nines - 0.5
    assert (
        "D2 is failing" in outcome.out.splitlines()[0]
        and "pending sectors: 40" in Page(Path("page.html")).text
    )
    assert sick.improvements[0].nines == pytest.approx(well.nines)

    meanwhile, create = [], entangle.drives.folder.drive.FolderDrive.create

    def look_first(drive, name, replace=False):
        if "/bays/" in drive.address:
            meanwhile.append(entangle.open("vault").health())
        return create(drive, name, replace)

    saved(ata(), "sde.json")
    line = outcome.out.splitlines()[-1].removeprefix("Next: entangle ").replace("NEW_PATH", "bays/sde")
    with monkeypatch.context() as patch:
        patch.setattr(entangle.drives.folder.drive.FolderDrive, "create", look_first)
        assert cli(*shlex.split(line)).code == 0
    assert len(meanwhile) > 5 and not any(each.is_damaged for each in meanwhile)
    assert (cli("scrub", "vault").err, cli("status", "vault").code, verdicts(array)) == ("", 0, ["none"] * 4)
    assert status(array).nines == pytest.approx(well.nines)


def test_a_dead_drive_comes_before_a_failing_one(disks):
    array = disks("sda", "sdb", "sdc", "sdd", code="rs:2+2")
    smart(array, {"D1": saved(FAILING)})
    array.inject("fail", ["P1"], force=True)
    assert array.health().next == "entangle rebuild vault P1"


@pytest.mark.parametrize("dated_by", ["the report", "its file"])
@pytest.mark.parametrize("report", [ata(), FAILING], ids=["none", "replace"])
@pytest.mark.quick("replace-the|none-its")
def test_an_old_report_is_shown_with_its_date(cli, report, dated_by):
    entangle.create("vault", "rs:12+2")  # So many drives that only those with something to report are listed.
    noon = 1_583_064_000  # On 1 March 2020.
    saved(report | {"local_time": {"time_t": noon}} if dated_by == "the report" else report)
    if dated_by == "its file":
        os.utime("report.json", (noon, noon))
    said = cli("smart", "vault", "D1=report.json", f"D2={saved(report, 'new.json')}").out
    assert said.count("the report is of") == 1 and "of 2020-03-01" in said
    assert "of 2020-03-01" in cli("status", "vault", "--html", "page.html").out
    assert "of 2020-03-01" in Page(Path("page.html")).text
    dates = [drive["last_report"] for drive in cli("status", "vault", "--json").json["drives"][:3]]
    assert dates == ["2020-03-01", time.strftime("%Y-%m-%d", time.gmtime()), None]


def test_a_verdict_ages_while_its_disk_cannot_be_asked_and_scrubs_renew_it(cli, disks, monkeypatch):
    array, sizes = disks("sda", "sdb", code="mirror:1"), set()
    saved(WATCH, "sdb.json")
    for day in range(3):
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda day=day: 1_583_064_000.0 + day * 86400)
            assert ("new signs" in cli("scrub", "vault").err) == (day == 0)
        sizes.add(Path("vault/cache.json").read_text().count("diagnoses"))
    saved(ASLEEP, "sda.json")
    array.scrub()
    assert [drive.last_report == "2020-03-03" for drive in array.health().drives] == [True, False]
    assert sizes == {1}
