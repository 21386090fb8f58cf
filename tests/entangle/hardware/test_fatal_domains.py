"""Taking a domain away loses files exactly when `status` says that it would."""

import random
import shutil
from contextlib import contextmanager

import pytest

import entangle
from entangle import lab
from entangle.testing import FaultyDrive
from tests.entangle.hardware.hosts import hosts, made, pool_hosts


@contextmanager
def unplugged(drives):
    for drive in drives:
        drive.offline = True
    yield
    for drive in drives:
        drive.offline = False


def loses_files(array, files):
    try:
        return any(array.read(name) != data for name, data in files.items())
    except (entangle.DataLost, entangle.NotFound):
        return True


PARTITION = {"layout": "partition", "drive_size": 5120}


@pytest.mark.parametrize(
    ("code", "count", "options", "size_bytes", "then"),
    [
        ("closed:4", 8, {}, 9000, None),
        ("closed:4", 8, {}, 9000, "fail"),
        ("open:3", 6, {}, 9000, None),
        ("rs:4+2", 6, {}, 9000, "corrupt"),
        ("open:4", 8, PARTITION, 2000, None),
        ("open:4", 8, PARTITION, 6500, None),
        ("open:3", 6, PARTITION, 7680, "close"),
        ("closed:3", 12, {"placement": "clustered"}, 9000, None),
        ("closed:3", 9, {"placement": "declustered"}, 2000, None),
        ("rs:3+2", 10, {"placement": "declustered"}, 3000, "fail"),
    ],
)
@pytest.mark.quick("options[1367]")
def test_a_domain_is_called_fatal_exactly_if_its_loss_costs_a_file(code, count, options, size_bytes, then):
    draw, drives = random.Random(code), [FaultyDrive() for _ in range(count)]
    array = entangle.create(None, code, drives=drives, block_size=512, **options)
    files = {name: draw.randbytes(size_bytes) for name in "ab"}
    for name, data in files.items():
        array.put(name, data)
    by_name = dict(zip((drive.name for drive in array.health().drives), drives, strict=True))
    groups = [draw.sample(sorted(by_name), 1 + number % (count - 2)) for number in range(24)]
    lab.hardware(array, hosts(*map(" ".join, groups)))
    if then == "close":
        array.close_chain()
    elif then == "corrupt":
        array.inject("corrupt", ["D2"], seed=1, force=True)
        array.scrub()
    elif then == "fail":
        drives[1].inner.objects.clear()
    said, lost = lab.status(array).fatal_domains, []
    for number, group in enumerate(groups, 1):
        with unplugged([by_name[name] for name in group]):
            if loses_files(array, files):
                lost.append(f"h{number}")
    assert list(said) == lost and 0 < len(lost) < len(groups)


@pytest.mark.parametrize(
    ("code", "sizes", "placement"),
    [
        ("rs:4+2", [5, 2, 2], "declustered"),
        ("closed:4", [6, 6], "declustered"),
        ("rs:2+2", [4, 4], "clustered"),
    ],
)
@pytest.mark.quick("sizes[12]")
def test_a_full_pool_survives_the_loss_of_each_host(tmp_path, code, sizes, placement):
    vault, hardware = tmp_path / "vault", pool_hosts(*sizes)
    array = made(vault, code, hardware, 1000, pool=sum(sizes), placement=placement, drive_size=64 << 10)
    data = random.Random(1).randbytes(array.health().free_bytes)
    array.put("rest", data)
    array.rm(["file"])
    array.compact()
    assert lab.status(array).fatal_domains == ()
    for name, domain in hardware.domains.items():
        copy = shutil.copytree(vault, tmp_path / name, ignore=shutil.ignore_patterns(*domain.drives))
        assert entangle.open(copy).read("rest") == data


def test_a_full_pool_that_learns_of_its_domains_can_still_shrink():
    drives = [FaultyDrive() for _ in range(8)]
    array = entangle.create(None, "rs:2+2", drives=drives, pool=8, block_size=512, drive_size=64 << 10)
    piece = random.Random(2).randbytes(array.health().free_bytes // 21)
    for number in range(20):
        array.put(str(number), piece)
    lab.hardware(array, pool_hosts(6, 2))
    array.rm(map(str, range(0, 20, 2)))
    assert array.compact().freed_bytes > 10 * len(piece) and array.read("19") == piece
