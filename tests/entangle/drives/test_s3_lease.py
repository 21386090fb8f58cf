import os
import time

import pytest

from entangle.drives.s3 import lease as s3_lease
from entangle.drives.s3.drive import S3Drive
from tests.entangle.drives.servers import refusal


@pytest.fixture
def pair(server, relay):
    """One drive as two machines see it, the first through the relay."""
    prefix = os.urandom(6).hex()
    return S3Drive(server.address(prefix, via=relay)), S3Drive(server.address(prefix))


def take_over(drive):
    """Take a lease as if its time had passed, while its holder believes that none has."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(s3_lease.Leasing, "_has_run_out", lambda self, found: True)
        return drive.lock()


def dated(date):
    return lambda status, headers, body: (status, {**headers, "Date": date}, body)


@pytest.mark.soak
def test_a_lease_outlives_its_term_while_its_holder_runs(pair, relay, monkeypatch):
    monkeypatch.setattr(s3_lease, "LEASE_SECONDS", 2.0)
    holder, rival = pair
    lock = holder.lock()
    relay.requests.clear()
    deadline = time.monotonic() + 60
    while len(relay.requests) < 7:
        assert rival.lock() is None
        assert time.monotonic() < deadline
        time.sleep(0.2)
    lock.release()


def test_a_lease_is_taken_over_at_first_sight_if_the_server_says_that_it_is_old(pair, relay):
    rival, holder = pair
    old = holder.lock()
    assert rival.lock() is None
    relay.faults = [dated("Fri, 01 Jan 2100 00:00:00 GMT")]
    new = S3Drive(rival.address).lock()
    assert new.taken_over
    with pytest.raises(OSError, match="taken the lease over"):
        old.check()
    old.release()
    assert holder.lock() is None
    new.release()


@pytest.mark.parametrize("date", ["Sat, 01 Jan 2000 00:00:00 GMT", "nonsense"])
def test_without_the_servers_time_a_lease_is_watched_for_a_term(pair, relay, monkeypatch, date):
    rival, holder = pair
    old = holder.lock()
    relay.usual_fault = dated(date)
    assert rival.lock() is None
    real = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: real() + s3_lease.LEASE_SECONDS)
    new = rival.lock()
    assert new.taken_over
    old.release()
    new.release()


def test_a_machine_whose_clock_is_ahead_takes_nothing_over(pair, monkeypatch):
    holder, rival = pair
    lock, real = holder.lock(), time.time
    monkeypatch.setattr(time, "time", lambda: real() + 600)
    assert rival.lock() is None
    lock.release()


@pytest.mark.parametrize("had_label", [False, True])
def test_the_successors_label_fences_off_a_holder_that_has_noticed_nothing(pair, had_label):
    holder, rival = pair
    holder.store("kept", b"1")
    if had_label:
        holder.store("label", b"first")
    old, new = holder.lock(), take_over(rival)
    rival.store("label", b"successor", replace=True)
    with pytest.raises(OSError, match="another writer"):
        holder.store("label", b"late", replace=True)
    with pytest.raises(OSError, match="taken the lease over"):
        holder.delete("kept")
    assert (rival.load("label", 0, 99), rival.exists("kept")) == (b"successor", True)
    old.release()
    new.release()


def test_a_label_that_slips_in_before_the_fence_is_not_overwritten(pair):
    holder, rival = pair
    old, new = holder.lock(), take_over(rival)
    holder.store("label", b"acknowledged", replace=True)
    with pytest.raises(OSError, match="another writer"):
        rival.store("label", b"successor", replace=True)
    assert rival.load("label", 0, 99) == b"acknowledged"
    old.release()
    new.release()


def test_a_holder_whose_machine_slept_asks_before_it_deletes(pair, monkeypatch):
    holder, rival = pair
    holder.store("kept", b"1")
    old, new, real = holder.lock(), take_over(rival), time.time
    monkeypatch.setattr(time, "time", lambda: real() + s3_lease.LEASE_SECONDS)
    with pytest.raises(OSError, match="taken the lease over"):
        holder.delete("kept")
    assert rival.exists("kept")
    old.release()
    new.release()


def test_a_takeover_is_passed_on_until_somebody_changes_the_label(pair):
    holder, rival = pair
    holder.store("label", b"first")
    old = holder.lock()
    take_over(rival).release()
    seen = []
    for label in (b"first", b"fence", b"next"):
        lock = rival.lock()
        seen.append(lock.taken_over)
        rival.store("label", label, replace=True)
        lock.release()
    assert seen == [True, True, False]
    old.release()


def test_lost_answers_lose_neither_the_lease_nor_the_label(pair, relay):
    holder, rival = pair
    relay.faults = [None, "mute"]
    lock = holder.lock()
    for label in (b"1", b"2"):
        relay.faults = ["mute"]
        holder.store("label", label, replace=True)
    relay.faults = ["mute", *[refusal(500, "InternalError")] * 4]
    with pytest.raises(OSError, match="InternalError"):
        lock.check()
    lock.check()
    lock.release()
    next_lock = rival.lock()
    assert (next_lock.taken_over, rival.load("label", 0, 9)) == (False, b"2")
    next_lock.release()


def test_release_does_not_raise_when_the_server_is_gone(pair, relay):
    holder, rival = pair
    lock = holder.lock()
    relay.usual_fault = "mute"
    with pytest.raises(ConnectionError):
        lock.check()
    lock.release()
    assert rival.lock() is None


def obliging(status, headers, body):
    return (200, {"ETag": '"1"'}, b"") if status == 412 else (status, headers, body)


@pytest.mark.parametrize(
    "faults",
    [[*[None] * 3, obliging], [*[None] * 4, obliging], [None, refusal(501, "NotImplemented")]],
    ids=["ignores If-None-Match", "ignores If-Match", "says so"],
)
def test_a_server_without_conditional_writes_is_refused(pair, relay, faults):
    relay.faults = list(faults)
    with pytest.raises(OSError, match="does not honour conditional writes"):
        pair[0].lock()
