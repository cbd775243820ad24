"""The parts of a route that say how its traffic is treated."""

from collections.abc import Iterator
from typing import Annotated

from msgspec import Meta

from shared.resources.fields import (
    HeaderName,
    HeaderValue,
    Method,
    Seconds,
    VersionText,
    VHost,
    matching,
    means,
    parsed_by,
)
from shared.resources.kinds import Resource
from shared.versions import Accuracy, VersionRange, parse_version

_parse_target = matching(
    r"/[!-\"$-~]{0,1023}", "is not a path; write it like /healthz, in at most 1,024 characters"
)
_parse_server_name = matching(
    r"[A-Za-z0-9_-]{1,63}(?:\.[A-Za-z0-9_-]{1,63}){0,15}",
    "is not a server name; write it like shop.internal",
)


class HealthCheck(Resource, frozen=True):
    """A GET sent to each instance at an interval. Any 2xx or 3xx passes."""

    path: Annotated[str, parsed_by(_parse_target, "/healthz")]
    interval_seconds: Annotated[float, Meta(ge=0.1, le=3600)] = 5.0
    timeout_seconds: Seconds = 2.0
    failures: Annotated[
        int, Meta(ge=1, le=100), means("Failed checks in a row that take an instance out.")
    ] = 2


class UpstreamTls(Resource, frozen=True):
    """Instances speak TLS, and their certificates are verified."""

    server_name: Annotated[
        Annotated[str, parsed_by(_parse_server_name, "shop.internal")] | None,
        means("The name that certificates must carry; by default, each instance's own host."),
    ] = None


_parse_key = matching(r"[!#$%&'*+.^_`|~0-9A-Za-z-]{1,128}", "is not a name; write it like beta")
_Key = Annotated[str, parsed_by(_parse_key, "beta")]


def _one_of(**fields: object) -> Iterator[tuple[str, str]]:
    if sum(value is not None for value in fields.values()) != 1:
        yield "", f"give exactly one of {', '.join(fields)}"


class VersionRule(Resource, frozen=True):
    """Requests with this value in a header, cookie or query parameter go to this version."""

    value: HeaderValue
    version: VersionText
    header: HeaderName | None = None
    cookie: _Key | None = None
    query: _Key | None = None
    accuracy: Accuracy = Accuracy.PATCH

    def __post_init__(self) -> None:
        self.range()

    def contradictions(self) -> Iterator[tuple[str, str]]:
        return _one_of(header=self.header, cookie=self.cookie, query=self.query)

    def range(self) -> VersionRange:
        return VersionRange(parse_version(self.version), self.accuracy)


class Sticky(Resource, frozen=True):
    """Requests with one value of this header or cookie get one version."""

    header: HeaderName | None = None
    cookie: Annotated[_Key | None, means("A client without it is given one.")] = None

    def contradictions(self) -> Iterator[tuple[str, str]]:
        return _one_of(header=self.header, cookie=self.cookie)


class Mirror(Resource, frozen=True):
    """Copies of requests go to this version, and its replies are dropped."""

    version: VersionText
    percent: Annotated[float, Meta(ge=0, le=100)] = 100.0
    methods: Annotated[tuple[Method, ...], Meta(max_length=32)] = ("GET", "HEAD", "OPTIONS")

    def __post_init__(self) -> None:
        parse_version(self.version)


class RateLimit(Resource, frozen=True):
    """A limit for each client, in each edge worker."""

    requests_per_second: Annotated[float, Meta(ge=0.001, le=1_000_000)]
    burst: Annotated[
        Annotated[int, Meta(ge=1, le=1_000_000)] | None,
        means("Requests that a rested client may send at once; by default, one second's."),
    ] = None
    header: Annotated[
        HeaderName | None, means("What tells clients apart; without it, their address.")
    ] = None


class OpenApi(Resource, frozen=True):
    """Where instances publish their OpenAPI document, from which endpoints are derived."""

    path: Annotated[str, parsed_by(_parse_target, "/spec")]
    v_host: Annotated[VHost, means("The host of the derived endpoints, `/spec` and `/docs`.")]
    refresh_seconds: Annotated[float, Meta(ge=1, le=86_400)] = 60.0
