import json

import pytest
import tomli_w

from analysis import AnalysisError, Hardware, patterns
from analysis.hardware.description import with_names
from analysis.hardware.file import to_arguments, to_document

TEXT = """\
afr = "2%"  # Défauts
mttr = "48h"
capacity = "20TB"
bit_error = 1e-15
rot = 0.001
scrub = "30d"

[drives.D2]
afr = "25%"

[domains."home office"]
drives = ["D1", "D2"]
afr = "0.1%"
mttr = "30d"
"""
EXPECTED = Hardware(
    afr=0.02,
    mttr_hours=48,
    capacity_bytes=20 * 10**12,
    bit_error=1e-15,
    rot=0.001,
    scrub_hours=720,
    drives={"D2": {"afr": 0.25}},
    domains={"home office": {"drives": ["D1", "D2"], "afr": 0.001, "mttr_hours": 720}},
)


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "hardware.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Hardware.read(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("afr", "AFR").replace("bit_error", "Bit-Error").replace("[domains", "[Domains"),
        TEXT.replace('"2%"', "0.02").replace('"20TB"', '"20 tb"').replace("1e-15", '"1E-15"'),
        TEXT.replace('afr = "2%"', 'mttf = "50y"').replace('"48h"', "48"),
        TEXT.replace('["D1", "D2"]', '"D1, D2"'),
    ],
)
def test_a_file_reads_the_same_however_it_is_typed_or_saved(read, content):
    assert read(content) == EXPECTED


def test_a_description_survives_json_and_toml(read):
    odd = with_names(EXPECTED, {"D2": 'C:\\disks\\"é"', "D1": "s3://a.b/c"})
    assert (
        Hardware(**to_arguments(json.loads(json.dumps(to_document(odd)))))
        == odd
        == read(tomli_w.dumps(to_document(odd)))
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('capasity = "2TB"', "did you mean 'capacity'"),
        ("ure = 1e-15", "did you mean 'bit_error'"),
        ('[domain.a]\ndrives = ["D1"]', "did you mean 'domains'"),
        ('[domains.a]\ndisks = ["D1"]', "'a': unknown key 'disks'; did you mean 'drives'"),
        ('[domains.a]\ndrives = ["D1"]\nbit_error = 1e-15', "above the first heading"),
        ('[domains.a]\nafr = "1%"', "names no drives"),
        ("[domains.a]\ndrives = []", "one or more"),
        ('[domains.a]\ndrives = ["D1", "D1"]', "listed twice"),
        ('[[domains]]\nname = "a"', "a table of its own"),
        ('[drives.nas.local]\nafr = "1%"', "needs quotes"),
        ("afr = 2", 'write "2%"'),
        ("afr = 2%", "straight quotes"),
        ('afr = "-1%"', "not negative"),
        ('afr = "1%"\nmttf = "9y"', "afr or mttf"),
        ("capacity = 20", "give a unit"),
        ("bit_error = 1e15", "as 1e-15"),
        ("mttr = 0", "mttr"),
        (TEXT.encode("utf-16"), "not UTF-8"),
        (TEXT.encode("cp1252"), "not UTF-8"),
        pytest.param("a." * 20_000 + "a = 1", "more than 8 parts", id="a deep key"),
        pytest.param("[" + '"a" . ' * 20_000 + "a]", "more than 8 parts", id="a deep heading"),
        pytest.param(
            "x = {b = 1, " + "'a'." * 20_000 + "a = 1}", "more than 8 parts", id="a deep inline key"
        ),
        pytest.param("x = " + "[" * 100_000, "not valid TOML", id="deep lists"),
        pytest.param("#" * (2**20 + 1), "limit of 1 MiB", id="a large file"),
        pytest.param(
            "".join(f'[domains.d{n}]\ndrives = ["D1"]\n' for n in range(257)),
            "257 domains, and the limit is 256",
            id="many domains",
        ),
        pytest.param(
            f"[domains.a]\ndrives = {list(range(4097))}", "4,097 drives, and the limit", id="many drives"
        ),
    ],
)
def test_a_mistake_is_named_with_its_remedy(read, content, message):
    with pytest.raises(AnalysisError, match=r"hardware\.toml: ") as caught:
        read(content)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("drives", "message"),
    [
        ("D1 D2 D33", "no drive 'D33'; did you mean 'D3'"),
        ("D9", "no drive 'D9'"),
        ("D1 PP2", "did you mean 'P2'"),
        ("D1 D2 D3 P1 P2 P3 spare", "no drive 'spare'"),
        ("nas1 nas2 nas3 usb1 usb2 cloud cluod", "by 'cluod', did you mean 'cloud'"),
        ("/mnt/a /mnt/a/", "did you mean '/mnt/a'"),
        ("a b c d e f g", "names 7 drives, but closed:3 has 6"),
    ],
)
def test_an_unknown_drive_gets_a_suggestion(drives, message):
    with pytest.raises(AnalysisError, match=message):
        patterns("closed:3", hardware=Hardware(domains={"all": {"drives": drives.split()}}))
