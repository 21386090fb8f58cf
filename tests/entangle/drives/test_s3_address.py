import sys

import pytest

from entangle.drives import drive_at
from entangle.drives.s3 import endpoint as s3_endpoint
from entangle.errors import BadArgument


@pytest.mark.parametrize(
    ("given", "normal"),
    [
        ("s3://bucket", "s3://bucket"),
        ("S3://bucket/?", "s3://bucket"),
        ("s3://bucket//a///B c/", "s3://bucket/a/B c"),
        ("s3://bucket/year=2024/me@home", "s3://bucket/year=2024/me@home"),
        ("s3://bucket/a?region=eu-west-1&Profile=p&", "s3://bucket/a?profile=p&region=eu-west-1"),
        ("s3://bucket/a/?endpoint=HTTPS://S3.Example:443/", "s3://bucket/a?endpoint=https://s3.example"),
        ("s3://bucket?endpoint=http%3A%2F%2F%5B::1%5D%3A9000", "s3://bucket?endpoint=http://[::1]:9000"),
        ("s3://bucket?endpoint=http://host:443/S3/", "s3://bucket?endpoint=http://host:443/S3"),
    ],
)
def test_one_place_has_one_address_and_naming_it_makes_no_client(given, normal):
    assert drive_at(given).address == normal == drive_at(normal).address
    assert s3_endpoint._endpoints == {}


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("s3://id:HUSH@bucket/a", "no user name or password"),
        ("s3://id:HUSH/HUSH@bucket/a", "no user name or password"),
        ("s3://id:HUSH?HUSH@bucket/a", "no user name or password"),
        ("s3://HUSH@bucket/a", "no user name or password"),
        ("s3://bucket/a?endpoint=http://id:HUSH@host", "no user name or password"),
        ("s3://bucket/a?endpoint=http://id:HUSH%40host", "no user name or password"),
        ("s3://bucket/a?secret_key=HUSH", "only the options"),
        ("s3://bucket/a?HUSH", "only the options"),
        ("s3://bucket/a&secret_key=HUSH", r"after a '\?'"),
        ("s3://bucket/a?endpoint=http://host?token=HUSH", "must look like"),
        ("s3://bucket/a?profile=p?secret=HUSH", "plain name"),
        ("s3://bucket/a?endpoint=host:9000", "must look like"),
        ("s3://bucket/a?endpoint=http://host:99999", "must look like"),
        ("s3://bucket/a?endpoint=", "must look like"),
        ("s3://bucket/a?region=", "plain name"),
        ("s3://bucket/a?profile=p&profile=q", "twice"),
        ("s3://", "bucket's name"),
        ("s3://host:9000/bucket", "To name a server"),
        ("s3://bucket/a/../b", "no part that is"),
        ("s3://bucket/a\x1b[2J", "printable"),
        ("s3://bucket/\udcff", "printable"),
        pytest.param("s3://bucket/" + "é" * 500, "at most 960 bytes", id="long"),
    ],
    ids=ascii,
)
def test_a_bad_address_is_refused_without_being_repeated(address, cause):
    with pytest.raises(BadArgument, match=cause) as caught:
        drive_at(address)
    assert "hush" not in str(caught.value).lower()


def test_init_refuses_a_secret_and_leaves_nothing(cli, tmp_path):
    address = "s3://id:HUSH@bucket/a?endpoint=http://127.0.0.1:1"
    done = cli("init", tmp_path / "vault", "--drive", tmp_path / "a", "--drive", address, "--json")
    assert done.code == 2
    assert "HUSH" not in done.out + done.err
    assert list(tmp_path.iterdir()) == []


def test_without_boto3_the_message_names_the_extra(cli, tmp_path, monkeypatch):
    for name in ("drive", "lease", "objects", "endpoint"):  # These lead to boto3.
        monkeypatch.delitem(sys.modules, f"entangle.drives.s3.{name}", raising=False)
    monkeypatch.setitem(sys.modules, "boto3", None)
    address = "s3://bucket/a?endpoint=http://127.0.0.1:1"
    done = cli("init", tmp_path / "vault", "--drive", tmp_path / "a", "--drive", address)
    assert done.code == 1
    assert "need the s3 extra" in done.err
    assert "[s3]" in done.err
