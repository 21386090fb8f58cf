"""After any mix of faults, also past the code's limit, doing as `status` says ends in a healthy array."""

import random
import shlex
from contextlib import suppress

import pytest

import entangle
from entangle.testing import FaultyDrive, MemoryDrive

SHAPES = {
    "rs": (3, {"code": "rs:2+1"}),
    "chain": (6, {"code": "open:3"}),
    "pool": (6, {"code": "rs:2+1", "pool": 6, "drive_size": 1 << 20}),
    "partition": (6, {"code": "open:3", "layout": "partition", "drive_size": 32 << 10}),
}


def readable_files(array, files):
    found = {}
    for name in files:
        with suppress(entangle.DataLost, entangle.NotFound):
            found[name] = array.read(name)
    return found


def harm(drive, chance):
    fault = chance.choice(["die", "die", "rot", "rot", "lose objects", "turn read-only"])
    if fault == "die":
        drive.offline = True
    elif fault == "turn read-only":
        drive.read_only = True
    else:
        objects = drive.inner.objects
        for key in [key for key in objects if key.endswith(".seg") and chance.random() < 0.5]:
            if fault == "rot":
                objects[key] = bytes([objects[key][0] ^ 1]) + objects[key][1:]
            else:
                del objects[key]


def obey(array, health):
    """Run the next command. A user whose drives are dead takes the advice to give them up."""
    line = health.advice.rpartition("run: ")[2] if health.next.split()[1] == "get" else health.next
    _, verb, _, *words = shlex.split(line)
    names = [word.removesuffix("=NEW_PATH") for word in words if not word.startswith("-")]
    actions = {
        "rebuild": lambda: array.rebuild({name: MemoryDrive() for name in names}),
        "retire": lambda: array.retire(names),
        "rm": lambda: array.rm(lost=True, gone=names),
        "scrub": lambda: array.scrub(repair=True),
        "compact": array.compact,
    }
    actions[verb]()
    return line


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.quick(r"-[01]\b")
def test_the_advice_leads_to_health_and_costs_no_file_that_could_be_read(shape, seed):
    chance, (count, options) = random.Random(f"{shape} {seed}"), SHAPES[shape]
    drives = [FaultyDrive(MemoryDrive()) for _ in range(count)]
    array = entangle.create(None, drives=drives, block_size=256, **options)
    files = {f"file{number}": chance.randbytes(chance.randrange(1, 2500)) for number in range(6)}
    for name, data in files.items():
        array.put(name, data)
    array.snapshot()
    for place in chance.sample(range(count), chance.randint(1, count - 1 if count < 4 else 4)):
        harm(drives[place], chance)
    array.scrub()
    whole, steps = readable_files(array, files), []
    named = {file.name for file in array.ls()}  # The drives that are left may never have heard of some.
    health = array.health()
    assert {*health.lost_files, *health.unavailable_files} == named - whole.keys()
    while (health := array.health()).next:
        assert len(steps) < 8, steps
        steps.append(obey(array, health))
    array.put("new", b"new")
    assert (array.health().state, array.scrub().bad_blocks) == ("healthy", {})
    assert readable_files(array, files) == {name: files[name] for name in whole}


@pytest.mark.parametrize("placement", ["clustered", "declustered"])
def test_a_full_pool_with_a_dead_drive_gets_well_without_a_new_one(placement):
    drives = [FaultyDrive(MemoryDrive()) for _ in range(6)]
    options = {"pool": 6, "placement": placement, "drive_size": 128 << 10, "block_size": 2048}
    array, names = entangle.create(None, "rs:2+1", drives=drives, **options), []
    while free_bytes := array.health().free_bytes:
        names.append(f"file{len(names)}")
        array.put(names[-1], bytes(min(free_bytes, 30_000)))
    drives[1].offline = True
    array.rm(set(names) - set(names[::4]))
    steps = [obey(array, array.health()) for _ in range(2)]
    assert steps == ["entangle compact ARRAY", "entangle retire ARRAY V2"]
    assert (array.health().state, len(readable_files(array, names))) == ("healthy", len(names[::4]))
