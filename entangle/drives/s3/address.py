"""The address of an S3 drive.

Addresses are saved in the array's folder, so they may hold no secret. One that is refused may hold one
anywhere, so no message here repeats any part of it.
"""

import re
from dataclasses import dataclass
from urllib.parse import unquote

from entangle.errors import BadArgument

_OPTIONS = ("endpoint", "profile", "region")
_BUCKET = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{1,253}[A-Za-z0-9]")
_ENDPOINT = re.compile(
    r"(?P<scheme>https?)://(?P<host>[a-z0-9][a-z0-9.-]*|\[[0-9a-f:.]+\])(:(?P<port>[0-9]{1,5}))?"
    r"(?P<path>[/][\w/.~-]*)?",
    re.ASCII | re.IGNORECASE,
)
_USUAL_PORTS = {"http": 80, "https": 443}
_NAMES = {"profile": re.compile(r"[\w.@+:/ -]{1,128}"), "region": re.compile(r"[A-Za-z0-9-]{1,63}")}
_MOST_PREFIX_BYTES = 960  # A key has at most 1,024 bytes, and the store's names need up to 64.
_KEYS_GO_ELSEWHERE = (
    "It is saved in the array's folder, so it must hold no keys: put them in ~/.aws/credentials, "
    "or in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
)


@dataclass(frozen=True)
class S3Address:
    """A place in a bucket, and how to reach it. None leaves a choice to the standard AWS settings."""

    bucket: str
    prefix: str
    """What every key starts with: empty, or ending in a slash."""
    endpoint: str | None = None
    profile: str | None = None
    region: str | None = None

    @property
    def server(self) -> str:
        """The endpoint's host and port, or else the settings that choose the endpoint."""
        if self.endpoint:
            return self.endpoint.split("/")[2]
        return " ".join(filter(None, ("S3", self.profile, self.region)))

    def __str__(self) -> str:
        location = f"s3://{self.bucket}/{self.prefix}".removesuffix("/")
        query = "&".join(f"{name}={value}" for name in _OPTIONS if (value := getattr(self, name)))
        return f"{location}?{query}" if query else location


def parse_address(text: str) -> S3Address:
    """Read `s3://bucket/prefix?option=value&...`. Spellings of one place give equal addresses."""
    location, _, query = text.partition("?")
    scheme, _, path = location.partition("://")
    bucket, _, prefix = path.partition("/")
    if "@" in bucket or (":" in bucket and "@" in text):
        raise BadArgument(f"an S3 address takes no user name or password. {_KEYS_GO_ELSEWHERE}")
    if scheme.lower() != "s3" or not _BUCKET.fullmatch(bucket):
        raise BadArgument(
            "an S3 address starts with s3:// and a bucket's name: 3 or more letters, digits, dots and "
            "hyphens. To name a server, write s3://bucket/prefix?endpoint=https://host:port"
        )
    return S3Address(bucket, _prefix(prefix), **_options(query))


def _prefix(text: str) -> str:
    parts = [part for part in text.split("/") if part]
    if not text.isprintable() or {".", ".."} & set(parts):
        raise BadArgument("an S3 prefix must be printable text, with no part that is '.' or '..'")
    if re.search(r"[&;#][\w-]+=", text):
        raise BadArgument("an S3 address has its options after a '?', as in s3://bucket/prefix?profile=NAME")
    prefix = "".join(f"{part}/" for part in parts)
    if len(prefix.encode()) > _MOST_PREFIX_BYTES:
        raise BadArgument(f"an S3 prefix may have at most {_MOST_PREFIX_BYTES} bytes")
    return prefix


def _options(query: str) -> dict[str, str]:
    options: dict[str, str] = {}
    for option in filter(None, query.split("&")):
        name, _, value = option.partition("=")
        name, value = name.lower(), unquote(value)
        if name not in _OPTIONS:
            raise BadArgument(
                f"an S3 address takes only the options endpoint, profile and region. {_KEYS_GO_ELSEWHERE}"
            )
        if name in options:
            raise BadArgument(f"an S3 address gives its {name} twice")
        if name != "endpoint" and not _NAMES[name].fullmatch(value):
            raise BadArgument(f"the {name} of an S3 address must be a plain name. Join options with '&'")
        options[name] = _endpoint(value) if name == "endpoint" else value
    return options


def _endpoint(url: str) -> str:
    if "@" in url:
        raise BadArgument(f"an S3 address takes no user name or password. {_KEYS_GO_ELSEWHERE}")
    match = _ENDPOINT.fullmatch(url)
    if match is None or not 0 < int(match["port"] or 1) < 65536:
        raise BadArgument(
            "the endpoint of an S3 address must look like https://host or http://host:9000. "
            "Join options with '&'"
        )
    scheme = match["scheme"].lower()
    port = int(match["port"] or _USUAL_PORTS[scheme])
    shown_port = "" if port == _USUAL_PORTS[scheme] else f":{port}"
    return f"{scheme}://{match['host'].lower()}{shown_port}{(match['path'] or '').rstrip('/')}"
