"""Endpoints."""

from collections.abc import Iterator
from typing import Annotated

from msgspec import Meta

from shared.hosts import parse_vhost
from shared.matching.criteria import Conditions, Criteria
from shared.matching.media import parse_media_type
from shared.matching.templates import (
    Segment,
    Template,
    is_literal,
    parse_path_prefix,
    parse_template,
)
from shared.resources.fields import (
    HeaderName,
    HeaderValue,
    Method,
    Name,
    Seconds,
    ServiceId,
    VersionText,
    VHost,
    matching,
    means,
    parsed_by,
)
from shared.resources.kinds import Kind, Link, Resource
from shared.resources.rewrites import LABEL, Authority, HeaderEdits, PathRewrite, Redirect

MAX_CONDITIONS = 16
BELOW_PREFIX = "rest"  # the label for what follows a `pathPrefix`

_parse_query_key = matching(r".{1,256}", "is not a query key; use 1 to 256 characters")

PathPrefix = Annotated[str, parsed_by(parse_path_prefix, "/api")]
_MediaTypes = Annotated[
    tuple[Annotated[str, parsed_by(parse_media_type, "application/json")], ...], Meta(max_length=32)
]
_QueryKey = Annotated[str, parsed_by(_parse_query_key, "version")]
_FEW = Meta(max_length=MAX_CONDITIONS)


class Endpoint(Resource, frozen=True):
    """A rule from a request's host, path, method, headers and query to a service."""

    id: Name
    v_host: VHost = "*"
    template: Annotated[str, parsed_by(parse_template, "/users/{id}")] | None = None
    path_prefix: Annotated[PathPrefix | None, means("It, and everything below it.")] = None
    methods: Annotated[tuple[Method, ...], Meta(max_length=32), means("By default, any.")] = ()
    headers: Annotated[dict[HeaderName, HeaderValue], _FEW, means("Exact values.")] = {}
    query: Annotated[dict[_QueryKey, HeaderValue], _FEW, means("Exact, decoded values.")] = {}
    consumes: _MediaTypes = ()
    produces: _MediaTypes = ()
    priority: Annotated[int, Meta(ge=-(10**6), le=10**6), means("The higher wins a tie.")] = 0
    service_id: ServiceId | None = None
    versions: Annotated[
        tuple[VersionText, ...],
        Meta(max_length=1000),
        means("Only these serve it; by default, all."),
    ] = ()
    strip_prefix: Annotated[
        bool | PathPrefix, means("Leading literal segments to remove; `true` is all of them.")
    ] = False
    rewrite_path: Annotated[PathRewrite | None, means("A new path, from the labels.")] = None
    rewrite_host: Authority | None = None
    request_headers: HeaderEdits | None = None
    response_headers: HeaderEdits | None = None
    redirect: Redirect | None = None
    timeout_seconds: Annotated[Seconds | None, means("Replaces the route's.")] = None

    def contradictions(self) -> Iterator[tuple[str, str]]:
        if (self.template is None) == (self.path_prefix is None):
            yield "template", "give either template or pathPrefix"
            return
        if (self.service_id is None) == (self.redirect is None):
            yield "serviceId", "give either serviceId or redirect"
        if self.strip_prefix and self.rewrite_path:
            yield "stripPrefix", "rewritePath replaces the whole path; keep one of the two"
        stripped = self.stripped()
        if stripped != self.path_template().segments[: len(stripped)]:
            yield "stripPrefix", "the path does not begin with these segments; give its own start"
        if len({name.lower() for name in self.headers}) < len(self.headers):
            yield "headers", "a name appears twice, in different case; keep one"
        known = [BELOW_PREFIX] if self.path_prefix else self.path_template().names
        location = self.redirect.location if self.redirect else None
        for field, text in ("rewritePath", self.rewrite_path), ("redirect.location", location):
            for name in set(LABEL.findall(text or "")) - set(known):
                yield field, f"the path has no label {{{name}}}; it has {known or 'none'}"
        if location and "://" in location and LABEL.search(location.split("/")[2]):
            yield "redirect.location", "a label in the host would let a client choose it; remove it"

    def path_template(self) -> Template:
        if self.template is not None:
            return parse_template(self.template)
        return parse_path_prefix(self.path_prefix or "")

    def stripped(self) -> tuple[Segment, ...]:
        if isinstance(self.strip_prefix, str):
            return parse_path_prefix(self.strip_prefix).segments
        segments = self.path_template().segments if self.strip_prefix else ()
        return segments[: [*map(is_literal, segments), False].index(False)]

    def criteria(self) -> Criteria:
        template = self.path_template()
        query = {*template.query, *((k.encode(), v.encode()) for k, v in self.query.items())}
        query -= {(key, None) for key, value in query if value is not None}
        headers = [(name.lower().encode(), value.encode()) for name, value in self.headers.items()]
        return Criteria(
            parse_vhost(self.v_host),
            template,
            tuple(sorted({method.upper().encode() for method in self.methods})),
            Conditions(tuple(sorted(headers)), tuple(sorted(query)), self.priority),
            tuple(map(parse_media_type, self.consumes)),
            tuple(map(parse_media_type, self.produces)),
        )

    def needs(self) -> list[Link]:
        return [("serviceId", "routes", self.service_id)] if self.service_id else []


ENDPOINTS: Kind[Endpoint] = Kind("endpoints", Endpoint, "id", needs=Endpoint.needs)
