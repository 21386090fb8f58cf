"""Stop every operation at every call to a drive. Nothing acknowledged is lost, and a second run finishes."""

import random
import sys
from itertools import chain, count
from unittest import mock

import pytest

import codes
import entangle
from entangle.io import blocks
from entangle.io.write_queue import WriteQueue
from entangle.testing import FaultyDrive
from tests.entangle.fault_injection.faulty_array import CHANGING_CALLS
from tests.entangle.fault_injection.operations import (
    CLOSABLE,
    CLUSTERED,
    DECLUSTERED,
    NEW,
    OLD,
    PARTITION,
    cases,
    catch_up,
    close,
    compact,
    convert,
    filled,
    grow,
    overwrite,
    put,
    rebuild,
    reopen,
    repair,
    repair_in_parts,
    retire,
    retire_dead,
    rm,
    striped,
)

pytestmark = pytest.mark.usefixtures("short_segments")

SAMPLED_CALLS = 6
sampled_and_in_full = pytest.mark.parametrize(
    "sampled", [pytest.param(True, id="sampled"), pytest.param(False, id="in full", marks=pytest.mark.soak)]
)
EVERYDAY = [put, overwrite, rm, rebuild, catch_up, repair]
QUICK = [
    *((striped(spec), make) for spec in ("rs:2+2", "open:2") for make in [*EVERYDAY, compact]),
    *((DECLUSTERED, make) for make in (put, compact, rebuild, grow, retire_dead)),
    *((PARTITION, make) for make in (overwrite, rebuild, grow)),
    *((CLOSABLE, make) for make in (close, reopen)),
    (striped("mirror:1"), convert("rs:2+1", 1)),
    (striped("mirror:2"), convert("rs:2+1", 0)),
]
FAMILIES = (
    "closed:3 open-mirrored:2 closed-paired:3 closed-triple:3 mirror:2 replica:3 lrc:4+2+1 xor:D1+D2,D2"
)
THOROUGH = [
    *((striped(spec), make) for spec in FAMILIES.split() for make in [*EVERYDAY, compact]),
    *((shape, make) for shape in (PARTITION, DECLUSTERED, CLUSTERED) for make in EVERYDAY),
    (striped("mirror:3"), convert("closed:3", 0)),
    (DECLUSTERED, convert("mirror:1", 0)),
    *((CLUSTERED, make) for make in (retire, retire_dead)),
    (DECLUSTERED, retire),
    *((shape, repair_in_parts) for shape in (PARTITION, DECLUSTERED)),
]


def assert_old_or_new(case, acknowledged):
    files = case.rig.files()
    assert files == case.after or (files == OLD and not acknowledged)


def tolerated_loss(case, shape, chance, harmed):
    """Return a largest set of further drives that the code survives, on top of those harmed."""
    rig, (spec, width, options) = case.rig, shape
    others = [drive for drive in rig.drives[:width] if drive not in harmed]
    chance.shuffle(others)
    if options or not case.tolerance:
        return [] if harmed else others[:1]
    code = codes.parse(spec)
    lost = []
    for drive in others:
        if code.survives(code.drives[rig.drives.index(each)] for each in [*harmed, *lost, drive]):
            lost.append(drive)
    return lost


def sample_of_calls(case, calls, seed):
    """Return a call from each of `SAMPLED_CALLS` equal parts of the operation, and then its end."""
    made, chance = [], random.Random(seed)
    for drive in case.rig.drives:
        drive.fault = lambda call, name: made.append(call)
    case.operation()
    for drive in case.rig.drives:
        drive.fault = None
    total = sum(calls is None or call in calls for call in made)
    parts = (int((part + chance.random()) * total / SAMPLED_CALLS) for part in range(SAMPLED_CALLS))
    return chain(parts, count(total))


def stop_at_every_call(shape, make, fault, sampled=False):
    case = make(filled(shape))
    rig, saved, chance = case.rig, case.rig.save(), random.Random(0)
    # A crash at a call that changes nothing leaves what a crash at the next change does.
    calls = CHANGING_CALLS if fault == "crash" else None
    rig.restore(saved)
    for at in sample_of_calls(case, calls, f"{shape} {make.__name__}") if sampled else count():
        rig.restore(saved)
        struck, acknowledged = rig.run(case.operation, fault, at, calls)
        if acknowledged or at % 3:  # Otherwise only the process died, and what it wrote stays in the cache.
            rig.power_cut(None if acknowledged or at % 3 == 1 else chance)
        rig.restart()
        assert_old_or_new(case, acknowledged)
        # Unlike `put`, `rm` goes on without a drive that fails, and warns. That drive is then a loss already.
        drives = rig.array.health().drives if make is rm and acknowledged else ()
        left_out = [rig.members()[drive.name] for drive in drives if drive.state == "stale"]
        with rig.unplugged(tolerated_loss(case, shape, chance, [*case.harmed, *left_out])):
            assert_old_or_new(case, acknowledged)
        if fault == "crash" and not case.harmed:
            assert rig.array.health().state == "healthy"
        if fault == "crash" and at % 4 == 0:
            rig.run(case.operation, "crash", chance.randrange(at + 1), CHANGING_CALLS)
            rig.power_cut(chance)
            rig.restart()
            assert_old_or_new(case, acknowledged)
        if acknowledged and fault != "crash":
            rig.array.scrub(repair=True)  # A drive that seemed to be away for a moment has missed the commit.
        case.operation()
        assert rig.files() == case.after
        health = rig.array.health()
        assert (health.state, health.next) == ("healthy", None)
        if not struck:
            rig.array.rebuild()  # Any writer clears what the power cut brought back.
            rig.assert_spotless()
            break
    return at


