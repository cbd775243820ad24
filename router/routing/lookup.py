"""From a request on an edge to its endpoint, its service and their filters."""

from typing import Any

from router.relay.errors import Error, RefusalError
from router.relay.messages import Request
from router.relay.origin import Origin
from router.routing.preflight import target_of_preflight
from router.routing.service import Service
from router.routing.table import Table
from router.routing.visit import Filter, Target, Visit
from shared.binding import without_overrides
from shared.matching.asked import Asked
from shared.matching.canonical import canonical_path
from shared.matching.fences import ClosedError, further_guards
from shared.matching.groups import Group, UnacceptableError, UnsupportedError
from shared.matching.matcher import Site
from shared.matching.spellings import TooAmbiguousError
from shared.paths import split_pin
from shared.versions import Version


class Lookup:
    """`find` leaves its result here, which saves an object for each request."""

    def __init__(self, table: Table) -> None:
        self.service: Service | None = None
        self.target: Target | None = None
        self.pin: Version | None = None
        self._table: Table = table
        self._group: Group | None = None
        self._guards: list[Filter] | None = None  # of other endpoints than the target
        self._is_usable: Any = getattr(table, "can_serve")  # noqa: B009 (Cython cannot bind it)

    def find(self, request: Request) -> None:
        """Strips a pin from the request. Raises `RefusalError` if nothing fits."""
        site: Site = self._table.site(request.host)
        self.pin, self._guards = None, None
        if site.trees and request.method == b"OPTIONS" and self._find_preflight(site, request):
            return
        found: bool = request.target.startswith(b"/_/") and self._find_pinned(site, request)
        found = found or self._find(site, request, request.target)
        if site.fences and request.target != b"*":
            self._find_guards(site, request)
            self._settle_method(request)
        if not found:
            raise self._refusal(site, request)

    def visit(self, request: Request, origin: Origin) -> Visit | None:
        """None if the request has no filters."""
        own: list[Filter] | None = self.target.filters if self.target is not None else None
        if self._guards:
            own = self._guards + (own or [])
        chain: list[Filter] | None = self._table.chain(self.service, own)
        if chain is None:
            return None
        visit: Visit = Visit(request, origin, self.service)
        visit.pin, visit.ahead = self.pin, chain
        visit.timeout = self.timeout()
        return visit

    def timeout(self) -> float:
        return self.target.timeout if self.target is not None else 0.0

    def _find_guards(self, site: Site, request: Request) -> None:
        asked: Asked = Asked(request.method, request.target, request, request.length != 0)
        try:
            self._guards = further_guards(site, asked, self._group)
        except ClosedError:
            raise RefusalError(error=Error.ACCESS_UNAVAILABLE) from None
        except TooAmbiguousError:
            raise RefusalError("The path can be read in too many ways.") from None

    def _settle_method(self, request: Request) -> None:
        """A service must not take it for another method, which may have another guard."""
        if request.method != request.method.upper():
            raise RefusalError("The method is not in upper case.")
        if b"method" in b"".join(request.lines()).lower():  # saves taking the headers apart
            request.headers = without_overrides(request.headers)

    def _find_preflight(self, site: Site, request: Request) -> bool:
        self.service = None
        self.target = target_of_preflight(site, Asked(b"OPTIONS", request.target, request, False))
        return self.target is not None

    def _find_pinned(self, site: Site, request: Request) -> bool:
        pin = split_pin(request.target)
        if pin is None or not self._find(site, request, pin[1]):
            return False
        if self.service is not None and not self.service.route.allow_version_pin:
            return False
        self.pin, request.target = pin
        return True

    def _find(self, site: Site, request: Request, target: bytes) -> bool:
        self.service, self.target, self._group = site.route, None, None
        if site.trees and target != b"*":
            asked: Asked = Asked(request.method, target, request, request.length != 0)
            group: Group | None = site.find(canonical_path(asked.path()), asked)
            if group is not None:
                self._choose(group, asked)
                return True
        return self.service is not None

    def _choose(self, group: Group, asked: Asked) -> None:
        try:
            self.target = group.choose(asked, self._is_usable).value
        except UnsupportedError:
            raise RefusalError(error=Error.UNSUPPORTED_MEDIA_TYPE) from None
        except UnacceptableError:
            raise RefusalError(error=Error.NOT_ACCEPTABLE) from None
        self.service, self._group = self._table.service_of(self.target), group

    def _refusal(self, site: Site, request: Request) -> RefusalError:
        pin = split_pin(request.target)
        asked = Asked(request.method, pin[1] if pin else request.target, request, False)
        methods = site.allowed_methods(canonical_path(asked.path()), asked)
        if methods and request.method not in methods and asked.target != b"*":
            return RefusalError("", Error.METHOD_NOT_ALLOWED, [(b"Allow", b", ".join(methods))])
        return self._table.no_route()
