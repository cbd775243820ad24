"""CORS preflights, which belong to the endpoint of the request that they ask about."""

from router.routing.visit import Target
from shared.matching.asked import Asked
from shared.matching.canonical import canonical_path
from shared.matching.matcher import Site
from shared.paths import split_pin


def requested_method(asked: Asked) -> bytes | None:
    """None unless it is a preflight."""
    if asked.method != b"OPTIONS" or not asked.header(b"origin"):
        return None
    return next(filter(None, asked.header(b"access-control-request-method")), None)


def target_of_preflight(site: Site, asked: Asked) -> Target | None:
    """None leaves it to be matched like any request."""
    method = requested_method(asked)
    if method is None:
        return None
    pin = split_pin(asked.path())
    group = site.find(canonical_path(pin[1] if pin else asked.path()), asked.with_method(method))
    targets: list[Target] = [member.value for member in group.members] if group else []
    with_cors = [target for target in targets if target.endpoint.cors]
    return min(with_cors, key=lambda target: target.endpoint.id, default=None)