@pytest.mark.parametrize("fault", ["crash", "error"])
@pytest.mark.parametrize(("shape", "make"), cases(QUICK))
@pytest.mark.quick("^(?!open:2.*error).*(crash|(put|compact|rebuild|close)-error)")
def test_an_operation_stopped_at_a_sample_of_calls_loses_nothing_and_can_be_finished(shape, make, fault):
    assert stop_at_every_call(shape, make, fault, sampled=True) >= 15


@pytest.mark.parametrize("fault", ["crash", "error"])
@pytest.mark.parametrize(
    ("shape", "make"), cases([(striped("rs:2+1"), overwrite)]) + cases(QUICK + THOROUGH, pytest.mark.soak)
)
def test_an_operation_stopped_at_any_call_loses_nothing_and_can_be_finished(shape, make, fault):
    assert stop_at_every_call(shape, make, fault) >= 15


@sampled_and_in_full
@pytest.mark.parametrize(
    ("shape", "make"), cases([(DECLUSTERED, retire), (striped("mirror:1"), repair_in_parts)])
)
def test_a_live_drive_is_retired_and_a_scrub_in_parts_ends_whatever_call_crashes(shape, make, sampled):
    assert stop_at_every_call(shape, make, "crash", sampled) >= 15


def label_rounds(case):
    """Run the operation, and return the drives' objects before and after each round of new labels."""
    rig, rounds, before = case.rig, [], None

    def watch(call, name):
        nonlocal before
        if (call, name) == ("create", "label") and before is None:
            before = rig.save()
        elif call == "sync" and before is not None:
            rounds.append((before, rig.save()))
            before = None

    for drive in rig.drives:
        drive.fault = watch
    case.operation()
    for drive in rig.drives:
        drive.fault = None
    return rounds


@pytest.mark.parametrize(("shape", "make"), cases(QUICK) + cases(THOROUGH, pytest.mark.soak))
@pytest.mark.quick("^(?!open:2).*(put|rebuild|close|convert)")
def test_any_drive_may_be_the_only_one_whose_label_lands(shape, make):
    """Real drives are written at once, so their labels land in any order."""
    case = make(filled(shape))
    rig, tried = case.rig, 0
    for before, after in label_rounds(case):
        for first, objects in enumerate(after):
            if objects.get("label") != before[first].get("label"):
                rig.restore([*before[:first], objects, *before[first + 1 :]])
                assert_old_or_new(case, acknowledged=False)
                case.operation()
                assert rig.files() == case.after
                assert rig.array.health().state == "healthy"
                tried += 1
    assert tried >= 1


def test_a_full_drive_at_any_call_loses_nothing():
    assert stop_at_every_call(striped("mirror:1"), overwrite, "no-space") >= 15


@pytest.mark.parametrize("fault", ["torn", "lost", "misdirected"])
@pytest.mark.quick("misdirected")
def test_one_write_that_goes_wrong_silently_costs_no_file_and_is_healed(fault):
    rig = filled(striped("rs:2+1"))
    saved, found = rig.save(), 0
    for at in count():
        rig.restore(saved)
        struck, acknowledged = rig.run(lambda: rig.array.put("a", NEW), fault, at, {"write", "finish"})
        assert acknowledged
        assert rig.files() == OLD | {"a": NEW}
        found += bool(rig.array.scrub(repair=True).bad_blocks)
        assert rig.array.scrub().bad_blocks == {}
        assert rig.array.health().state == "healthy"
        if not struck:
            break
    assert found >= 10


def test_the_next_writer_clears_what_a_crashed_one_left():
    rig = filled(striped("rs:2+1"))
    saved = rig.save()
    for at in count():
        rig.restore(saved)
        struck, _ = rig.run(lambda: rig.array.put("a", NEW), "crash", at, CHANGING_CALLS)
        rig.array.put("empty", b"")
        rig.assert_spotless()
        if not struck:
            break
    assert at >= 30


@pytest.mark.parametrize(
    "callers", [["commit"], ["relabel", "delete"]], ids=["before the labels", "after the labels"]
)
def test_the_harness_catches_a_removed_sync(monkeypatch, callers):
    real = WriteQueue.sync

    def careless(writes, slots):
        real(writes, [] if sys._getframe(1).f_code.co_name in callers else slots)

    monkeypatch.setattr(WriteQueue, "sync", careless)
    with pytest.raises((AssertionError, entangle.StoreError)):
        stop_at_every_call(striped("mirror:1"), overwrite, "crash")


def test_the_harness_catches_a_skipped_checksum(monkeypatch):
    monkeypatch.setattr(blocks, "xxh3_64_digest", lambda data: mock.ANY)
    with pytest.raises(AssertionError):
        stop_at_every_call(striped("rs:2+2"), repair, "crash")


def test_a_failed_sync_is_not_tried_again():
    drives = [FaultyDrive(), FaultyDrive()]
    array = entangle.create(None, drives=drives)
    drives[1].calls.clear()
    drives[1].fault = lambda call, name: "error" if call == "sync" else None
    with pytest.raises(entangle.StoreError, match="cannot write to P1"):
        array.put("a", NEW)
    assert drives[1].calls["sync"] == 1
    assert list(array.ls()) == []
