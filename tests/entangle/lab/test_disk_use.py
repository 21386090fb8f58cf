"""`init` on disks of unequal sizes. Its suggestion is checked by making that array, and asking `status`."""

import pytest

import entangle
from entangle import lab
from entangle.drives.disk_space import DiskSpace
from entangle.drives.folder.drive import FolderDrive
from entangle.testing import MemoryDrive

MIB = 1 << 20


def disks(sizes_mib):
    return [MemoryDrive(size * MIB) for size in sizes_mib]


def nines(code, sizes_mib, **options):
    array = entangle.create(None, code, drives=disks(sizes_mib), block_size=MIB >> 4, **options)
    free_bytes = array.health().free_bytes
    array.put("all", bytes(free_bytes))
    return lab.status(array).nines, free_bytes


@pytest.mark.parametrize(
    ("code", "sizes_mib", "used_mib", "roomier", "held_mib"),
    [
        (None, [2, 2, 4, 4, 8, 8], 12, "rs:2+3", 8),  # The two smallest share one role.
        ("rs:4+2", [2, 4, 4, 4, 4, 4], 12, "rs:3+2", 13.2),  # All 22 MiB, of which 3/5 is data.
        ("rs:5+1", [2, 2, 8, 8, 8, 8], 12, "rs:3+1", 27),
    ],
)
@pytest.mark.quick("None")
def test_the_suggested_pool_holds_more_at_no_greater_risk(
    tmp_path, code, sizes_mib, used_mib, roomier, held_mib
):
    made = lab.init(tmp_path / "vault", code, drives=disks(sizes_mib))
    use, other = made.disk_use, made.disk_use.roomier
    assert (use.disk_bytes, use.usable_bytes) == pytest.approx(
        (sum(sizes_mib) * MIB, used_mib * MIB), rel=0.06
    )
    assert (other.code, other.pool, other.free_bytes) == (roomier, 6, pytest.approx(held_mib * MIB, rel=0.01))
    then, free_bytes = nines(other.code, sizes_mib, pool=other.pool)
    assert then >= nines(made.code, sizes_mib)[0] - 0.01
    assert free_bytes == pytest.approx(other.free_bytes, rel=0.1)


def test_nothing_is_suggested_for_equal_disks_or_where_nothing_holds_more(tmp_path):
    assert lab.init(tmp_path / "equal", drives=disks([4] * 6)).disk_use is None
    assert lab.init(tmp_path / "one huge", "rs:4+2", drives=disks([4] * 5 + [40])).disk_use.roomier is None
    assert (
        lab.init(tmp_path / "pool", "rs:2+2", drives=disks([2, 2, 4, 4, 6, 6]), pool=6).disk_use.roomier
        is None
    )


def test_the_command_says_so_and_its_options_work(cli, tmp_path, monkeypatch):
    def space(drive):
        return DiskSpace(drive.address, int(drive.address[-1]) << 40)

    monkeypatch.setattr(FolderDrive, "space", space)
    monkeypatch.setattr("entangle.state.failure_domains.disks_below", lambda path: frozenset({path}))

    def init(name, *options):
        places = [
            f"--drive={tmp_path}/{name}{number}-{size}" for number, size in enumerate([2, 2, 4, 4, 8, 8])
        ]
        return cli("init", tmp_path / name, *places, *options).out

    said = " ".join(init("first").split())
    assert "it can use 43% of their 28 TiB. With --code rs:2+3 --drives 6 they would hold about 8 TiB" in said
    said = init("second", "--code", "rs:2+3", "--drives", "6")
    assert ("it can use 71%" in said, "With --code" in said) == (True, False)
