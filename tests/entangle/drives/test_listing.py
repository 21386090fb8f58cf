"""The packed listing, and the upkeep that rests on it."""

import random

import entangle
from entangle.drives.listing import Listing
from entangle.layouts.partition import Partition
from entangle.testing import MemoryDrive


def test_a_listing_behaves_like_a_dict(monkeypatch):
    monkeypatch.setattr(Listing, "_PLAIN_NAMES", 3)
    chance, listing, model = random.Random(0), Listing(), {}
    names = [f"{number * 2039 + 7:016x}.seg" for number in range(30)]  # These share a bucket.
    names += ["label", "f" * 16 + ".seg", "F" * 16 + ".seg", f"{names[0]}.1.part", "0" * 16 + ".run"]
    for _ in range(2000):
        name = chance.choice(names)
        if chance.random() < 0.6:
            listing[name] = model[name] = chance.choice([0, 1, 2**40])
        else:
            assert listing.pop(name, None) == model.pop(name, None)
        assert (dict(listing), len(listing), name in listing) == (model, len(model), name in model)


def test_lost_files_of_a_partition_are_found_without_a_plan_for_each_block(monkeypatch):
    drives, plans, plan = [MemoryDrive() for _ in range(6)], [], Partition.plan
    array = entangle.create(None, "open:3", drives=drives, layout="partition", drive_size=8192, block_size=16)
    for name in "abc":
        array.put(name, bytes(8192))
    for index in (0, 2, 5):
        drives[index].objects.clear()
    monkeypatch.setattr(Partition, "plan", lambda *arguments: plans.append(1) or plan(*arguments))
    assert array.health().unavailable_files == ("c",)
    assert 0 < len(plans) <= 2 * 16  # One for each segment of D1 and D3, which have 512 blocks each.
