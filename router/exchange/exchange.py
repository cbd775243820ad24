"""One request and its response on their way through a worker. The phases, top to bottom:

    normalize → match → choose a version → choose an instance → forward (retry) → respond → record

All of it runs in the event loop's callbacks. Only a new connection, or a node router that must
wait for a revision, takes a task.
"""

import asyncio
from hmac import compare_digest
from time import monotonic
from typing import Any

from router.exchange import blame
from router.exchange.context import Context
from router.exchange.meter import NO_SERVICE, Tally
from router.exchange.retries import IDEMPOTENT, Tries
from router.relay.errors import Error, Failure, RefusalError, problem
from router.relay.flow import Flow
from router.relay.messages import Headers, Request, Response
from router.relay.sides import Downstream, Upstream
from router.relay.upload import REPLAY_BYTES
from router.routing.hop import Hop, go_ahead, read_hop, read_verdict, write_verdict
from router.routing.rotation import Rotation
from router.routing.service import Service
from router.upstreams.backend import Backend
from router.upstreams.peer import ConnectError, Peer
from shared.paths import resolve_dot_segments, split_pin, strip_prefix
from shared.versions import Version

CATCH_UP_SECONDS = 1.0
# The node router's deadline comes first, so that it learns which instance was slow.
HOP_SLACK_SECONDS = 0.5
CLIENT_LEFT = 499  # in metrics and logs only


