import random

import pytest

import codes
import entangle
from entangle.testing import MemoryDrive

CONTENT = random.Random(1).randbytes(6400)


def stored(spec, drives=None, content=CONTENT, **options):
    memories = [MemoryDrive() for _ in range(drives or codes.parse(spec).n)]
    array = entangle.create(None, spec, drives=memories, block_size=64, **options)
    array.put("file", content)
    return array


def stripes(array, name="file"):
    found = {}
    for block in array.blocks(name):
        found.setdefault(block.stripe, {})[block.role] = block
    return found


def xor(left, right):
    return bytes(a ^ b for a, b in zip(left, right, strict=True))


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        ("closed:4", {}),
        ("open:4", {}),
        ("closed:4", {"drives": 11, "pool": 11}),
        ("open:4", {"layout": "partition", "drive_size": 1600}),
    ],
)
def test_the_blocks_of_each_stripe_hold_the_file_and_obey_the_chain(spec, options):
    array = stored(spec, **options)
    found = stripes(array)
    assert list(found) == list(range(25))
    pieces = []
    for roles in found.values():
        data = {role: array.read_block(block.address) for role, block in roles.items()}
        assert list(data) == "D1 D2 D3 D4 P1 P2 P3 P4".split()
        assert data["P3"] == xor(data["P2"], data["D3"])
        assert len({block.drive for block in roles.values()}) == 8
        pieces += [data[f"D{i}"] for i in range(1, 5)]
    assert sorted(pieces) == sorted(CONTENT[at : at + 64] for at in range(0, 6400, 64))


def test_a_small_file_lists_only_its_own_data_and_an_empty_one_nothing(tmp_path):
    array = stored("rs:4+2")
    for name, size in ("a", 70), ("b", 400), ("empty", 0):
        (tmp_path / name).write_bytes(CONTENT[:size])
    array.put_files([tmp_path / "a", tmp_path / "b", tmp_path / "empty"])
    assert [block.role for block in array.blocks("a")] == ["D1", "D2", "P1", "P2"]
    assert [block.size for block in array.blocks("b") if block.stripe == 1] == [54] * 6
    assert array.blocks("empty") == ()
    with pytest.raises(entangle.StoreError, match="has no block on D4"):
        array.inject("corrupt", "D4", file="a")
    assert array.inject("corrupt", file="a", blocks=9).blocks == {"D1": 1, "D2": 1}


def test_exactly_the_blocks_named_are_hit_and_three_of_type_b_lose_the_file():
    array = stored("closed:4")
    d2, p2, d3 = (stripes(array)[7][role].address for role in ("D2", "P2", "D3"))
    assert array.inject("corrupt", addresses=[d2, p2.upper(), d2]).addresses == (d2, p2)
    assert array.scrub().bad_blocks == {"D2": 1, "P2": 1}
    assert array.read_block(d2) == CONTENT[7 * 256 + 64 :][:64]
    array.inject("corrupt", addresses=d3)
    with pytest.raises(entangle.DataLost, match=d2):
        array.read_block(d2)
    assert array.read("file", 0, 7 * 256) == CONTENT[: 7 * 256]


def test_aiming_at_a_file_spares_the_others():
    array = stored("closed:4")
    array.put("other", CONTENT[::-1])
    hit = array.inject("corrupt", file="other", blocks=3, seed=1).addresses
    hit += array.inject("corrupt", ["P1"], file="other", blocks=2, seed=1).addresses
    roles = {block.address: block.role for block in array.blocks("other")}
    assert [roles[address][0] for address in hit] == list("DDDPP")
    assert array.scrub().affected_files == ("other",)


def test_a_seed_repeats_its_stripes_on_one_drive_and_not_on_another():
    def hit(*drives):
        addresses = stored("closed:4").inject("corrupt", drives, blocks=3, seed=5).addresses
        return [address.split(":")[1] for address in addresses]

    assert hit("D1") != hit("D2")
    assert hit("D1", "D2") == hit("D1") + hit("D2")


def test_a_refused_injection_harms_nothing():
    array = stored("closed:4")
    array.put("other", CONTENT[:100])
    good, gone = (stripes(array)[0][role].address for role in ("D1", "P4"))
    array.inject("fail", "P4")
    for arguments, error, message in [
        ({"addresses": [good, "D1"]}, entangle.BadArgument, "SEGMENT:STRIPE:DRIVE"),
        ({"addresses": [good, good.replace(":0:", ":25:")]}, entangle.NotFound, "no block at"),
        ({"addresses": [good, "f" * 16 + ":0:D1"]}, entangle.NotFound, "no block at"),
        ({"addresses": [good, gone]}, entangle.StoreError, "nothing to corrupt"),
        ({"addresses": [good], "file": "other"}, entangle.BadArgument, "not a block of other"),
        ({"addresses": [good], "drives": ["D2"]}, entangle.BadArgument, "not on D2"),
        ({"addresses": [good], "blocks": 2}, entangle.BadArgument, "not both"),
        ({"file": "absent"}, entangle.NotFound, "nothing is stored"),
    ]:
        with pytest.raises(error, match=message):
            array.inject("corrupt", **arguments)
    with pytest.raises(entangle.BadArgument, match="only whole drives"):
        array.inject("fail", "D1", file="file")
    with pytest.raises(entangle.BadArgument, match="goes with corrupt"):
        array.inject("fail", "D1", blocks=2)
    assert "D1" not in array.scrub().bad_blocks


def test_the_commands_pass_addresses_on_and_spare_real_drives(cli, tmp_path):
    array = entangle.create(tmp_path / "a", "mirror:1", drives=[tmp_path / "x", tmp_path / "y"])
    array.put("file", CONTENT)
    first, second = cli("blocks", tmp_path / "a", "file", "--json").json["blocks"]
    assert first | {"address": ""} == {"address": "", "drive": "D1", "role": "D1", "stripe": 0, "size": 6400}
    assert second["address"] in cli("blocks", tmp_path / "a", "file").out
    line = "inject", tmp_path / "a", "corrupt", "--json"
    assert cli(*line).code == 2
    assert "--force" in cli(*line, "--file", "file").err
    assert "--force" in cli(*line, "--block", second["address"]).err
    assert cli(*line, "--block", second["address"], "--force").json["addresses"] == [second["address"]]
    assert array.scrub().bad_blocks == {"P1": 1}
