"""One request and its response on their way through a worker. The phases, top to bottom:

    normalize → match → filter → choose a version → choose an instance → forward → filter → record

Forwarding, with its retries and deadlines, is the base class. All of it runs in the event loop's
callbacks: only a new connection, a wait for a revision or a filter that must wait takes a task.
"""

import asyncio
from hmac import compare_digest

from router.exchange.context import Context
from router.exchange.forwarder import Forwarder
from router.exchange.meter import NO_SERVICE, Tally
from router.exchange.purposes import CLIENT, MIRROR, ONWARD
from router.relay.errors import Error, Failure, RefusalError
from router.relay.messages import Request, Response
from router.relay.sides import Downstream
from router.routing.hop import Hop, read_hop
from router.routing.lookup import Lookup
from router.routing.rotation import Rotation
from router.routing.service import Service
from router.routing.visit import Filter, Visit
from router.upstreams.backend import Backend
from router.upstreams.checks import PING
from shared.paths import resolve_dot_segments, strip_prefix
from shared.scanning import find
from shared.versions import Version

CATCH_UP_SECONDS = 1.0


class Exchange(Forwarder):
    def __init__(self, context: Context, client: Downstream, request: Request) -> None:
        Forwarder.__init__(self, context, client, request)
        self._purpose: int = 0
        self._visit: Visit | None = None
        self._passed: list[Filter] | None = None
        self._in_flight: bool = False

    def begin(self) -> None:
        try:
            if self.context.is_edge:
                self._normalize()
                self._match()
            else:
                self._admit()
                self._match_on_node()
        except RefusalError as refusal:
            self.on_request_refused(refusal)

    def begin_within(self, visit: Visit, purpose: int) -> None:
        """For a request that a filter sends, which is matched already."""
        self._purpose = purpose
        self.is_mirror = purpose == MIRROR
        self.context.inner.add(self)
        try:
            self._filter(visit)
        except RefusalError as refusal:
            self.on_request_refused(refusal)

    # Normalize.

    def _normalize(self) -> None:
        request: Request = self.request
        self.client.origin.stamp(request)
        if request.id is None:
            request.id = self.context.new_request_id()
            request.add_header(b"X-Request-Id: ", request.id)
        target: bytes = request.target
        if find(target, b"/.", 0) >= 0 or find(target, b"/%2", 0) >= 0:
            request.target = resolve_dot_segments(target)

    def _admit(self) -> None:
        """A node router leaves an edge's request as the edge made it."""
        request: Request = self.request
        if request.hop == PING:
            self._purpose = ONWARD  # so that it is not counted
            raise self.context.table.no_route()
        if request.hop is not None:
            self.hop = read_hop(request.hop)
        secret: bytes = self.context.hop_secret
        if secret and not compare_digest(secret, request.hop_secret):
            raise RefusalError(error=Error.WRONG_HOP_SECRET)
        if self.hop is None:
            self._normalize()
        elif request.internal is not None:
            request.headers += request.internal

    # Match.

    def _match(self) -> None:
        lookup: Lookup = self.context.lookup
        lookup.find(self.request)
        visit: Visit | None = lookup.visit(self.request, self.client.origin)
        if visit is not None:
            self._filter(visit)
        else:
            self.timeout = lookup.timeout()
            self._choose_version(lookup.service, lookup.pin, None)

    def _match_on_node(self) -> None:
        request: Request = self.request
        hop: Hop | None = self.hop
        if hop is not None:
            request.target = strip_prefix(request.target, hop.prefix_length)
            self.timeout, self.is_mirror = hop.timeout, hop.is_mirror
            self.names_instance = hop.names_instance
            self._match_hop(hop, True)
            return
        found = self.context.table.for_prefix(request.target)
        if found is None:
            raise self.context.table.no_route()
        request.target = strip_prefix(request.target, found[2])
        self._choose_version(found[0], found[1], None)

    def _match_hop(self, hop: Hop, may_wait: bool) -> None:
        service: Service | None = self.context.table.for_version(
            hop.service_id, hop.version, hop.revision
        )
        if may_wait and self.is_behind():
            rotation: Rotation | None = service.exactly(hop.version) if service else None
            if rotation is None or not rotation.is_usable(self.started):
                self.task = asyncio.create_task(self._catch_up(hop))
                return
        self._choose_version(service, hop.version, None)

    async def _catch_up(self, hop: Hop) -> None:
        await self.context.table.wait_for(hop.revision, CATCH_UP_SECONDS)
        if not self.finished:
            self._match_hop(hop, False)
            self.flush_upstream()

    # Filter the request.

    def _filter(self, visit: Visit) -> None:
        self._visit, self._passed, self.service = visit, [], visit.service
        while visit.ahead:
            current: Filter = visit.ahead.pop()
            self._passed.append(current)
            current.on_request(visit)
            if visit.answer is not None:
                self.answer(visit.answer[0], visit.answer[1])
                return
            if visit.detour is not None:
                detour, visit.detour = visit.detour, None
                self.take_detour(detour)
                return
        self.timeout, self.names_instance = visit.timeout, visit.names_instance
        if self.upload is None:
            self._hand_over_upload()
        self._choose_version(visit.service, visit.pin, visit.rotation)

    def on_uploaded(self) -> None:
        self._hand_over_upload()
        Forwarder.on_uploaded(self)

    def _hand_over_upload(self) -> None:
        visit: Visit | None = self._visit
        if visit is not None and visit.after_upload is not None and not self.is_detoured:
            callback, visit.after_upload = visit.after_upload, None
            callback(b"" if self.upload is None else self.upload.whole())

    # Choose a version, and then an instance.

    def _choose_version(
        self, service: Service | None, pin: Version | None, chosen: Rotation | None
    ) -> None:
        self.service = service
        if service is None:
            self.give_up(Failure.ABSENT)
            return
        service.traffic.enter()
        self._in_flight = True
        if service.traffic.in_flight > service.max_in_flight and self.context.is_edge:
            raise RefusalError("The service has its limit of requests in flight.", Error.OVERLOADED)
        self.timeout = self.timeout or service.timeout
        if pin is not None:
            chosen = service.exactly(pin)
        elif chosen is None:
            chosen = service.next_share(self.started)
        if chosen is None:
            self.give_up(Failure.ABSENT)
        else:
            self._choose_instance(service, chosen)

    def _choose_instance(self, service: Service, rotation: Rotation) -> None:
        backend: Backend | None = rotation.next(self.started, None)
        if backend is not None:
            self.forward(rotation, backend, self.started, False)
        elif fallback := service.any_instance(rotation, self.started, None):
            self.forward(fallback[0], fallback[1], self.started, False)
        else:
            self.give_up(Failure.ABSENT)

    # Filter the response.

    def filter_response(self, response: Response) -> None:
        visit: Visit | None = self._visit
        if visit is not None and self._passed is not None:
            if self.backend is not None:
                visit.served = self.rotation, self.backend
            while self._passed:
                current: Filter = self._passed.pop()
                current.on_response(visit, response)

    # Record.

    def record(self, seconds: float) -> None:
        if self._in_flight and self.service is not None:
            self.service.traffic.in_flight -= 1
        if self._purpose:
            self.context.inner.discard(self)
            if self._purpose == ONWARD:
                if self._visit is not None and self.backend is not None:  # also with no response
                    self._visit.served = self.rotation, self.backend
                return
        if self._visit is not None and self._visit.served is not None:
            self.rotation, self.backend = self._visit.served
        tally: Tally = self.tally()
        tally.count_request(self.status, seconds, self.rotation.ratio if self.rotation else None)
        if self.error is not None:
            tally.count_error(self.error.decode("latin-1"))
        if self.context.access_log is not None and self._purpose == CLIENT:
            self._log(seconds)

    def tally(self) -> Tally:
        if self.is_mirror:
            return self.context.mirror_meter.tally(self._series())
        return self.context.meter.tally(self._series())

    def _log(self, seconds: float) -> None:
        assert self.context.access_log is not None
        target = self._visit.arrived_as if self._visit is not None else self.request.target
        outcome = self.status, self.error, seconds
        self.context.access_log.add(
            self.client.origin, self.request, target, self._series(), *outcome
        )

    def _series(self) -> tuple[str, str]:
        if self.backend is not None:
            return self.backend.series
        return NO_SERVICE if self.service is None else (self.service.id, "")
