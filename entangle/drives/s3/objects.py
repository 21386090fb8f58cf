"""The objects under one prefix: plain requests, each of them safe to repeat."""

import base64
import errno
import hashlib
import io
import os
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import IO, Any

from botocore.exceptions import IncompleteReadError

from entangle.drives.listing import Listing
from entangle.drives.s3.address import S3Address
from entangle.drives.s3.endpoint import Endpoint, endpoint_for
from entangle.drives.s3.errors import ConditionFailed, NoBucket, PastTheEnd, not_s3

_PIECE_BYTES = 1 << 20
_WRITE_ID = "entangle-write"

Condition = dict[str, str]
ALWAYS: Condition = {}


def if_still(etag: str | None) -> Condition:
    """Return the condition that an object has this ETag or, for None, that it is absent."""
    return {"IfNoneMatch": "*"} if etag is None else {"IfMatch": etag}


@dataclass(frozen=True)
class Version:
    """An object as it is now. Its age is by the server's own clock, in whole seconds, and 0 if unknown."""

    etag: str
    age_seconds: float
    notes: dict[str, str]


class Objects:
    """Names are relative to the address's prefix."""

    def __init__(self, address: S3Address) -> None:
        self._address = address

    @property
    def endpoint(self) -> Endpoint:
        """The server that holds them."""
        return endpoint_for(self._address.endpoint, self._address.profile, self._address.region)

    def _at(self, name: str) -> dict[str, str]:
        return {"Bucket": self._address.bucket, "Key": self._address.prefix + name}

    def _etag(self, answer: dict[str, Any]) -> str:
        if not answer.get("ETag"):
            raise not_s3(self.endpoint.name)
        return str(answer["ETag"])

    def version(self, name: str) -> Version | None:
        """Describe an object, or return None if it is absent."""
        try:
            answer = self.endpoint.call(lambda client: client.head_object(**self._at(name)))
        except FileNotFoundError:
            return None
        age_seconds = 0.0
        with suppress(KeyError, TypeError, ValueError):
            now = parsedate_to_datetime(answer["ResponseMetadata"]["HTTPHeaders"]["date"])
            age_seconds = (now - answer["LastModified"]).total_seconds()
        notes = {key.lower(): value for key, value in answer.get("Metadata", {}).items()}
        return Version(self._etag(answer), age_seconds, notes)

    def put(
        self, name: str, body: IO[bytes], condition: Condition, notes: dict[str, str] | None = None
    ) -> str:
        """Write an object in one request and return its ETag, or raise `ConditionFailed`."""
        write_id = os.urandom(16).hex()
        fields = {
            "ContentLength": body.seek(0, io.SEEK_END),
            "ContentMD5": _md5(body),  # Amazon requires a checksum in a bucket with Object Lock retention.
            "Metadata": {**(notes or {}), _WRITE_ID: write_id},
        }
        if "IfMatch" in condition and self.endpoint.wants_bare_etags:
            condition = {"IfMatch": condition["IfMatch"].strip('"')}
        attempts = 0

        def request(client: Any) -> Any:
            nonlocal attempts
            attempts += 1
            body.seek(0)
            return client.put_object(**self._at(name), Body=body, **fields, **condition)

        try:
            return self._etag(self.endpoint.call(request))
        except ConditionFailed:
            # An earlier attempt whose response was lost may have succeeded, and made this retry fail.
            if attempts > 1 and (found := self.version(name)) and found.notes.get(_WRITE_ID) == write_id:
                return found.etag
            raise
        except FileNotFoundError as error:
            if "IfMatch" in condition and not isinstance(error, NoBucket):
                raise ConditionFailed(errno.ESTALE, "another writer has deleted the object") from None
            raise

    def read(self, name: str, offset: int, buffers: Sequence[memoryview]) -> int:
        """Fill the buffers with one ranged request, and return the bytes read."""
        wanted_bytes = sum(map(len, buffers))
        last = offset + max(wanted_bytes, 1) - 1  # A range cannot be empty.

        def request(client: Any) -> int:
            answer = client.get_object(**self._at(name), Range=f"bytes={offset}-{last}")
            with closing(answer["Body"]) as body:
                sent_bytes = answer.get("ContentLength")
                if sent_bytes is None:
                    raise not_s3(self.endpoint.name)
                if sent_bytes and not answer.get("ContentRange", "bytes 0-").startswith(f"bytes {offset}-"):
                    raise OSError(errno.EPROTO, f"{self.endpoint.name} does not honour ranged reads")
                return _fill(buffers, body, min(sent_bytes, wanted_bytes))

        try:
            return self.endpoint.call(request)
        except PastTheEnd:
            return 0

    def _page(self, **fields: object) -> Any:
        place = {"Bucket": self._address.bucket, "Prefix": self._address.prefix, "Delimiter": "/"}
        return self.endpoint.call(lambda client: client.list_objects_v2(**place, **fields))

    def sizes(self) -> Listing:
        """Return the size of each direct child. All that is nested under `name/` shows as that one name."""
        sizes, start = Listing(), len(self._address.prefix)
        page, tokens = self._page(), set()
        while True:
            sizes.update((entry["Key"][start:], entry["Size"]) for entry in page.get("Contents", ()))
            sizes.update((entry["Prefix"][start:], 0) for entry in page.get("CommonPrefixes", ()))
            if page.get("IsTruncated") is False:
                break
            token = page.get("NextContinuationToken")
            if not token or token in tokens:  # A listing cut short would pass for lost objects.
                raise not_s3(self.endpoint.name)
            tokens.add(token)
            page = self._page(ContinuationToken=token)
        sizes.pop("", None)  # Consoles make such an object to stand for a folder.
        return sizes

    def delete(self, name: str) -> None:
        """Remove an object, if it is there."""
        with suppress(FileNotFoundError):
            self.endpoint.call(lambda client: client.delete_object(**self._at(name)))

    def make_bucket(self) -> None:
        """Create the bucket unless it is there. Looking first needs no rights beyond the prefix."""

        def request(client: Any) -> None:
            region = client.meta.region_name
            where = {"CreateBucketConfiguration": {"LocationConstraint": region}}
            client.create_bucket(
                Bucket=self._address.bucket, **({} if region in ("us-east-1", "aws-global") else where)
            )

        try:
            self._page(MaxKeys=1)
        except FileNotFoundError:
            try:
                self.endpoint.call(request)
            except FileExistsError:
                pass
            except OSError as error:
                why = error.strerror or error
                raise type(error)(
                    error.errno, f"the bucket does not exist, and cannot be made: {why}"
                ) from None


def _md5(body: IO[bytes]) -> str:
    digest = hashlib.md5(usedforsecurity=False)
    body.seek(0)
    while piece := body.read(_PIECE_BYTES):
        digest.update(piece)
    return base64.b64encode(digest.digest()).decode()


def _fill(buffers: Sequence[memoryview], body: Any, size_bytes: int) -> int:
    left_bytes = size_bytes
    for buffer in buffers:
        while buffer and left_bytes:
            piece = body.read(min(len(buffer), left_bytes, _PIECE_BYTES))
            if not piece:
                raise IncompleteReadError(actual_bytes=size_bytes - left_bytes, expected_bytes=size_bytes)
            buffer[: len(piece)] = piece
            buffer, left_bytes = buffer[len(piece) :], left_bytes - len(piece)
    return size_bytes
