"""Behaviours that S3 services are documented or reported to have, each imitated in front of a real server."""

import base64
import hashlib
import random
import resource
from contextlib import suppress

import pytest

import entangle
from entangle.drives.errors import error_kind
from entangle.drives.s3 import endpoint as s3_endpoint
from entangle.drives.s3.drive import S3Drive
from tests.entangle.drives.servers import BUCKET, refusal

DATA = random.Random(5).randbytes(200_000)


class Clock:
    """Stands in for the `time` module, so that pauses take no time."""

    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(s3_endpoint, "time", clock := Clock())
    return clock


@pytest.fixture
def drive(server, relay):
    drive = S3Drive(server.address(via=relay))
    drive.store("a", DATA)
    return drive


@pytest.fixture
def vault(tmp_path, server, relay):
    """An array that holds `a`, and cannot spare the drives behind the relay."""
    drives = [server.address(via=relay), server.address(via=relay), tmp_path / "disk"]
    entangle.create(tmp_path / "vault", "rs:2+1", drives=drives).put("a", DATA)
    return tmp_path / "vault"


def failure(call, *arguments):
    with pytest.raises(OSError) as caught:
        call(*arguments)
    return error_kind(caught.value), str(caught.value)


BUSY = [refusal(503, "SlowDown"), refusal(503, "ServiceUnavailable"), refusal(429, "TooManyRequests")]


@pytest.mark.parametrize("answer", [*BUSY, (503, b"")], ids=str)
def test_retries_outlast_twelve_seconds_of_throttling(drive, relay, clock, answer):
    relay.rule = lambda *request: answer if clock.now % 100 < 12 else None
    assert drive.load("a", 0, len(DATA)) == DATA
    clock.now = 100
    drive.store("b", DATA)
    assert 112 <= clock.now <= 116
    assert len(relay.requests) < 40


def test_throttling_without_end_is_waited_for_once(drive, relay, clock):
    relay.usual_fault = refusal(503, "SlowDown")
    for _ in range(3):
        found, said = failure(drive.load, "a", 0, 1)
        assert found == "unreachable" and "SlowDown" in said
    assert 30 <= clock.now <= 34


READ_FAULTS = {
    "stopped": ("mute", "unreachable", "out of reach"),
    "stopped behind a proxy": ((404, b"404 page not found"), "unreachable", "proxy"),
    "throttling": (refusal(503, "SlowDown"), "unreachable", "SlowDown"),
    "failing": (refusal(500, "InternalError"), "unreachable", "InternalError"),
    "archived": (refusal(403, "InvalidObjectState"), "unreachable", "archived"),
    "denied": (refusal(403, "AccessDenied"), "forbidden", "s3:GetObject"),
    "keys expired": (refusal(400, "ExpiredToken"), "forbidden", "AWS_ACCESS_KEY_ID"),
}


@pytest.mark.parametrize("behaviour", READ_FAULTS)
def test_a_failed_read_has_its_own_cause_and_the_servers_reason(drive, relay, clock, behaviour):
    relay.usual_fault, expected, words = READ_FAULTS[behaviour]
    found, said = failure(drive.load, "a", 0, 1)
    assert found == expected and words in said


def test_running_out_of_file_handles_is_not_blamed_on_the_server(drive, relay):
    drive._objects.endpoint._client.close()  # The next request needs a new socket.
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    # The standard streams take all three. With none, the relay's poll() in this process would fail too.
    resource.setrlimit(resource.RLIMIT_NOFILE, (3, limits[1]))
    try:
        found, said = failure(drive.load, "a", 0, 1)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert found == "local" and "open files" in said
    assert drive.exists("a")


@pytest.mark.parametrize("behaviour", READ_FAULTS)
@pytest.mark.quick("^stopped$|denied")
def test_a_server_that_fails_during_a_scrub_leaves_no_record_of_damage(cli, vault, relay, clock, behaviour):
    fault, _, words = READ_FAULTS[behaviour]
    relay.rule = lambda verb, path, *_: fault if verb == "GET" and path.endswith(".seg") else None
    scrubbed = cli("scrub", vault)
    assert scrubbed.code != 0
    assert words in scrubbed.out + scrubbed.err
    assert "entangle rm" not in scrubbed.out + scrubbed.err
    relay.rule, clock.now = None, clock.now + 3600
    status = cli("status", vault, "--json").json
    assert (status["state"], status["lost_files"]) == ("healthy", [])
    assert cli("cat", vault, "a").stdout == DATA


@pytest.mark.soak
def test_a_server_killed_during_a_scrub_has_lost_nothing_when_it_is_back(cli, tmp_path, doomed_server, clock):
    array = entangle.create(tmp_path / "vault", "rs:2+1", drives=[doomed_server.address() for _ in range(3)])
    for name in "abc":
        array.put(name, DATA)
    with suppress(entangle.StoreError):
        assert array.scrub(progress=lambda done, total: doomed_server.kill()).bad_blocks == {}
    assert cli("status", tmp_path / "vault").code != 0
    assert doomed_server.start()
    clock.now += 3600
    assert cli("status", tmp_path / "vault", "--json").json["state"] == "healthy"


