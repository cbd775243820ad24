"""The resources of the catalog, and the registry of their kinds.

These structs are the API's bodies, its OpenAPI schemas and the log's contents at once. A field
keeps the spelling that its author gave it. Text with a grammar names its parser in
`Meta.extra["parse"]`; a parser's `ValueError` reads on from the offending value. A rule over a
whole value is in `Meta.extra["check"]`.
"""

import re
from collections.abc import Callable, Iterable
from typing import Annotated, Any, Generic, TypeVar

from msgspec import Meta, Struct, field

from shared.addresses import parse_address
from shared.hosts import parse_vhost
from shared.paths import parse_prefix
from shared.versions import Accuracy, VersionRange, parse_version

MAX_WEIGHT = 1_000_000
MAX_RATIOS = 64


def _matching(pattern: str, complaint: str) -> Callable[[str], str]:
    compiled = re.compile(pattern)

    def parse(text: str) -> str:
        if not compiled.fullmatch(text):
            raise ValueError(complaint)
        return text

    return parse


parse_service_id = _matching(
    r"[A-Za-z0-9][A-Za-z0-9._-]{0,127}",
    "is not a service id; use up to 128 letters, digits, '.', '_' and '-', "
    "starting with a letter or digit",
)
parse_name = _matching(
    r"[A-Za-z0-9][A-Za-z0-9._:@-]{0,399}",
    "is not a name; use up to 400 letters, digits, '.', '_', ':', '@' and '-', "
    "starting with a letter or digit",
)
_parse_target = _matching(
    r"/[!-\"$-~]{0,1023}", "is not a path; write it like /healthz, in at most 1,024 characters"
)
_parse_server_name = _matching(
    r"[A-Za-z0-9_-]{1,63}(?:\.[A-Za-z0-9_-]{1,63}){0,15}",
    "is not a server name; write it like shop.internal",
)


def _text(parse: Callable[[str], object], example: str) -> Meta:
    return Meta(examples=[example], extra={"parse": parse})


def _means(description: str) -> Meta:
    return Meta(description=description)


ServiceId = Annotated[str, _text(parse_service_id, "hello-world")]
Name = Annotated[str, _text(parse_name, "name-1")]
VersionText = Annotated[str, _text(parse_version, "1.0.1")]
VHost = Annotated[str, _text(parse_vhost, "hello-world.example.com")]
Prefix = Annotated[str, _text(parse_prefix, "/hello-world/1/0/1")]
AddressText = Annotated[str, _text(parse_address, "10.0.0.7:8080")]
Seconds = Annotated[float, Meta(gt=0, le=86_400)]


class Resource(Struct, frozen=True, kw_only=True, rename="camel", omit_defaults=True):
    """Unknown fields pass here, so that a router can read what a newer control plane wrote.

    The API refuses them on the way in.
    """


class HealthCheck(Resource, frozen=True):
    """A GET sent to each instance at an interval. Any 2xx or 3xx passes."""

    path: Annotated[str, _text(_parse_target, "/healthz")]
    interval_seconds: Annotated[float, Meta(ge=0.1, le=3600)] = 5.0
    timeout_seconds: Seconds = 2.0
    failures: Annotated[
        int, Meta(ge=1, le=100), _means("Failed checks in a row that take an instance out.")
    ] = 2


class UpstreamTls(Resource, frozen=True):
    """Instances speak TLS, and their certificates are verified."""

    server_name: Annotated[
        Annotated[str, _text(_parse_server_name, "shop.internal")] | None,
        _means("The name that certificates must carry; by default, each instance's own host."),
    ] = None


