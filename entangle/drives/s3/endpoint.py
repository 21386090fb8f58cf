"""The connection to one S3 server: a shared client, bounded retries, and fast failure while it is down."""

import copy
import errno
import os
import random
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import boto3
import botocore.loaders
import botocore.session
from botocore.config import Config
from botocore.exceptions import NoCredentialsError

from entangle.drives.s3.errors import FAILURES, NoAnswer, Throttled, as_os_error, is_transient

Result = TypeVar("Result")

TIMEOUT_SECONDS = 15.0
FIRST_PAUSE_SECONDS = 0.1
REST_SECONDS = 5.0
THROTTLE_SECONDS = 30.0
_LONGEST_PAUSE_SECONDS = 4.0
_MOST_ATTEMPTS = 5
_MOST_TIMEOUTS = 2
_MOST_CONNECTIONS = 64
_SMALL_BODY_BYTES = 64 << 10

_jitter = random.SystemRandom()
_api_models = botocore.loaders.create_loader()  # Parsing them is most of the cost of a client.


def _drop_expect_header(request: Any, **_: object) -> None:
    """Skip `Expect: 100-continue` on small bodies: it costs a round trip; servers differ on empty ones."""
    if int(request.headers.get("Content-Length", 0)) <= _SMALL_BODY_BYTES:
        del request.headers["Expect"]


class Endpoint:
    """Makes requests for all the drives that share a server and keys."""

    def __init__(self, url: str | None, profile: str | None, region: str | None) -> None:
        self.name = url or "the S3 server"
        self.honours_conditions = False
        """Whether it has been seen to refuse conditional writes that it should."""
        self.wants_bare_etags = False
        """Whether it refuses a true `If-Match` unless the ETag's quotes are left out."""
        self._url, self._profile, self._region = url, profile, region
        self._client: Any = None
        self._connecting = threading.Lock()
        self._outage: tuple[float, OSError] | None = None

    def call(self, request: Callable[[Any], Result]) -> Result:
        """Run `request` on the boto3 client, retrying transient errors. It must be idempotent.

        The retries are ours, since boto3's do not cover a body that breaks off while it is read.
        """
        started, pause_seconds = time.monotonic(), FIRST_PAUSE_SECONDS
        failures = timeouts = 0
        while True:
            outage = self._outage
            if outage is not None and time.monotonic() < outage[0]:
                raise copy.copy(outage[1])
            try:
                return request(self._connect())
            except FAILURES as failure:
                error = as_os_error(failure, self.name)
                if not is_transient(failure, error):
                    break
            if isinstance(error, Throttled):
                if time.monotonic() - started >= THROTTLE_SECONDS:
                    break
            else:
                failures, timeouts = failures + 1, timeouts + isinstance(error, NoAnswer)
                if failures >= _MOST_ATTEMPTS or timeouts >= _MOST_TIMEOUTS:
                    break
            time.sleep(pause_seconds * _jitter.uniform(0.5, 1))
            pause_seconds = min(2 * pause_seconds, _LONGEST_PAUSE_SECONDS)
        if isinstance(error, ConnectionError) or self._client is None:
            # Cache the failure longer the longer it took to detect, so that time-outs never dominate.
            now = time.monotonic()
            self._outage = now + max(REST_SECONDS, 2 * (now - started)), copy.copy(error)
        raise error

    def _connect(self) -> Any:
        with self._connecting:
            if self._client is None:
                try:
                    self._client = self._new_client()
                except FAILURES:
                    raise
                except ValueError as error:
                    raise OSError(errno.EINVAL, f"the AWS settings are not valid: {error}") from None
            return self._client

    def _new_client(self) -> Any:
        core = botocore.session.get_session()
        core.register_component("data_loader", _api_models)
        session = boto3.session.Session(
            botocore_session=core, profile_name=self._profile, region_name=self._region
        )
        if session.get_credentials() is None:
            raise NoCredentialsError
        config = Config(
            connect_timeout=TIMEOUT_SECONDS,
            read_timeout=TIMEOUT_SECONDS,
            retries={"mode": "standard", "total_max_attempts": 1},
            max_pool_connections=_MOST_CONNECTIONS,
            # Many servers lack the newer checksums. Every upload carries Content-MD5 instead.
            request_checksum_calculation="when_required",
            response_checksum_validation="when_required",
        )
        client = session.client("s3", endpoint_url=self._url, config=config)
        client.meta.events.register("before-sign.s3.PutObject", _drop_expect_header)
        scheme, _, rest = client.meta.endpoint_url.partition("://")
        self.name = f"{scheme}://{rest.rpartition('@')[2]}"
        return client


_endpoints: dict[tuple[int, str | None, str | None, str | None], Endpoint] = {}


def endpoint_for(url: str | None, profile: str | None, region: str | None) -> Endpoint:
    """Return this process's one endpoint with these settings. A forked child must not share sockets."""
    key = os.getpid(), url, profile, region
    return _endpoints.get(key) or _endpoints.setdefault(key, Endpoint(url, profile, region))
