"""Listings, uploads, and every way in which a request can fail."""

import errno
import random
import tempfile
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest

from entangle.drives.errors import error_kind
from entangle.drives.s3 import endpoint as s3_endpoint
from entangle.drives.s3.drive import S3Drive
from entangle.errors import reason
from tests.entangle.drives.servers import BUCKET, refusal

DATA = random.Random(3).randbytes(300_000)


@pytest.fixture
def drive(server, relay):
    """A drive behind the relay, holding `a`."""
    prefix = f"relayed-{random.SystemRandom().getrandbits(48):x}"
    S3Drive(server.address(prefix)).store("a", DATA)
    return S3Drive(server.address(prefix, via=relay))


@pytest.mark.soak
def test_a_listing_runs_on_past_one_page(server):
    drive = S3Drive(server.address())
    sizes = {f"{number:04}.seg": number % 7 for number in range(1005)}
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: drive.store(name, bytes(sizes[name])), sizes))
    assert drive.list() == sizes


def test_a_listing_has_direct_children_only(server):
    for key in ("t é+%/", "t é+%/a b+c", "t é+%/deep/x", "t é+%/deep/er/y", "t é+%2/other"):
        server.client.put_object(Bucket=BUCKET, Key=key, Body=b"" if key.endswith("/") else b"123")
    assert S3Drive(server.address("t é+%")).list() == {"a b+c": 3, "deep/": 0}


def test_prepare_makes_an_absent_bucket_whose_root_can_be_a_drive(server):
    drive = S3Drive(server.address("", bucket="made-on-demand"))
    for call in (drive.list, drive.lock, lambda: drive.store("a", b"1"), lambda: drive.load("a", 0, 1)):
        with pytest.raises(FileNotFoundError, match="no such bucket"):
            call()
    assert not drive.exists("a")
    drive.prepare()
    drive.store("a", b"1")
    assert drive.list() == {"a": 1}


def test_a_bucket_that_cannot_be_made_says_why(drive, relay):
    relay.faults = [refusal(404, "NoSuchBucket"), refusal(403, "AccessDenied")]
    with pytest.raises(PermissionError, match=r"bucket does not exist, and cannot be made.*AccessDenied"):
        drive.prepare()


def test_a_read_asks_for_its_range_alone_in_one_request(drive, relay):
    buffers = [memoryview(bytearray(10)), memoryview(bytearray(20))]
    assert drive.read("a", 100, buffers) == 30
    assert [(verb, headers["Range"]) for verb, headers in relay.requests] == [("GET", "bytes=100-129")]


def test_a_large_upload_stays_out_of_memory(server):
    drive, block = S3Drive(server.address()), bytes(8 << 20)
    drive.store("warm", b"")
    tracemalloc.start()
    try:
        upload = drive.create("a")
        for _ in range(3):
            upload.write([block])
        upload.finish()
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert drive.list()["a"] == 24 << 20
    assert peak_bytes < 4 << 20


