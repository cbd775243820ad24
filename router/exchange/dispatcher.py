"""Where a worker's client connections bring their requests."""

from router.exchange.context import Context
from router.exchange.exchange import Exchange
from router.exchange.meter import NO_SERVICE
from router.relay.answers import problem
from router.relay.errors import Error, Failure, RefusalError
from router.relay.flow import Dispatcher, Flow
from router.relay.messages import Request, Response
from router.relay.sides import Downstream
from router.routing.hop import write_verdict


class Exchanges(Dispatcher):
    def __init__(self, context: Context) -> None:
        self._context: Context = context

    def open(self, client: Downstream, request: Request) -> Flow:
        return Exchange(self._context, client, request)

    def tick(self, now: float) -> None:
        for flow in list(self._context.inner):
            if flow in self._context.inner:  # one that ends may end others
                flow.on_tick(now)

    def refuse(self, refusal: RefusalError) -> tuple[Response, bytes]:
        tally = self._context.meter.tally(NO_SERVICE)
        tally.count_request(refusal.error.status, 0.0, None)
        tally.count_error(refusal.error.code)
        response, body = problem(refusal)
        if refusal.error is Error.OVERLOADED and not self._context.is_edge:
            response.hop = write_verdict(Failure.EXHAUSTED, [])
        return response, body
