import os

import pytest

from entangle.drives.s3 import endpoint as s3_endpoint
from tests.entangle.drives.servers import Relay, Server


@pytest.fixture(scope="session")
def credentials(tmp_path_factory):
    path = tmp_path_factory.mktemp("aws") / "credentials"
    path.touch()
    return path


def _isolate(patch, credentials):
    """Hide the developer's own AWS settings and proxies."""
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            patch.delenv(name)
    patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    patch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(credentials))
    patch.setenv("AWS_CONFIG_FILE", os.devnull)
    patch.setenv("BOTO_CONFIG", os.devnull)


@pytest.fixture(autouse=True)
def _aws_settings(monkeypatch, credentials):
    _isolate(monkeypatch, credentials)
    monkeypatch.setattr(s3_endpoint, "FIRST_PAUSE_SECONDS", 0.01)
    monkeypatch.setattr(s3_endpoint, "_endpoints", {})  # An endpoint remembers an outage.


def _running_server(tmp_path_factory, credentials):
    with pytest.MonkeyPatch.context() as patch:
        _isolate(patch, credentials)
        running = Server(tmp_path_factory.mktemp("minio"), credentials)
    yield running
    running.kill()


@pytest.fixture(scope="session")
def server(tmp_path_factory, credentials):
    yield from _running_server(tmp_path_factory, credentials)


@pytest.fixture(scope="session")
def second_server(tmp_path_factory, credentials):
    yield from _running_server(tmp_path_factory, credentials)


@pytest.fixture
def doomed_server(tmp_path_factory, credentials):
    yield from _running_server(tmp_path_factory, credentials)


@pytest.fixture
def relay(server):
    running = Relay(server)
    yield running
    running.end()
