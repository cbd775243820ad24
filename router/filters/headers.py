"""An endpoint's `requestHeaders`, `responseHeaders` and `rewriteHost`."""

from router.exchange.context import Context
from router.relay.messages import Headers, Response
from router.routing.visit import Filter, Phase, Visit
from shared.resources import Endpoint
from shared.resources.rewrites import HeaderEdits


def of_requests(endpoint: Endpoint, _: Context) -> Filter | None:
    if endpoint.request_headers is None and endpoint.rewrite_host is None:
        return None
    return _RequestHeaders(endpoint.request_headers or HeaderEdits(), endpoint.rewrite_host)


def of_responses(endpoint: Endpoint, _: Context) -> Filter | None:
    return _ResponseHeaders(endpoint.response_headers) if endpoint.response_headers else None


class _Edits:
    def __init__(self, edits: HeaderEdits) -> None:
        self._dropped = {name.lower().encode() for name in (*edits.remove, *edits.set)}
        added = [*edits.set.items(), *edits.add.items()]
        self._added = [(name.encode(), value.encode()) for name, value in added]

    def apply(self, headers: Headers) -> Headers:
        return [each for each in headers if each[0].lower() not in self._dropped] + self._added


class _RequestHeaders(Filter):
    def __init__(self, edits: HeaderEdits, host: str | None) -> None:
        super().__init__(Phase.REWRITE)
        self._edits = _Edits(edits)
        self._host = host.encode() if host else None

    def on_request(self, visit: Visit) -> None:
        visit.request.headers = self._edits.apply(visit.request.headers)
        if self._host:
            visit.request.set_header(b"Host", self._host)


class _ResponseHeaders(Filter):
    def __init__(self, edits: HeaderEdits) -> None:
        super().__init__(Phase.GREET)
        self._edits = _Edits(edits)

    def on_response(self, visit: Visit, response: Response) -> None:
        response.headers = self._edits.apply(response.headers)
