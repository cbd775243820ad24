"""An endpoint's `stripPrefix` and `rewritePath`."""

from router.exchange.context import Context
from router.filters.labels import Blanks
from router.relay.errors import RefusalError
from router.routing.visit import Filter, Phase, Visit
from shared.matching.templates import Template
from shared.paths import resolve_dot_segments, strip_prefix
from shared.resources import Endpoint


def build(endpoint: Endpoint, _: Context) -> Filter | None:
    if endpoint.rewrite_path is not None:
        return _Rewrite(Blanks(endpoint.rewrite_path, endpoint))
    return _Strip(Template(endpoint.stripped())) if endpoint.stripped() else None


class _Strip(Filter):
    def __init__(self, prefix: Template) -> None:
        super().__init__(Phase.REWRITE)
        self._segments = len(prefix.segments)

    def on_request(self, visit: Visit) -> None:
        request = visit.request
        segments = request.target.partition(b"?")[0].split(b"/", self._segments + 1)
        prefix = b"/".join(segments[: self._segments + 1])
        request.target = strip_prefix(request.target, len(prefix))
        before = visit.asked().header(b"x-forwarded-prefix") if visit.origin.is_trusted else []
        request.set_header(b"X-Forwarded-Prefix", b"".join(before[:1]).rstrip(b"/") + prefix)


class _Rewrite(Filter):
    def __init__(self, blanks: Blanks) -> None:
        super().__init__(Phase.REWRITE)
        self._blanks = blanks

    def on_request(self, visit: Visit) -> None:
        path, mark, query = visit.request.target.partition(b"?")
        rewritten = self._blanks.fill(path)
        if path.endswith(b"/") and path != b"/" and not rewritten.endswith(b"/"):
            rewritten += b"/"
        if resolve_dot_segments(rewritten) != rewritten:
            raise RefusalError("A label would make a dot segment of the rewritten path.")
        visit.request.target = rewritten + mark + query
