"""The endpoint that answers a CORS preflight."""

from router.routing.visit import Target
from shared.matching.asked import Asked
from shared.matching.matcher import Site
from shared.matching.preflight import asked_about


def target_of_preflight(site: Site, asked: Asked) -> Target | None:
    """None leaves it to be matched like any request."""
    targets: list[Target] = [member.value for member in asked_about(site, asked)]
    return next((target for target in targets if target.endpoint.cors), None)
