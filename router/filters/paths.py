"""An endpoint's `stripPrefix` and `rewritePath`."""

from router.exchange.context import Context
from router.relay.errors import RefusalError
from router.routing.visit import Filter, Phase, Visit
from shared.resources import Endpoint
from shared.rewriting import ClimbingError, PathChange


def build(endpoint: Endpoint, _: Context) -> Filter | None:
    if not (endpoint.rewrite_path or endpoint.strip_prefix):
        return None
    return _Paths(PathChange(endpoint))


class _Paths(Filter):
    def __init__(self, change: PathChange) -> None:
        super().__init__(Phase.REWRITE)
        self._change = change

    def on_request(self, visit: Visit) -> None:
        try:
            visit.request.target, prefix = self._change.apply(visit.request.target)
        except ClimbingError:
            raise RefusalError("A label would make a dot segment of the rewritten path.") from None
        if prefix:
            before = visit.asked().header(b"x-forwarded-prefix") if visit.origin.is_trusted else []
            prefix = b"".join(before[:1]).rstrip(b"/") + prefix
            visit.request.set_header(b"X-Forwarded-Prefix", prefix)