class Exchange(Flow):
    def __init__(self, context: Context, client: Downstream, request: Request) -> None:
        Flow.__init__(self, client, request)
        self._context: Context = context
        self._hop: Hop | None = None  # set if the client is an edge
        self._service: Service | None = None
        self._rotation: Rotation | None = None
        self._backend: Backend | None = None
        self._peer: Peer | None = None
        self._tries: Tries | None = None
        self._task: Any = None
        self._verdict: Failure | None = None  # of a node router whose answer is being skipped
        self._error: str | None = None
        self._finished: bool = False

    def begin(self) -> None:
        try:
            if self._context.is_edge:
                self._normalize()
                self._match_host()
            else:
                self._admit()
                self._match_on_node()
        except RefusalError as refusal:
            self.on_request_refused(refusal)

    # Normalize.

    def _normalize(self) -> None:
        request: Request = self.request
        self.client.origin.stamp(request)
        if request.id is None:
            request.id = self._context.new_request_id()
            request.headers.append((b"X-Request-Id", request.id))
        target: bytes = request.target
        if target.find(b"/.") >= 0 or (b"%" in target and target.lower().find(b"/%2e") >= 0):
            request.target = resolve_dot_segments(target)

    def _admit(self) -> None:
        """A node router leaves an edge's request as the edge made it."""
        request: Request = self.request
        if request.hop is not None:
            self._hop = read_hop(request.hop)
        secret: bytes = self._context.hop_secret
        if secret and not compare_digest(secret, request.hop_secret):
            raise RefusalError(error=Error.FORBIDDEN)
        if self._hop is None:
            self._normalize()

    # Match, and choose a version.

    def _match_host(self) -> None:
        request: Request = self.request
        service: Service | None = self._context.table.for_host(request.host)
        if service is None:
            raise self._no_route()
        self._enter(service)
        if service.traffic.in_flight > service.max_in_flight:
            raise RefusalError("The service has its limit of requests in flight.", Error.OVERLOADED)
        pin = None
        if request.target.startswith(b"/_/") and service.route.allow_version_pin:
            pin = split_pin(request.target)
        if pin is None:
            self._choose_instance(service.next_share(self.started))
        else:
            request.target = pin[1]
            self._choose_exactly(service, pin[0])

    def _match_on_node(self) -> None:
        request: Request = self.request
        hop: Hop | None = self._hop
        if hop is not None:
            request.target = strip_prefix(request.target, hop.prefix_length)
            self._match_hop(hop, True)
            return
        found = self._context.table.for_prefix(request.target)
        if found is None:
            raise self._no_route()
        request.target = strip_prefix(request.target, found[2])
        self._enter(found[0])
        self._choose_exactly(found[0], found[1])

    def _match_hop(self, hop: Hop, may_wait: bool) -> None:
        service: Service | None = self._context.table.for_version(
            hop.service_id, hop.version, hop.revision
        )
        if (
            may_wait
            and self._is_behind()
            and not (service and service.versions[hop.version].is_usable(self.started))
        ):
            self._task = asyncio.create_task(self._catch_up(hop))
        elif service is None:
            self._give_up(Failure.ABSENT)
        else:
            self._enter(service)
            self._choose_exactly(service, hop.version)

    async def _catch_up(self, hop: Hop) -> None:
        await self._context.table.wait_for(hop.revision, CATCH_UP_SECONDS)
        if not self._finished:
            self._match_hop(hop, False)
            self.flush_upstream()

    def _is_behind(self) -> bool:
        return self._hop is not None and self._context.table.revision < self._hop.revision

    def _no_route(self) -> RefusalError:
        return RefusalError(
            error=Error.NO_ROUTE if self._context.table.revision else Error.NOT_READY
        )

    def _enter(self, service: Service) -> None:
        self._service = service
        service.traffic.enter()

    def _choose_exactly(self, service: Service, version: Version) -> None:
        rotation: Rotation | None = service.versions.get(version)
        if rotation is None:
            self._give_up(Failure.ABSENT)
        else:
            self._choose_instance(rotation)

    # Choose an instance, and forward.

    def _choose_instance(self, rotation: Rotation) -> None:
        assert self._service is not None
        backend: Backend | None = rotation.next(self.started, None)
        if backend is not None:
            self._forward(rotation, backend, self.started, False)
        elif chosen := self._service.any_instance(rotation, self.started, None):
            self._forward(chosen[0], chosen[1], self.started, False)
        else:
            self._give_up(Failure.ABSENT)

    def _forward(self, rotation: Rotation, backend: Backend, now: float, fresh: bool) -> None:
        peer: Peer | None = backend.peer()
        if peer is None or (peer.timed_out and self._hop is not None):
            self._give_up(Failure.ABSENT)  # the edge has quicker ways than to wait here again
            return
        self._rotation, self._backend, self._peer = rotation, backend, peer
        upstream: Upstream | None = None
        if not fresh:
            upstream = peer.pool.take(now, not self._can_be_resent())
        if upstream is None:
            self._task = asyncio.create_task(self._connect(peer))
        else:
            self._send(upstream)

    async def _connect(self, peer: Peer) -> None:
        assert self._service is not None
        route = self._service.route
        try:
            upstream = await peer.connect(
                min(route.connect_timeout_seconds, route.timeout_seconds / 2)
            )
        except ConnectError as error:
            if not self._finished:
                self.on_upstream_failed(error.failure)
            return
        if self._finished:
            peer.pool.put(upstream, monotonic())
        else:
            self._send(upstream)
            self.flush_upstream()

    def _send(self, upstream: Upstream) -> None:
        request: Request = self.request
        backend: Backend | None = self._backend
        assert backend is not None
        upstream.send_head(self, request, backend.prefix, backend.hop_headers)
        self.attach(upstream, not backend.via_node)
        if self._hop is not None and not 0 <= request.length <= REPLAY_BYTES:
            self.client.send_interim(go_ahead())

    def _can_be_resent(self) -> bool:
        return self.request.method in IDEMPOTENT and 0 <= self.request.length <= REPLAY_BYTES

    # Retry.

    def on_upstream_failed(self, failure: Failure) -> None:
        now: float = monotonic()
        self.detach(now)
        if self.answered:
            self._finish(now)
            return
        service, rotation, backend = self._service, self._rotation, self._backend
        assert service and rotation and backend
        if self._tries is None:
            self._tries = Tries(service, self._hop is None and self.request.method in IDEMPOTENT)
        if self._verdict is not None:
            failure, self._verdict = self._verdict, None
            blame.on_failure(rotation, backend, failure, now)
        elif failure in blame.FAULTS and backend.via_node:
            self._tally().count_failure("node")
        elif failure in blame.FAULTS:
            blame.on_failure(rotation, backend, failure, now)
            self._tries.faults.append(failure)
            self._tally().count_failure(failure.reason)
        if self.status:
            self._finish(now)
        elif self.is_replayable() and (
            chosen := self._tries.next(failure, rotation, backend, self._peer, now)
        ):
            self._tally().count_retry()
            self._forward(chosen[0], chosen[1], now, chosen[1] is backend)
            self.flush_upstream()
        else:
            self._give_up(failure)

    def on_tick(self, now: float) -> None:
        waited: float = self.waited(now)
        if self._backend is None or self._service is None:
            return
        route = self._service.route
        if self.waits_for_client():
            # An edge judges its own client.
            if waited > (route.stream_timeout_seconds if self._hop else self._context.idle_timeout):
                self.on_request_refused(RefusalError(error=Error.REQUEST_TIMEOUT))
            return
        limit: float = route.stream_timeout_seconds if self.status else route.timeout_seconds
        if waited > limit + (HOP_SLACK_SECONDS if self._backend.via_node else 0):
            self.on_upstream_failed(Failure.TIMEOUT)
        elif self._peer is not None and self._peer.unresponsive and self._could_move(now):
            self.on_upstream_failed(Failure.BROKEN)

    def _could_move(self, now: float) -> bool:
        assert self._service and self._rotation
        if self.upstream is None or self.status or not self._can_be_resent():
            return False
        return self._service.has_usable(self._rotation, now)

    # Respond.

    def on_interim(self, response: Response) -> None:
        assert self._backend is not None
        if self._backend.via_node and response.hop is not None:
            self.commit()
        else:
            response.error = response.hop = None
            self.client.send_interim(response)

    def on_response_head(self, response: Response) -> None:
        backend: Backend | None = self._backend
        assert backend is not None and self._rotation is not None
        if not backend.via_node:
            response.error = None  # only a router may say this
        elif response.hop is not None and self._read_verdict(response.hop):
            return
        response.hop = None
        if self._hop is not None and self._tries is not None:
            response.hop = write_verdict(None, self._tries.faults)
        if response.status < 500:
            backend.health.on_success()
        else:
            blame.on_status(self._rotation, backend, response.status, monotonic())
        self.progressed = True
        self.status = response.status
        self.client.send_head(response)
        if response.status == 101:
            self.open_tunnel()
            self.commit()

    def _read_verdict(self, value: bytes) -> bool:
        """Whether the response is only the node router's word that it failed."""
        self._verdict, failed_tries = read_verdict(value)
        for failure in failed_tries:
            self._tally().count_failure(failure.reason)
        return self._verdict is not None

    def on_response_body(self, data: bytes) -> None:
        if self._verdict is None:
            Flow.on_response_body(self, data)

    def on_response_end(self, trailers: Headers | None) -> None:
        if self._verdict is not None:
            self.on_upstream_failed(self._verdict)
            return
        self.answered = True
        self.client.send_end(trailers)
        # A service that accepted early may still want the rest of the body.
        if self.status >= 300 or not self.is_uploading():
            self._finish(monotonic())

    def on_uploaded(self) -> None:
        if self.answered:
            self._finish(monotonic())

    def _give_up(self, failure: Failure) -> None:
        if self._is_behind() and not failure.may_have_arrived:
            failure = Failure.BEHIND
        self._answer(failure.error, "", failure)

    def on_request_refused(self, refusal: RefusalError) -> None:
        if self.status:
            self._finish(monotonic())
        else:
            denied: bool = refusal.error is Error.FORBIDDEN
            self._answer(refusal.error, refusal.detail, Failure.DENIED if denied else None)

    def _answer(self, error: Error, detail: str, failure: Failure | None) -> None:
        response, body = problem(error, detail)
        if self._hop is not None and failure is not None:
            response.hop = write_verdict(failure, self._tries.faults if self._tries else [])
        self.status, self._error = error.status, error.code
        self._tally().count_error(error.code)
        if error is Error.BAD_REQUEST:
            self.client.forbid_reuse()
        self.client.send_head(response)
        if self.request.method != b"HEAD":
            self.client.send_body(body)
        self.client.send_end(None)
        self._finish(monotonic())

    def on_client_gone(self) -> None:
        self.status = self.status or CLIENT_LEFT
        self._finish(monotonic())

    # Record.

    def _finish(self, now: float) -> None:
        self._finished = True
        self._task = None
        self.detach(now)
        if self._service is not None:
            self._service.traffic.in_flight -= 1
        seconds: float = now - self.started
        ratio: str | None = self._rotation.ratio if self._rotation is not None else None
        self._tally().count_request(self.status, seconds, ratio)
        if self._context.access_log is not None:
            self._context.access_log.add(
                self.client.origin.address,
                self.request,
                self._series(),
                self.status,
                self._error,
                seconds,
            )
        self.client.release()

    def _tally(self) -> Tally:
        return self._context.meter.tally(self._series())

    def _series(self) -> tuple[str, str]:
        if self._backend is not None:
            return self._backend.series
        return NO_SERVICE if self._service is None else (self._service.id, "")
