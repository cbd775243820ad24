"""Request paths: dot segments, version pins and the prefixes of the hop between routers.

Paths are bytes and are never decoded: what is not resolved here is forwarded as it came.
"""

import re
from collections.abc import Mapping

from shared.versions import Version, parse_version

MAX_PREFIX_LENGTH = 512

_DOT = (b".", b"%2e")
_DOT_DOT = (b"..", b".%2e", b"%2e.", b"%2e%2e")
_PIN = re.compile(rb"/_/([0-9]+)/([0-9]+)/([0-9][0-9A-Za-z.-]*)/_(?=[/?]|\Z)")
_PREFIX = re.compile(
    r"(?:/(?!(?:\.|%2[eE]){1,2}(?:/|\Z))(?:[A-Za-z0-9._~!$&'()*+,;=:@-]++|%[0-9A-Fa-f]{2})++)++"
)


def resolve_dot_segments(target: bytes) -> bytes:
    """Apply `.` and `..`, encoded or not, to a target's path (RFC 3986, 5.2.4 and 6.2.2.2)."""
    path, mark, query = target.partition(b"?")
    kept: list[bytes] = []
    ends_in_dots = False
    for segment in path.split(b"/")[1:]:
        spelling = segment.lower()
        ends_in_dots = spelling in _DOT or spelling in _DOT_DOT
        if not ends_in_dots:
            kept.append(segment)
        elif spelling in _DOT_DOT and kept:
            kept.pop()
    if ends_in_dots:
        kept.append(b"")
    return b"/" + b"/".join(kept) + mark + query


def split_pin(target: bytes) -> tuple[Version, bytes] | None:
    """Read `/_/1/0/2/_/rest` as version 1.0.2 and `/rest`."""
    match = _PIN.match(target)
    if match is None:
        return None
    try:
        version = parse_version(b".".join(match.groups()).decode())
    except ValueError:
        return None
    return version, strip_prefix(target, match.end())


def strip_prefix(target: bytes, length: int) -> bytes:
    rest = target[length:]
    return rest if rest.startswith(b"/") or rest == b"*" else b"/" + rest


def parse_prefix(text: str) -> bytes:
    """A key of `proxyRoutes`, without the trailing slash that it may have."""
    prefix = text.removesuffix("/")
    if len(prefix) > MAX_PREFIX_LENGTH:
        raise ValueError(f"is too long; a prefix has at most {MAX_PREFIX_LENGTH} characters")
    if not _PREFIX.fullmatch(prefix):
        raise ValueError(
            "is not a path prefix; write it like /shop/1/0/2, with no query and no empty or "
            "dot segment"
        )
    return prefix.encode()


def hop_prefix(service_id: str, proxy_routes: Mapping[str, str], version: Version) -> bytes:
    """What an edge puts before the path: the first that is listed, else the default."""
    listed = (prefix for prefix, text in proxy_routes.items() if parse_version(text) == version)
    first = next(listed, None)
    return default_prefix(service_id, version) if first is None else parse_prefix(first)


def default_prefix(service_id: str, version: Version) -> bytes:
    """The prefix of a version that `proxyRoutes` does not list."""
    return f"/{service_id}/{str(version).replace('.', '/', 2)}".encode()