def test_trouble_with_the_temporary_file_is_not_blamed_on_the_server(server, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(OSError, match=r"temporary file.*TMPDIR") as caught:
        S3Drive(server.address()).store("a", DATA)
    assert error_kind(caught.value) == "local"


def test_the_standard_settings_give_keys_and_endpoint(server, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", server.key_id)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", server.secret)
    S3Drive(f"s3://{BUCKET}/standard").store("a", b"1")
    assert S3Drive(f"s3://{BUCKET}/standard-too").list() == {}
    assert len(s3_endpoint._endpoints) == 1
    assert server.client.get_object(Bucket=BUCKET, Key="standard/a")["Body"].read() == b"1"


@pytest.mark.parametrize(
    ("option", "secret", "words"),
    [
        ("", None, "no keys"),
        ("&profile=unheard-of", None, "unheard-of"),
        ("", "made-up-and-wrong", "refuses access"),
    ],
)
def test_absent_or_wrong_keys_are_a_permission_error(server, monkeypatch, option, secret, words):
    if secret:
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", server.key_id)
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", secret)
    drive = S3Drive(f"s3://{BUCKET}/a?endpoint={server.url}{option}")
    for call in (drive.list, drive.lock, drive.prepare, lambda: drive.store("a", DATA)):
        with pytest.raises(PermissionError, match=words) as caught:
            call()
        assert "AWS_ACCESS_KEY_ID" in reason(caught.value)
        assert "made-up" not in str(caught.value)


@pytest.mark.parametrize(
    "fault", ["cut", "mute", refusal(500, "InternalError"), refusal(503, "SlowDown"), (502, b"")], ids=str
)
@pytest.mark.quick("cut|503")
def test_passing_trouble_is_ridden_out(drive, relay, fault):
    relay.faults = [fault] * 4
    assert drive.load("a", 5, len(DATA)) == DATA[5:]
    assert len(relay.requests) == 5


@pytest.mark.parametrize(
    ("fault", "attempts"), [("hang", 2), ("stall", 2), ("mute", 5), ((502, b"<html>Down</html>"), 5)], ids=str
)
@pytest.mark.quick("stall|502")
def test_a_dead_server_is_given_up_and_then_left_alone(drive, server, relay, monkeypatch, fault, attempts):
    monkeypatch.setattr(s3_endpoint, "TIMEOUT_SECONDS", 0.5)
    monkeypatch.setattr(s3_endpoint, "REST_SECONDS", 600)
    relay.usual_fault = fault
    for call in (lambda: drive.load("a", 0, len(DATA)), S3Drive(server.address(via=relay)).list):
        with pytest.raises(ConnectionError, match=relay.url):
            call()
    assert len(relay.requests) == attempts


def test_a_server_that_comes_back_is_used_again(drive, relay, monkeypatch):
    relay.faults = ["mute"] * 5
    with pytest.raises(ConnectionError):
        drive.list()
    later = s3_endpoint.time.monotonic() + 3600
    monkeypatch.setattr(s3_endpoint.time, "monotonic", lambda: later)
    assert drive.list() == {"a": len(DATA)}


@pytest.mark.parametrize(
    ("fault", "expected"), [("cut", "corrupt"), (refusal(500, "InternalError"), "unreachable")], ids=str
)
def test_one_unreadable_object_does_not_condemn_the_server(drive, relay, fault, expected):
    drive.store("label", b"12")
    relay.faults = [fault] * 5
    with pytest.raises(OSError) as caught:
        drive.load("a", 0, len(DATA))
    assert error_kind(caught.value) == expected
    assert drive.exists("a")


def test_a_full_server_has_no_space(drive, relay):
    relay.faults = [refusal(507, "XMinioStorageFull")]
    with pytest.raises(OSError) as caught:
        drive.store("b", DATA)
    assert (caught.value.errno, len(relay.requests)) == (errno.ENOSPC, 1)


def test_a_retried_create_knows_its_own_first_attempt(drive, relay):
    relay.faults = ["mute"]
    drive.store("b", DATA)
    assert [verb for verb, _ in relay.requests] == ["PUT", "PUT", "HEAD"]
    assert drive.load("b", 0, len(DATA)) == DATA


def test_a_retried_create_does_not_claim_an_equal_object_of_another_writer(drive, relay):
    relay.faults = ["mute"]
    with pytest.raises(FileExistsError):
        drive.store("a", DATA)


def test_a_server_that_ignores_ranges_gives_no_wrong_bytes(drive, relay):
    relay.usual_fault = (200, DATA)
    with pytest.raises(OSError, match="ranged reads"):
        drive.load("a", 5, 10)


@pytest.mark.parametrize(
    "page",
    [
        b"<html><body>Welcome!</body></html>",
        b"<R><IsTruncated>true</IsTruncated></R>",
        b"<R><IsTruncated>true</IsTruncated><NextContinuationToken>x</NextContinuationToken></R>",
    ],
)
def test_a_listing_that_makes_no_sense_is_an_error_and_not_an_empty_drive(drive, relay, page):
    relay.usual_fault = (200, page)
    with pytest.raises(OSError, match="does not answer as an S3 server"):
        drive.list()


def test_https_to_a_plain_server_suggests_http(server):
    with pytest.raises(ConnectionError, match="write http://"):
        S3Drive(server.address().replace("http://", "https://")).list()
