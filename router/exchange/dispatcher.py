"""Where a worker's client connections bring their requests."""

from router.exchange.context import Context
from router.exchange.exchange import Exchange
from router.exchange.meter import NO_SERVICE
from router.relay.errors import Error, Failure, problem
from router.relay.flow import Dispatcher, Flow
from router.relay.messages import Request, Response
from router.relay.sides import Downstream
from router.routing.hop import write_verdict


class Exchanges(Dispatcher):
    def __init__(self, context: Context) -> None:
        self._context: Context = context

    def open(self, client: Downstream, request: Request) -> Flow:
        return Exchange(self._context, client, request)

    def refuse(self, error: Error, detail: str) -> tuple[Response, bytes]:
        tally = self._context.meter.tally(NO_SERVICE)
        tally.count_request(error.status, 0.0, None)
        tally.count_error(error.code)
        response, body = problem(error, detail)
        if error is Error.OVERLOADED and not self._context.is_edge:
            response.hop = write_verdict(Failure.EXHAUSTED, [])
        return response, body
