"""An endpoint's `throws`. It comes after the guard, so a caller who is refused sets nothing off."""

from router.detours.detour import Detour
from router.events.facts import Facts
from router.events.throw import Throw
from router.exchange.context import Context
from router.routing.visit import Filter, Phase, Visit
from shared.resources import Endpoint, Goal
from shared.resources.endpoints import parse_event
from shared.rewriting import Labels


def build(endpoint: Endpoint, context: Context) -> Filter | None:
    return _Throws(endpoint, context) if endpoint.throws else None


class _Throws(Filter):
    def __init__(self, endpoint: Endpoint, context: Context) -> None:
        super().__init__(Phase.ANNOUNCE)
        self._endpoint = endpoint
        self._context = context
        self._labels = Labels(endpoint)
        self._types = tuple(dict.fromkeys(map(parse_event, endpoint.throws)))

    def on_request(self, visit: Visit) -> None:
        labels = self._labels.of(visit.request.target.partition(b"?")[0])
        facts = Facts(self._endpoint.id, visit.request, labels)
        throw = Throw(self._context, self._endpoint.id, self._types, facts, visit)
        if self._endpoint.goal() is Goal.THROWS_ONLY:
            visit.detour = Detour(self._context, visit, throw.alone)
        else:
            visit.detour = detour = Detour(self._context, visit, throw.beside_target)
            throw.watch(detour)
