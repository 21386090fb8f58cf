"""How upkeep grows with the number of segments: each command on 10,000 small ones, and on 100,000."""

import os
import random
import shutil
import subprocess
import sys

import pytest
from msgspec.structs import replace
from xxhash import xxh3_64_digest

import entangle as store
from bench.processes import ENTANGLE, MIB, clear
from entangle.format.records import Entry, Kind, Segment, new_id
from entangle.writing import operations
from entangle.writing.session import writing

COUNTS = 10_000, 100_000
BLOCK_BYTES = 16
MOST_TIME_RATIO = 13
MOST_ADDED_MIB = 16

# A child starts out with its parent's peak memory, so a small process in between does the measuring.
_USAGE = """
import resource, subprocess, sys
code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).returncode
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(code, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def usage(*arguments, code=0):
    """Run `entangle`, and return its CPU seconds and its peak memory in MiB."""
    said = subprocess.check_output([sys.executable, "-S", "-c", _USAGE, ENTANGLE, *map(str, arguments)])
    exit_code, seconds, peak = map(float, said.split())
    assert exit_code == code, arguments
    return seconds, peak / (MIB if sys.platform == "darwin" else 1024)


def striped(path, count, extents):
    """Make a mirror with `count` segments of one block, in files of so many extents. Return the last file.

    `put` would make few long segments of so little data, so the objects and records are written here.
    """
    chance, name, data = random.Random(count), b"", b""
    with writing(store.create(path, "mirror:1", block_size=BLOCK_BYTES)._home, operations.PUT) as session:
        catalog, members = session.state.catalog, session.state.head.members
        drives = tuple(member.id for member in members)
        for number in range(count // extents):
            name, data, pieces = b"file%d" % number, chance.randbytes(extents * BLOCK_BYTES), []
            for offset in range(0, len(data), BLOCK_BYTES):
                block = data[offset : offset + BLOCK_BYTES]
                table = 2 * xxh3_64_digest(block)
                segment = Segment(new_id(), 0, 1, drives, BLOCK_BYTES, BLOCK_BYTES, xxh3_64_digest(table))
                for member in members:
                    with open(f"{path}/{member.name}/{segment.name(0)}", "wb", buffering=0) as file:
                        file.write(block + table)
                catalog.set_segment(segment, table)
                pieces.append((segment.id, 0, BLOCK_BYTES))
            catalog.set_entry(name, Entry(Kind.FILE, 0o644, 0, 2, tuple(pieces)))
        held = tuple(replace(member, segment_bytes=count * segment.object_bytes) for member in members)
        session.update(members=held, data_bytes=count * BLOCK_BYTES, segments_made=count)
        session.commit()
    return name.decode(), data


def record(limit, figures):
    for what, ((few_seconds, few_mib), (many_seconds, many_mib)) in figures.items():
        limit(
            f"{what}: CPU time at 100,000 segments ({many_seconds:.1f} s) over that at 10,000",
            many_seconds / few_seconds,
            unit="×",
            at_most=MOST_TIME_RATIO,
        )
        added_mib = max(0.0, many_mib - few_mib)
        limit(
            f"… its peak memory, beyond the {few_mib:.0f} MiB at 10,000",
            added_mib,
            unit="MiB",
            at_most=most_mib(what),
        )


def most_mib(what):
    """A file's list of extents is one record, so it is in memory as a whole."""
    return None if "one file" in what else MOST_ADDED_MIB


def twin(vault, path):
    """Return a copy of an array. Objects never change, so the copy can share them."""
    return shutil.copytree(vault, path, copy_function=os.link)


@pytest.mark.parametrize("one_file", [False, True], ids=["files of 500 extents", "one file"])
def test_upkeep_by_number_of_segments(limit, work, one_file):
    figures = {}

    def measure(command, vault, *arguments):
        what = f"`{command}`, all in one file" if one_file else f"`{command}`"
        figures.setdefault(what, []).append(usage(command, vault, *arguments))

    for count in COUNTS:
        vault = work / "vault"
        name, data = striped(vault, count, count if one_file else 500)
        if not one_file:
            measure("status", vault)
            measure("scrub", vault)
            clear(vault / "D1")
            measure("rebuild", vault)
        other = twin(vault, work / "other")
        measure("compact", vault)
        measure("convert", other, "--code", "open:2")
        for path in (vault, other):
            assert store.open(path).read(name) == data
            assert len(list(path.glob("D1/*.seg"))) < count / 10
        clear(vault, other)
    record(limit, figures)


def test_status_of_a_partition_array_with_a_lost_file(limit, work):
    """The two arrays have equally many segments, and one has ten times the blocks."""
    seconds = []
    for rows in (1600, 16_000):
        vault = work / str(rows)
        array = store.create(vault, "open:4", layout="partition", drive_size=rows * 64, block_size=64)
        for number in range(4):
            array.put(f"file{number}", bytes(rows * 64))
        clear(*(vault / drive for drive in ("D1", "D2", "D4", "P4")))
        assert array.health().unavailable_files == ("file3",)
        seconds.append(usage("status", vault, code=3)[0])
    limit(
        "`status` with a lost file: CPU time at 64,000 blocks over that at 6,400",
        seconds[1] / seconds[0],
        unit="×",
        at_most=1.5,
    )
