"""A pipe does not tell that its producer died, so what a shorter one replaces stays in a snapshot."""

import io
import os
import socket

import pytest

import entangle
from tests.entangle.end_to_end.vault import write

GOOD = b"a whole dump"


@pytest.fixture
def array():
    array = entangle.create("vault", "mirror:1")
    array.put("dump", GOOD)
    return array


def put_through(array, data, channel=os.pipe):
    reading, writing = channel()
    os.write(writing, data)
    os.close(writing)
    with open(reading, "rb") as stream:
        array.put("dump", stream)


@pytest.mark.parametrize("channel", [os.pipe, lambda: [end.detach() for end in socket.socketpair()]])
def test_what_a_shorter_pipe_replaces_outlives_compact(array, caplog, channel):
    put_through(array, GOOD[:5], channel)
    array.compact()
    (kept,) = array.snapshots()
    assert (array.read("dump"), array.at("before put").read("dump")) == (GOOD[:5], GOOD)
    assert (kept.files, kept.data_bytes) == (1, len(GOOD))
    assert caplog.messages == [f"dump is shorter than before, so snapshot {kept.id} keeps its last version"]


def test_no_snapshot_is_taken_where_none_is_needed(array):
    put_through(array, GOOD.upper())
    array.put("dump", io.BytesIO(GOOD[:9]))
    array.put_from_command("dump", "printf shorter")
    taken = array.snapshot()
    put_through(array, GOOD[:3])
    assert array.snapshots() == [taken]


def test_these_snapshots_and_those_of_sync_do_not_displace_each_other(array):
    whole = array.sync(write("s", {"a": b"1"})).snapshot
    for size in 20, 5:
        put_through(array, bytes(size))
    unasked = array.snapshots()[-1].id
    assert array.forget(keep_last=1).kept == (whole, unasked)
    whole = array.sync("s").snapshot
    assert array.forget(keep_daily=1).kept == (unasked, whole)
