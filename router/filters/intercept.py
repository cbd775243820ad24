"""A service's intercepting extensions."""

from functools import partial

from router.detours.caller import Reply
from router.detours.detour import Detour
from router.exchange.context import Context
from router.extensions.bound import Bound
from router.extensions.interception import Interception
from router.extensions.requested import methods_of, path_of, paths_of, site_of
from router.extensions.resource_types import ResourceTypes
from router.relay.errors import Error, RefusalError
from router.routing.visit import Filter, Phase, Visit
from shared.binding import Binding
from shared.resources.extensions import Direction, OnFailure


class Closed(Filter):
    """In the place of an extension that is set aside, and must not be skipped."""

    def __init__(self, binding: Binding) -> None:
        super().__init__(Phase.EXTEND)
        self.binding = binding

    def on_request(self, visit: Visit) -> None:
        binding = self.binding
        if binding.takes(methods_of(visit)) and binding.below(paths_of(visit)) is not None:
            raise RefusalError(error=Error.EXTENSION_UNAVAILABLE)


class Intercept(Filter):
    def __init__(self, extensions: list[Bound], types: ResourceTypes, context: Context) -> None:
        super().__init__(Phase.EXTEND)
        self._extensions = extensions
        self._types = types
        self._context = context

    def on_request(self, visit: Visit) -> None:
        paths, methods = paths_of(visit), methods_of(visit)
        found = [
            (each, below)
            for each in self._extensions
            if each.binding.takes(methods) and (below := each.binding.below(paths)) is not None
        ]
        if found:
            visit.detour = Detour(self._context, visit, partial(self._around, found))

    async def _around(self, found: list[tuple[Bound, bytes]], detour: Detour) -> Reply:
        request, site = detour.visit.request, site_of(detour.visit)
        waiting: list[Interception] = []
        types, has_asked = None, False
        for bound, below in found:
            extension = bound.extension
            if bound.binding.types:
                # No sooner, so that a request which an earlier one refuses costs no HEAD.
                if not has_asked:
                    types, has_asked = await self._types.of(detour, path_of(detour.visit)), True
                if types is None and extension.on_failure is OnFailure.SKIP:
                    continue
                if types is not None and types.isdisjoint(bound.binding.types):
                    continue
            interception = Interception(detour, bound, bound.binding.resource(site, below))
            if Direction.REQUEST in extension.phases and (early := await interception.on_request()):
                return early
            if Direction.RESPONSE in extension.phases:
                waiting.append(interception)
                if not extension.headers_only:  # it must see the whole, and may change its length
                    request.set_header(b"Range", None)
        reply = await detour.onward()
        for interception in waiting if reply.response.error is None else ():
            reply = await interception.on_response(reply)
        return reply
