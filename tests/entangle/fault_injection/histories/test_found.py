"""Short histories that random ones found to fail, kept so that they are tried every time."""

import pytest

import entangle
from tests.entangle.fault_injection.faulty_array import content
from tests.entangle.fault_injection.histories.mishaps import BadCall, Outage
from tests.entangle.fault_injection.histories.shapes import KIB, Shape
from tests.entangle.fault_injection.test_histories import History


@pytest.fixture
def started(short_segments):
    history = History()

    def start(options, *sizes_bytes):
        history.create(shape=Shape(options, sizes_bytes))
        return history

    yield start
    history.teardown()  # It gives the real clock and randomness back.


def test_free_bytes_allows_for_the_recovery_that_a_put_begins_with(started):
    history = started({"code": "replica:3", "pool": 6, "placement": "clustered"}, 16 * KIB)
    history.put(
        name="dir/d", data=content(0, 192), mishap=Outage("offline", start=70, length=300, pick=30094)
    )
    for _ in range(30):  # The promise moves in whole stripes, so some of these sizes leave no slack.
        for drive in history.rig.drives:
            drive.inner.size_bytes -= 20
        history.what_free_bytes_promises_fits()


def test_a_full_drive_that_is_stale_and_holds_old_catalogs_can_catch_up(started):
    history = started({"code": "open:3"}, 16 * KIB)
    history.fill(name="a", share=1, mishap=None)
    history.rm(name="a", mishap=Outage("offline", start=0, length=10**6, pick=0))
    (stale,) = history.harmed
    stale.store(f"{1:016x}.run", bytes(stale.space()[1] - KIB))  # What interrupted commits left there.
    history.following_next_reaches_healthy()


def test_the_free_bytes_of_a_closed_array_fit_once_it_is_reopened(started):
    history = started({"code": "open:3", "layout": "partition", "drive_size": 192}, 64 * KIB)
    history.fill(name="a", share=1, mishap=None)
    history.grow(mishap=None)
    history.close_or_reopen(closed=True, mishap=None)
    assert (history.rig.known_health().code, history.rig.known_health().free_bytes) == ("closed:4", 192)
    history.what_free_bytes_promises_fits()


def test_a_conversion_allows_for_the_records_of_its_own_commits(started):
    history = started({"code": "closed:3"}, 16 * KIB, 24 * KIB, 15 * KIB, 32 * KIB, 18 * KIB)
    history.convert(spec="closed-triple:3", mishap=BadCall("error", 43))
    history.fill(name="a", share=1, mishap=Outage("read_only", start=97, length=1, pick=126))
    history.convert(spec="open:3", mishap=None)
    history.convert(spec="replica:3", mishap=BadCall("crash", 81))
    history.fill(name="a", share=1, mishap=None)
    history.fill(name="a", share=1.1, mishap=BadCall("crash", 13))
    history.convert(spec="xor:D1+D2,D2+D3", mishap=None)
    history.fill(name="dir/d", share=0.9, mishap=BadCall("error", 106))
    history.convert(spec="lrc:4+2+1", mishap=BadCall("crash", 111))
    history.fill(name="dir/c", share=1.1, mishap=Outage("offline", start=100, length=270, pick=951))
    history.fill(name="a", share=1, mishap=None)
    history.convert(spec="closed:3", mishap=None)
    history.following_next_reaches_healthy()


def test_the_free_bytes_of_a_closed_array_allow_for_the_catalog_that_reopening_adds(started):
    history = started({"code": "open:3", "layout": "partition", "drive_size": 192}, 32 * KIB)
    history.fill(name="a", share=1, mishap=None)
    history.grow(mishap=None)
    history.close_or_reopen(closed=True, mishap=None)
    promises = set()
    while free_bytes := history.rig.known_health().free_bytes:
        promises.add(free_bytes)
        history.what_free_bytes_promises_fits()
        for drive in history.rig.drives:
            drive.inner.size_bytes -= KIB
    assert len(promises) > 1


def test_a_put_knows_of_a_sleeping_drive_that_status_found_unwell(started):
    sizes_bytes = 16 * KIB, 24 * KIB, 15 * KIB, 32 * KIB, 18 * KIB
    history = started({"code": "open:3", "layout": "partition", "drive_size": 192}, *sizes_bytes)
    history.crowd_a_disk(pick=129, share=1)
    history.harm(how="truncate", pick=129)
    assert history.rig.known_health().free_bytes == 576
    history.what_free_bytes_promises_fits()
    with pytest.raises(entangle.StoreError, match="is degraded"):
        history.rig.array.put("a", b"a")
