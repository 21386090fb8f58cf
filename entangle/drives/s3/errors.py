"""What went wrong with an S3 request, as the `OSError` that the store expects of a drive.

A server that fails to deliver an object may do so later, so no failure here counts as corruption.
"""

import errno

from botocore import exceptions as boto
from botocore.parsers import ResponseParserError
from urllib3.exceptions import HTTPError

from entangle.drives.errors import error_kind
from entangle.text import plain

FAILURES = (boto.BotoCoreError, boto.ClientError, ResponseParserError, HTTPError)
"""What boto3 raises when a request fails."""

NO_CONDITIONAL_WRITES = (
    "does not honour conditional writes (If-Match and If-None-Match), without which two writers could "
    "corrupt the array. Use a server, or a newer version, that does"
)

_CUT_SHORT = (boto.IncompleteReadError, boto.ResponseStreamingError, HTTPError)
_NO_KEYS = (
    boto.CredentialRetrievalError,
    boto.NoCredentialsError,
    boto.PartialCredentialsError,
    boto.ProfileNotFound,
    boto.SSOError,
    boto.TokenRetrievalError,
)
_BAD_KEYS = {"ExpiredToken", "InvalidToken", "InvalidTokenId", "TokenRefreshRequired"}
_FULL = {"QuotaExceeded", "XMinioAdminBucketQuotaExceeded"}
_TRANSIENT_STATUSES = {408, 429, 500, 502, 503, 504}
_TRANSIENT_CODES = {
    "BadDigest",
    "ConditionalRequestConflict",
    "IncompleteBody",
    "OperationAborted",
    "RequestTimeout",
}
_KEYS_ADVICE = "Check the AWS profile, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
_RIGHTS_ADVICE = (
    "These keys need s3:ListBucket and s3:GetObject, and to write s3:PutObject and s3:DeleteObject"
)
_NOT_DELIVERED = errno.EREMOTE  # One object is out of reach, while the server may still deliver others.


class NoBucket(FileNotFoundError):
    """The bucket itself is absent."""


class ConditionFailed(OSError):
    """The object is not as a conditional write required."""


class BrokenOff(OSError):
    """A response was shorter than its Content-Length."""


class PastTheEnd(OSError):
    """A range starts at or after the end of its object."""


class NoAnswer(ConnectionError):
    """The server did not answer in time."""


class Throttled(ConnectionError):
    """The server asks for patience."""


def is_transient(failure: Exception, error: OSError) -> bool:
    """Return whether one of `FAILURES`, which became this error, is worth a retry."""
    if isinstance(failure, boto.ClientError):
        status, code = _status_and_code(failure)
        return error_kind(error) == "unreachable" and (
            status in _TRANSIENT_STATUSES or code in _TRANSIENT_CODES
        )
    return isinstance(error, ConnectionError | BrokenOff)


def as_os_error(failure: Exception, server: str) -> OSError:
    """Explain one of `FAILURES`. It is a `ConnectionError` only if the whole server seems out of reach."""
    if isinstance(failure, boto.ClientError):
        return _refusal(failure, server)
    if shortage := _local_shortage(failure):
        return shortage
    if isinstance(failure, _NO_KEYS):
        return PermissionError(errno.EACCES, f"no keys for {server}: {failure}. {_KEYS_ADVICE}")
    if isinstance(failure, boto.ConnectTimeoutError | boto.ReadTimeoutError):
        return NoAnswer(f"{server} does not answer in time")
    if isinstance(failure, _CUT_SHORT):
        return BrokenOff(_NOT_DELIVERED, f"{server} broke off its answer")
    if isinstance(failure, boto.SSLError):
        advice = "If it speaks plain HTTP, write http://. If it has a private authority, set AWS_CA_BUNDLE"
        return ConnectionError(f"no secure connection to {server}: {failure.kwargs.get('error')}. {advice}")
    if isinstance(failure, boto.ConnectionError | boto.HTTPClientError):
        # The original message may quote the request's headers, and so a session token.
        return ConnectionError(f"{server} is out of reach")
    if isinstance(failure, ResponseParserError):
        return not_s3(server)
    return OSError(errno.EINVAL, f"cannot use {server}: {plain(str(failure))}")


def _local_shortage(failure: BaseException | None) -> OSError | None:
    """Find out whether this machine lacked file handles or memory, which boto3 blames on the connection."""
    while failure is not None:
        if isinstance(failure, OSError) and error_kind(failure) == "local":
            return OSError(failure.errno, failure.strerror)
        failure = failure.__context__
    return None


def not_s3(server: str) -> OSError:
    """Return the error for a response that is not valid S3."""
    return OSError(errno.EPROTO, f"{server} does not answer as an S3 server does. Check the endpoint")


def _status_and_code(failure: boto.ClientError) -> tuple[int, str]:
    status = failure.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    return status, failure.response.get("Error", {}).get("Code") or str(status)


def _refusal(failure: boto.ClientError, server: str) -> OSError:
    status, code = _status_and_code(failure)
    message = failure.response.get("Error", {}).get("Message") or "no reason given"
    said = plain(f"{code}: {message}"[:300]).rstrip(".")
    if code == "NoSuchBucket":
        return NoBucket(errno.ENOENT, f"{server} has no such bucket")
    if code == "404" and failure.operation_name != "HeadObject":  # Only an answer to HEAD has no body.
        return ConnectionError(f"{server} answers 404, as a proxy does whose S3 server is stopped")
    if status == 404:
        return FileNotFoundError(errno.ENOENT, f"{server} has no such object")
    if status == 412:
        return ConditionFailed(errno.ESTALE, "another writer has changed the object")
    if status == 416:
        return PastTheEnd(errno.EINVAL, "the range is past the end of the object")
    if code == "BucketAlreadyOwnedByYou":
        return FileExistsError(errno.EEXIST, "the bucket exists")
    if code == "RequestTimeTooSkewed":
        return PermissionError(errno.EACCES, f"this machine's clock is too far from {server}'s")
    if code == "InvalidObjectState":
        advice = "Restore the drive's objects, and exempt them from the lifecycle rule"
        return OSError(_NOT_DELIVERED, f"{server} has archived an object ({said}). {advice}")
    if status in (401, 403) or code in _BAD_KEYS:
        advice = _RIGHTS_ADVICE if code == "AccessDenied" else _KEYS_ADVICE
        return PermissionError(errno.EACCES, f"{server} refuses access ({said}). {advice}")
    if status == 507 or code in _FULL:
        return OSError(errno.ENOSPC, f"{server} has no space left ({said})")
    if status == 501 and failure.operation_name == "PutObject":
        return OSError(errno.ENOTSUP, f"{server} {NO_CONDITIONAL_WRITES}")
    # MinIO answers SlowDownRead for an object that too few of its disks hold. Waiting seldom helps.
    if status in (429, 503) and code != "SlowDownRead":
        return Throttled(f"{server} is busy or out of service ({said})")
    if status in (502, 504):
        return ConnectionError(f"{server} is out of service ({said})")
    return OSError(_NOT_DELIVERED, f"{server} answers {said}")
