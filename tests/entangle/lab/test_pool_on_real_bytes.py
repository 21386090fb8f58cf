"""`durability` for a small declustered chain, against a pool in memory whose drives are really erased."""

import random
from contextlib import suppress
from itertools import combinations

import pytest

import entangle
from analysis import durability
from analysis.intervals import binomial_interval
from entangle.array import assemble, create, home_of
from entangle.lab.experiments.expected_warnings import mute_warnings
from entangle.testing.memory import MemoryDrive

CODE, DATA_DRIVES, DRIVES, SEGMENTS, BLOCK = "closed:3", 3, 7, 60, 512
MTTF_HOURS, MTTR_HOURS = 8760, 1000
GIVEN = {"capacity_bytes": 3.6e12, "bandwidth_bytes_per_second": 1e6, "rebuild": "replacement", "years": 1}


def scratch(array):
    home_of(array).keyring.is_scratch = True
    return array


@pytest.fixture(scope="module")
def stored():
    """Each file is one stripe, in a segment of its own, so that the store places each anew."""
    rng, drives = random.Random(1), [MemoryDrive() for _ in range(DRIVES)]
    files = {f"file{number}": rng.randbytes(DATA_DRIVES * BLOCK) for number in range(SEGMENTS)}
    with (
        mute_warnings(),
        scratch(create(None, CODE, drives=drives, placement="declustered", block_size=BLOCK)) as array,
    ):
        for name, content in files.items():
            array.put(name, content)
    return files, [drive.objects for drive in drives]


def copy_of(objects):
    drives = [MemoryDrive() for _ in objects]
    for drive, each in zip(drives, objects, strict=True):
        drive.objects = each.copy()
    return drives


def lost_blocks(drives, files):
    lost = 0
    with mute_warnings(), scratch(assemble(None, drives)) as array:
        for name, content in files.items():
            try:
                assert array.read(name) == content
            except entangle.DataLost:
                with array.open(name) as file:
                    for start in range(0, len(content), BLOCK):
                        file.raw.seek(start)
                        try:
                            assert file.raw.read(BLOCK) == content[start : start + BLOCK]
                        except entangle.DataLost:
                            lost += 1
    return lost


def without(objects, erased):
    return copy_of([{} if number in erased else each for number, each in enumerate(objects)])


@pytest.mark.soak
def test_every_three_drives_lose_data_and_as_much_as_predicted(stored):
    files, objects = stored
    predicted = durability(CODE, drives=DRIVES, mttf_hours=1e9, **GIVEN)
    lost = [lost_blocks(without(objects, erased), files) for erased in combinations(range(DRIVES), 3)]
    assert len(lost) == 35 and all(lost)
    assert sum(lost) / 35 / (SEGMENTS * DATA_DRIVES) == pytest.approx(
        predicted.loss_bytes / predicted.user_bytes, rel=1e-4
    )
    assert not lost_blocks(without(objects, (2, 5)), files)


def changes(rng):
    """Return a year's failures and repairs in order, as (hour, drive, whether it fails)."""
    events = []
    for drive in range(DRIVES):
        now, fails = rng.expovariate(1 / MTTF_HOURS), True
        while now < 8760:
            events.append((now, drive, fails))
            now, fails = now + rng.expovariate(1 / (MTTR_HOURS if fails else MTTF_HOURS)), not fails
    return sorted(events)


@pytest.mark.soak
def test_years_of_failures_and_rebuilds_lose_bytes_as_often_as_predicted(stored):
    (files, objects), rng, histories, lost = stored, random.Random(2), 120, 0
    for _ in range(histories):
        drives = copy_of(objects)
        with mute_warnings(), scratch(assemble(None, drives)) as array:
            for _, drive, fails in changes(rng):
                if fails:
                    drives[drive].objects = {}
                else:
                    with suppress(entangle.StoreError):  # What it achieved is judged by the bytes.
                        array.rebuild([f"V{drive + 1}"])
        try:
            lost += lost_blocks(drives, files) > 0
        except entangle.StoreError:  # Not even the catalog is left.
            lost += 1
    predicted = durability(CODE, drives=DRIVES, mttf_hours=MTTF_HOURS, **GIVEN)
    low, high = binomial_interval(lost, histories, 0.99)
    print(f"{lost} of {histories} lost bytes; predicted {predicted.loss_probability:.3f}")
    assert predicted.exact and low < predicted.loss_probability < high
