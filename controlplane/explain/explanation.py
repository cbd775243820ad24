"""From a question to its explanation, in the order of an exchange's phases."""

from collections.abc import Collection
from functools import partial

from controlplane.explain.guards import AccessRule, BoundExtension, access_rules, bound_extensions
from controlplane.explain.matches import Host, NearMiss
from controlplane.explain.question import Contents, Part, Question
from controlplane.explain.versions import Split, split_of
from shared.matching.asked import Asked
from shared.matching.canonical import canonical_path
from shared.matching.groups import Group, UnacceptableError, UnsupportedError
from shared.matching.spellings import TooAmbiguousError
from shared.paths import split_pin
from shared.resources import ENDPOINTS, ROUTES, Endpoint, Goal, Route
from shared.rewriting import ClimbingError, PathChange
from shared.schemas import service as objects
from shared.versions import Version, parse_version


class Match(Part, frozen=True):
    """Where the request goes. Several take turns."""

    v_host: str
    endpoint: Endpoint | None  # null for a route's own host
    service_id: str | None
    service_target: str | None  # if the endpoint changes it
    extensions: list[BoundExtension]
    split: Split | None


class Refusal(Part, frozen=True):
    """The edge's own answer."""

    status: int
    error: str
    allow: list[str] = []


class Explanation(Part, frozen=True, kw_only=True):
    host: str
    target: str  # as it is matched: without dot segments or a pin
    pin: str | None = None
    refusal: Refusal | None
    access: list[AccessRule] = []
    matches: list[Match] = []
    near_misses: list[NearMiss] = []


def explain(question: Question, contents: Contents, nodes: Collection[str]) -> Explanation:
    try:
        return _explain(question, contents, nodes)
    except (TooAmbiguousError, ClimbingError):
        refusal, target = Refusal(status=400, error="bad_request"), question.asked().target
        return Explanation(host=question.host, target=target.decode(), refusal=refusal)


def _explain(question: Question, contents: Contents, nodes: Collection[str]) -> Explanation:
    host, asked, pin = Host(contents, question.host), question.asked(), None
    if pinned := split_pin(asked.target):
        bare = question.asked(pinned[1])
        found = _matches(contents, nodes, host, bare, pinned[0])[0]
        routes = [_route(contents, match.service_id) for match in found]
        if found and all(route is None or route.allow_version_pin for route in routes):
            asked, pin = bare, pinned[0]
    matches, refusal = _matches(contents, nodes, host, asked, pin)
    group = host.find(asked)
    chosen = {match.endpoint.id for match in matches if match.endpoint}
    passed_over = [
        NearMiss(kind=ENDPOINTS.name, id=member.key, reason=_PASSED_OVER)
        for member in (group.members if group else ())
        if member.key not in chosen
    ]
    return Explanation(
        host=question.host,
        target=asked.target.decode(),
        pin=str(pin) if pin else None,
        refusal=refusal,
        access=access_rules(host.site, asked, group),
        matches=matches,
        near_misses=passed_over + host.near_misses(asked, group),
    )


_PASSED_OVER = "it fits, but its media types suit the request less, or it has no instance"


def _matches(
    contents: Contents, nodes: Collection[str], host: Host, asked: Asked, pin: Version | None
) -> tuple[list[Match], Refusal | None]:
    describe = partial(_match, contents, nodes, asked, pin)
    group: Group | None = host.find(asked)
    if group is None and host.site.route is None:
        methods = host.site.allowed_methods(canonical_path(asked.path()), asked)
        if methods:
            allow = [method.decode() for method in methods]
            return [], Refusal(status=405, error="method_not_allowed", allow=allow)
        return [], Refusal(status=404, error="no_route")
    if group is None:
        matches = [describe(None, host.site.route)]
    else:
        try:
            best = group.best(asked, lambda endpoint: _can_serve(describe(endpoint, None)))
        except UnsupportedError:
            return [], Refusal(status=415, error="unsupported_media_type")
        except UnacceptableError:
            return [], Refusal(status=406, error="not_acceptable")
        matches = [describe(member.value, None) for member in sorted(best, key=lambda m: m.key)]
    if all(match.endpoint and match.endpoint.goal() is Goal.NONE for match in matches):
        return matches, Refusal(status=501, error="no_target")
    is_served = any(map(_can_serve, matches))
    return matches, None if is_served else Refusal(status=503, error="no_instance")


def _match(
    contents: Contents,
    nodes: Collection[str],
    asked: Asked,
    pin: Version | None,
    endpoint: Endpoint | None,
    route: Route | None,
) -> Match:
    v_host = endpoint.v_host if endpoint else str(route and route.v_host)
    if endpoint and endpoint.goal() is Goal.SCHEMAS:
        route = _route(contents, objects.SERVICE) or objects.ROUTE
    route = route or _route(contents, endpoint.service_id if endpoint else None)
    only = set(map(parse_version, endpoint.versions if endpoint else ()))
    target = PathChange(endpoint).apply(asked.target)[0] if endpoint else asked.target
    return Match(
        service_target=target.decode() if route and target != asked.target else None,
        extensions=bound_extensions(contents, route.service_id, asked, target) if route else [],
        v_host=v_host,
        endpoint=endpoint,
        service_id=route.service_id if route else None,
        split=split_of(contents, route, asked, pin, only, nodes) if route else None,
    )


def _can_serve(match: Match) -> bool:
    return match.split is None or any(version.share for version in match.split.versions)


def _route(contents: Contents, service_id: str | None) -> Route | None:
    return contents.get(ROUTES.name, {}).get(service_id or "")
