"""An endpoint that nothing answers."""

from router.exchange.context import Context
from router.relay.errors import Error, RefusalError
from router.routing.visit import Filter, Phase, Visit
from shared.resources import Endpoint, Goal


def build(endpoint: Endpoint, _: Context) -> Filter | None:
    return _NoTarget(Phase.ANSWER) if endpoint.goal() is Goal.NONE else None


class _NoTarget(Filter):
    def on_request(self, visit: Visit) -> None:
        raise RefusalError(error=Error.NO_TARGET)
