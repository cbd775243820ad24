"""A coroutine as the upstream of an exchange."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from router.detours.body import Body, BrokenBodyError
from router.detours.caller import Caller, Reply, visit_to
from router.exchange.context import Context
from router.exchange.purposes import CALL, ONWARD
from router.relay.errors import Error, RefusalError
from router.relay.flow import Flow
from router.relay.messages import Headers, Request, Response
from router.relay.sides import Upstream
from router.routing.visit import Visit

log = logging.getLogger(__name__)


class Detour(Upstream):
    """`around` gives the reply or raises `RefusalError`, and must bound its own waits. It is
    cancelled if the client leaves, and whatever it has called is closed when the exchange ends."""

    def __init__(
        self, context: Context, visit: Visit, around: Callable[["Detour"], Awaitable[Reply]]
    ) -> None:
        super().__init__()
        self.visit = visit
        self.body = Body(self._hold_request)  # what `onward` sends
        self.on_end: Callable[[], None] | None = None  # called even if `around` never began
        self._incoming = self.body
        self._context = context
        self._around = around
        self._flow: Flow | None = None
        self._task: asyncio.Task[None] | None = None
        self._callers: list[Caller] = []
        self._diverted: Visit | None = None
        self._may_relay = asyncio.Event()
        self._may_relay.set()

    # For `around`.

    async def onward(self) -> Reply:
        """Send the request through the remaining filters to its service. At most once."""
        return await self._call(self.visit, self.body, ONWARD, self._interim)

    async def divert(self, visit: Visit) -> Reply:
        """Instead of `onward`: the client's body goes with another request, and counts there."""
        if self._diverted is not None:
            raise ValueError("the client's body can be passed on only once")
        self._diverted, visit.is_own = visit, False
        return await self._call(visit, self.body, ONWARD, self._interim)

    async def call(self, visit: Visit, body: Body | None = None) -> Reply:
        """A request of the filter's own."""
        return await self._call(visit, body, CALL, None)

    def visit_to(self, service_id: str, request: Request) -> Visit:
        return visit_to(self._context, service_id, request, self.visit.origin)

    async def whole_body(self, limit: int) -> bytes | None:
        """The request's body, or None if it is larger than `limit`."""
        if self.visit.request.length > limit:
            return None
        self.invite_body()
        return await self.body.whole(limit)

    def invite_body(self) -> None:
        """Tell a client that waits for it to go on, as the service otherwise would."""
        request = self.visit.request
        if request.length and self.visit.asked().header(b"expect"):
            request.set_header(b"Expect", None)
            invitation = Response()
            invitation.status, invitation.reason = 100, b"Continue"
            self._interim(invitation)

    def replace_body(self, data: bytes) -> None:
        self.body = Body.of(data)
        self.visit.request.set_length(len(data))
        self.visit.request.upgrade = None  # only a request without a body can offer one

    # For the exchange.

    def send_head(self, flow: Flow, request: Request, prefix: bytes, extra: Headers) -> None:
        self._flow = flow
        self._task = asyncio.create_task(self._run(flow))

    def send_body(self, data: bytes) -> None:
        self._incoming.put(data)

    def send_end(self, trailers: Headers | None) -> None:
        self._incoming.end(trailers)

    def flush(self) -> None:
        pass

    def hold(self, held: bool) -> None:
        if held:
            self._may_relay.clear()
        else:
            self._may_relay.set()

    def release(self, now: float) -> None:
        flow, task, on_end = self._flow, self._task, self.on_end
        self._flow = self._task = self.on_end = None  # each would close a cycle; see shared.memory
        if task and task is not asyncio.current_task():
            task.cancel()
        self._incoming.cut()
        for caller in self._callers:
            if not (flow and flow.answered and caller.is_finishing_upload()):
                caller.close()
        self._callers.clear()
        if self._diverted is not None:
            self.visit.served = self._diverted.served
        if on_end is not None:
            on_end()

    async def _call(
        self,
        visit: Visit,
        body: Body | None,
        purpose: int,
        on_interim: Callable[[Response], None] | None,
    ) -> Reply:
        caller = Caller(self._context, visit, on_interim)
        self._callers.append(caller)
        return await caller.call(body, purpose)

    async def _run(self, flow: Flow) -> None:
        try:
            await self._relay(flow, await self._around(self))
        except RefusalError as refusal:
            self._refuse(refusal)
        except BrokenBodyError:
            self._refuse(RefusalError(error=Error.UPSTREAM_FAILED))
        except Exception:
            log.exception("a filter failed")
            self._refuse(RefusalError(error=Error.FILTER_FAILED))

    async def _relay(self, flow: Flow, reply: Reply) -> None:
        if reply.response.status == 101 and reply.caller:
            self._incoming.cut()
            self._incoming = Body(self._hold_request)
            reply.caller.upload(self._incoming)
        if self.visit.request.method == b"HEAD":
            reply.response.length, reply.body = 0, Body.of(b"")
        flow.on_response_head(reply.response)
        while self._flow and not reply.body.is_spent:
            if not reply.body.has_data:
                flow.flush()
            await self._may_relay.wait()
            if data := await reply.body.read():
                flow.on_response_body(data)
        if self._flow:
            flow.on_response_end(reply.body.trailers)
        if self._flow and reply.caller:  # the client is still sending
            await reply.caller.finished.wait()
        self._refuse(RefusalError())

    def _refuse(self, refusal: RefusalError) -> None:
        if self._flow:
            self._flow.on_request_refused(refusal)

    def _interim(self, response: Response) -> None:
        if self._flow:
            self._flow.on_interim(response)

    def _hold_request(self, held: bool) -> None:
        if self._flow:
            self._flow.on_upstream_blocked(held)