def test_a_bucket_that_vanishes_during_a_scrub_leaves_no_record_of_damage(cli, vault, relay):
    def vanish_at_first_segment(verb, path, *_):
        if verb == "GET" and path.endswith(".seg"):
            relay.usual_fault = refusal(404, "NoSuchBucket")
        return relay.usual_fault

    relay.rule = vanish_at_first_segment
    assert cli("scrub", vault).code != 0
    relay.rule = relay.usual_fault = None
    assert cli("status", vault, "--json").json["state"] == "healthy"


def test_a_connection_that_breaks_off_every_answer_shows_no_damage(drive, relay):
    drive.store("label", b"12")
    relay.usual_fault = "cut"
    assert failure(drive.load, "a", 0, len(DATA))[0] == "unreachable"


def test_bit_rot_on_the_servers_own_disk_is_damage_and_is_repaired(tmp_path, server):
    array = entangle.create(
        tmp_path / "vault", "mirror:1", drives=[server.address("rots"), tmp_path / "disk"]
    )
    array.put("a", DATA * 2)
    (stored,) = (server.folder / "data" / BUCKET / "rots").glob("*.seg/*/part.1")
    stored.write_bytes(bytes(stored.stat().st_size))
    assert set(array.scrub(repair=True).bad_blocks) == {"D1"}
    assert (array.scrub().bad_blocks, array.health().state) == ({}, "healthy")


def test_absent_keys_are_named_and_no_rebuild_is_advised(cli, tmp_path, server, monkeypatch):
    drives = [tmp_path / "disk", server.address().partition("&")[0]]
    with monkeypatch.context() as patch:
        patch.setenv("AWS_PROFILE", server.profile)
        entangle.create(tmp_path / "vault", "mirror:1", drives=drives).put("a", DATA)
    s3_endpoint._endpoints.clear()
    done = cli("status", tmp_path / "vault")
    assert "AWS_ACCESS_KEY_ID" in done.out + done.err
    assert "entangle rebuild" not in done.out + done.err


def refuse_quoted_etags(verb, path, headers, body):
    return refusal(412, "PreconditionFailed") if '"' in headers.get("If-Match", "") else None


def test_a_server_that_wants_etags_without_quotes_works(cli, tmp_path, server, relay):
    relay.rule = refuse_quoted_etags
    drives = [server.address(via=relay) for _ in range(2)]
    entangle.create(tmp_path / "vault", "mirror:1", drives=drives).put("a", DATA)
    s3_endpoint._endpoints.clear()  # A new process finds a lease there already.
    array = entangle.open(tmp_path / "vault")
    array.put("b", b"more")
    assert (array.read("a"), array.read("b"), array.health().state) == (DATA, b"more", "healthy")


def test_etags_without_quotes_still_keep_a_second_writer_out(server, relay):
    relay.rule = refuse_quoted_etags
    first, second = S3Drive(address := server.address(via=relay)), S3Drive(address)
    first.store("label", b"1")
    lease = first.lock()
    assert second.lock() is None
    second.store("label", b"2", replace=True)
    assert "another writer has committed" in failure(first.store, "label", b"3", True)[1]
    lease.release()


@pytest.mark.parametrize("bare_answer", [refusal(412, "PreconditionFailed"), "ignored"])
def test_a_server_that_honours_neither_spelling_is_refused_for_that(drive, relay, bare_answer):
    def ignore_condition(status, headers, body):
        return 200, {"ETag": headers.get("ETag", '"1"')}, b""

    def rule(verb, path, headers, body):
        bare = ignore_condition if bare_answer == "ignored" else bare_answer
        return refuse_quoted_etags(verb, path, headers, body) or (bare if "If-Match" in headers else None)

    relay.rule = rule
    assert "does not honour conditional writes" in failure(drive.lock)[1]


def test_a_bucket_with_object_lock_retention_works(tmp_path, server, relay):
    def require_checksum(verb, path, headers, body):
        expected = base64.b64encode(hashlib.md5(body).digest()).decode()
        return (
            refusal(400, "InvalidRequest") if verb == "PUT" and headers["Content-MD5"] != expected else None
        )

    retention = {"DefaultRetention": {"Mode": "GOVERNANCE", "Days": 1}}
    server.client.create_bucket(Bucket="locked", ObjectLockEnabledForBucket=True)
    server.client.put_object_lock_configuration(
        Bucket="locked", ObjectLockConfiguration={"ObjectLockEnabled": "Enabled", "Rule": retention}
    )
    relay.rule = require_checksum
    drives = [server.address(bucket="locked", via=relay) for _ in range(2)]
    array = entangle.create(tmp_path / "vault", "mirror:1", drives=drives)
    array.put("a", b"old")
    array.put("a", DATA * 3)
    array.compact()
    assert (array.read("a"), array.scrub().bad_blocks) == (DATA * 3, {})