class Route(Resource, frozen=True):
    """A service's entry: where it is reached, its default version and its policy."""

    service_id: ServiceId
    default_version: Annotated[
        VersionText, _means("Without ratios, this version and later ones of its major serve.")
    ]
    v_host: Annotated[VHost | None, _means("An exact host, `*.example.com` or `*`.")] = None
    proxy_routes: Annotated[
        dict[Prefix, VersionText],
        Meta(max_length=1000),
        _means("The path prefix under which node routers serve each version."),
    ] = {}
    allow_version_pin: Annotated[
        bool, _means("Whether a client may name a version with `/_/1/0/2/_/`.")
    ] = True
    connect_timeout_seconds: Annotated[Seconds, _means("The wait for one connection.")] = 2.0
    timeout_seconds: Annotated[Seconds, _means("The wait for a response to begin.")] = 60.0
    stream_timeout_seconds: Annotated[
        Seconds, _means("The longest silence within a response body or a tunnel.")
    ] = 3600.0
    retries: Annotated[
        int,
        Meta(ge=0, le=10),
        _means("How often an idempotent request that may have arrived is sent again."),
    ] = 2
    max_in_flight: Annotated[
        Annotated[int, Meta(ge=1, le=1_000_000)] | None,
        _means("Requests that one edge worker has open for this service at once."),
    ] = None
    slow_start_seconds: Annotated[
        Seconds | None, _means("The time over which a new instance grows into its full share.")
    ] = None
    health_check: HealthCheck | None = None
    upstream_tls: UpstreamTls | None = None

    def __post_init__(self) -> None:
        parse_service_id(self.service_id)
        parse_version(self.default_version)
        for version in self.proxy_routes.values():
            parse_version(version)
        self.claims()

    def claims(self) -> list[tuple[str, str]]:
        """What no other route may have too, as (field, value)."""
        claims = [("proxyRoutes", parse_prefix(prefix).decode()) for prefix in self.proxy_routes]
        if self.v_host is not None:
            claims.append(("vHost", parse_vhost(self.v_host)))
        return claims

    def default_range(self) -> VersionRange:
        return VersionRange(parse_version(self.default_version), Accuracy.MAJOR)


class Ratio(Resource, frozen=True):
    """A weight for a range of a service's versions."""

    version: Annotated[VersionText, _means("The lowest version of the range.")]
    traffic_ratio: Annotated[int, Meta(ge=0, le=MAX_WEIGHT), _means("The range's weight.")]
    # A factory, because a plain default would be left out of answers.
    accuracy: Accuracy = field(default_factory=lambda: Accuracy.PATCH)
    exclude_versions: Annotated[tuple[VersionText, ...], Meta(max_length=1000)] = ()

    def __post_init__(self) -> None:
        self.range()

    def range(self) -> VersionRange:
        excluded = frozenset(map(parse_version, self.exclude_versions))
        return VersionRange(parse_version(self.version), self.accuracy, excluded)


def _check_ratios(ratios: tuple[Ratio, ...]) -> None:
    versions = [parse_version(ratio.version) for ratio in ratios]
    for position, version in enumerate(versions):
        if version in versions[:position]:
            raise ValueError(f"version {version} has two ratios; give each version one")
    if ratios and not any(ratio.traffic_ratio for ratio in ratios):
        raise ValueError("every trafficRatio is 0; give at least one version a weight")


Ratios = Annotated[tuple[Ratio, ...], Meta(max_length=MAX_RATIOS, extra={"check": _check_ratios})]


class Instance(Resource, frozen=True):
    """One running copy of a service."""

    id: Name
    service_id: ServiceId
    version: VersionText
    address: AddressText
    node: Annotated[
        Name | None, _means("The node whose router reaches it; without one, edges do.")
    ] = None
    ttl_seconds: Annotated[
        Annotated[int, Meta(ge=1, le=86_400)] | None,
        _means("It is removed unless it is put again within this time."),
    ] = None

    def __post_init__(self) -> None:
        parse_version(self.version)
        parse_address(self.address)


T = TypeVar("T")


def no_claims(_: object) -> Iterable[tuple[str, str]]:
    return ()


class Kind(Struct, Generic[T], frozen=True, eq=False):
    """One collection of the catalog. Kinds compare by identity."""

    name: str
    type: Any
    key: str | None  # the attribute that holds a resource's key, if it carries its own
    claims: Callable[[T], Iterable[tuple[str, str]]] = no_claims


ROUTES: Kind[Route] = Kind("routes", Route, "service_id", Route.claims)
RATIOS: Kind[Ratios] = Kind("ratios", Ratios, None)
INSTANCES: Kind[Instance] = Kind("instances", Instance, "id")

_ALL: tuple[Kind[Any], ...] = (ROUTES, RATIOS, INSTANCES)
KINDS = {kind.name: kind for kind in _ALL}
