"""An endpoint's `groups`."""

import asyncio

from router.access.callers import FetchingError
from router.detours.caller import Reply
from router.detours.detour import Detour
from router.exchange.context import Context
from router.relay.errors import Error, RefusalError
from router.routing.visit import Filter, Phase, Visit
from shared.resources import Endpoint

_CHALLENGE = [(b"WWW-Authenticate", b'Bearer realm="turnout"')]
_MAX_WAITS = 3  # each for another key set


def build(endpoint: Endpoint, context: Context) -> Filter | None:
    return Guard(endpoint, context) if endpoint.groups else None


class Guard(Filter):
    def __init__(self, endpoint: Endpoint, context: Context) -> None:
        super().__init__(Phase.AUTHORIZE)
        self._context = context
        self._wanted = {
            method.upper().encode(): frozenset(groups) for method, groups in endpoint.groups.items()
        }

    def on_request(self, visit: Visit) -> None:
        try:
            self._admit(visit, wait=True)
        except FetchingError:
            visit.detour = Detour(self._context, visit, self._when_fetched)

    async def _when_fetched(self, detour: Detour) -> Reply:
        for waits in range(_MAX_WAITS + 1):
            try:
                self._admit(detour.visit, wait=waits < _MAX_WAITS)
            except FetchingError as error:
                await asyncio.shield(error.fetching)
            else:
                return await detour.onward()
        raise RefusalError(error=Error.ACCESS_UNAVAILABLE)

    def _admit(self, visit: Visit, wait: bool) -> None:
        request = visit.request
        method = b"GET" if request.method == b"HEAD" else request.method
        wanted = self._wanted.get(method, self._wanted.get(b"*"))
        if wanted is None:
            return
        caller = self._context.table.callers.identify(visit.asked(), wanted, wait)
        if caller is None:
            raise RefusalError("", Error.UNAUTHORIZED, _CHALLENGE)
        if not caller.groups:
            raise RefusalError(error=Error.WRONG_GROUP)
        request.set_header(b"Turnout-Caller", caller.name.encode())
        request.set_header(b"Turnout-Groups", ",".join(sorted(caller.groups)).encode())
