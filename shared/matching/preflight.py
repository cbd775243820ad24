"""CORS preflights, which belong to the endpoint of the request that they ask about."""

from shared.matching.asked import Asked
from shared.matching.canonical import canonical_path
from shared.matching.groups import Member
from shared.matching.matcher import Site
from shared.paths import split_pin


def requested_method(asked: Asked) -> bytes | None:
    """None unless it is a preflight."""
    if asked.method != b"OPTIONS" or not asked.header(b"origin"):
        return None
    return next(filter(None, asked.header(b"access-control-request-method")), None)


def asked_about(site: Site, asked: Asked) -> list[Member]:
    """What that request would match, by key. The first that has `cors` answers."""
    method = requested_method(asked)
    if method is None:
        return []
    pin = split_pin(asked.path())
    group = site.find(canonical_path(pin[1] if pin else asked.path()), asked.with_method(method))
    return sorted(group.members, key=lambda member: member.key) if group else []
