"""How a client finds exposed URIs: a `Link` on each bound resource, to a list of them."""

from functools import partial
from urllib.parse import quote

import msgspec

from router.detours.body import Body
from router.detours.caller import Reply
from router.detours.detour import Detour
from router.exchange.context import Context
from router.extensions.bound import Bound
from router.extensions.requested import path_of, site_of
from router.extensions.resource_types import ResourceTypes, Types
from router.filters.expose import exposed_uri
from router.relay.answers import own_response
from router.relay.errors import Error, RefusalError
from router.relay.messages import Response
from router.routing.visit import Filter, Phase, Visit
from shared.binding import in_uri
from shared.exposing import ROOT
from shared.matching.spellings import climbs

_Found = list[tuple[Bound, bytes]]


class _OfExposures(Filter):
    def __init__(self, extensions: list[Bound], types: ResourceTypes, context: Context) -> None:
        super().__init__(Phase.EXTEND)
        self._extensions = extensions
        self._types = types
        self._context = context

    def _by_path(self, path: bytes) -> _Found:
        found = [(each, each.binding.below([path])) for each in self._extensions]
        return [(each, below) for each, below in found if below is not None]


class Advertise(_OfExposures):
    def on_request(self, visit: Visit) -> None:
        path = path_of(visit)
        if (path + b"/").startswith(ROOT + b"/") or path == b"*":
            return
        if found := self._by_path(path):
            resource = quote(in_uri(path), safe="/:")
            link = f'<{site_of(visit)}{ROOT.decode()}?resource={resource}>; rel="service"'.encode()
            if all(each.binding.types for each, _ in found):
                visit.detour = Detour(self._context, visit, partial(self._if_bound, found, link))
            else:
                visit.notes[self] = link

    def on_response(self, visit: Visit, response: Response) -> None:
        if (link := visit.notes.pop(self, None)) and response.status < 400:
            response.headers.append((b"Link", link))

    async def _if_bound(self, found: _Found, link: bytes, detour: Detour) -> Reply:
        reply = await detour.onward()
        if reply.response.status < 400 and detour.visit.request.method != b"DELETE":
            types = await self._types.of(detour, path_of(detour.visit))
            if _by_types(found, types or frozenset()):
                detour.visit.notes[self] = link
        return reply


class ServiceList(_OfExposures):
    def on_request(self, visit: Visit) -> None:
        if not visit.request.target.startswith(ROOT + b"?"):
            return
        for resource in visit.asked().query(b"resource")[:1]:
            if visit.request.method not in (b"GET", b"HEAD"):
                raise RefusalError("", Error.METHOD_NOT_ALLOWED, [(b"Allow", b"GET, HEAD")])
            if not resource.startswith(b"/") or climbs(resource):
                raise RefusalError("The resource is not a plain path.")
            path = in_uri(resource).encode()
            visit.detour = Detour(self._context, visit, partial(self._list, path))

    async def _list(self, path: bytes, detour: Detour) -> Reply:
        found, site = self._by_path(path), site_of(detour.visit)
        if any(each.binding.types for each, _ in found):
            if (types := await self._types.of(detour, path)) is None:
                raise RefusalError("The resource's types are unknown.", Error.EXTENSION_UNAVAILABLE)
            found = _by_types(found, types)
        if not found:
            raise RefusalError(error=Error.NOT_BOUND)
        services = [
            {
                "id": each.extension.id,
                "exposesService": each.extension.exposes_service,
                "uri": exposed_uri(site, each, below),
            }
            for each, below in found
        ]
        body = msgspec.json.encode({"resource": site + path.decode(), "services": services})
        headers = [(b"Content-Type", b"application/json"), (b"X-Content-Type-Options", b"nosniff")]
        return Reply(own_response(200, headers, body), Body.of(body))


def _by_types(found: _Found, types: Types) -> _Found:
    return [each for each in found if not each[0].binding.types or each[0].binding.types & types]
