"""The errors that a router answers with, and the ways in which forwarding fails."""

from email.utils import formatdate
from enum import Enum
from http import HTTPStatus

import msgspec

from router.relay.messages import Response


class Error(Enum):
    """A member's name, in lower case, is its `Turnout-Error` header."""

    BAD_REQUEST = 400, "The request is malformed."
    FORBIDDEN = 403, "This node router serves only edge routers."
    NO_ROUTE = 404, "No route matches this request."
    REQUEST_TIMEOUT = 408, "The request did not arrive in time."
    TARGET_TOO_LONG = 414, "The request line is too long."
    HEAD_TOO_LARGE = 431, "The request has too many or too large headers."
    NOT_IMPLEMENTED = 501, "The router does not support this kind of request."
    UPSTREAM_FAILED = 502, "The service could not be reached, or broke off its answer."
    NO_INSTANCE = 503, "No instance of the service can take this request."
    NOT_READY = 503, "The router has no routes yet."
    OVERLOADED = 503, "Too many requests are open. Try again shortly."
    UPSTREAM_TIMEOUT = 504, "The service did not answer in time."

    def __init__(self, status: int, detail: str) -> None:
        self.status = status
        self.detail = detail
        self.code = self.name.lower()


class Failure(Enum):
    """Why one try failed: a metric's `reason`, the error if it is the last try, and whether an
    instance may have the request."""

    REFUSED = "refused", Error.UPSTREAM_FAILED, False
    CONNECT_TIMEOUT = "connect_timeout", Error.UPSTREAM_TIMEOUT, False
    BROKEN = "broken", Error.UPSTREAM_FAILED, True
    TIMEOUT = "timeout", Error.UPSTREAM_TIMEOUT, True
    # These are no fault of an instance.
    STALE = "stale", Error.UPSTREAM_FAILED, False  # an idle connection closed under the request
    EXHAUSTED = "exhausted", Error.OVERLOADED, False  # no file descriptor, port or connection
    ABSENT = "absent", Error.NO_INSTANCE, False  # the node has no instance to offer
    BEHIND = "behind", Error.NO_INSTANCE, False  # the node does not have the revision yet
    DENIED = "denied", Error.UPSTREAM_FAILED, False  # the node refuses this edge's secret

    def __init__(self, reason: str, error: Error, may_have_arrived: bool) -> None:
        self.reason = reason
        self.error = error
        self.may_have_arrived = may_have_arrived


class RefusalError(Exception):
    """A message that cannot be passed on. `detail` is fixed text, never the message's own."""

    def __init__(self, detail: str = "", error: Error = Error.BAD_REQUEST) -> None:
        super().__init__(detail)
        self.detail = detail
        self.error = error


def problem(error: Error, detail: str = "") -> tuple[Response, bytes]:
    """The head and the body (RFC 9457) of a router's own answer."""
    title = HTTPStatus(error.status).phrase
    fields = {"title": title, "status": error.status, "detail": detail or error.detail}
    body = msgspec.json.encode(fields | {"error": error.code}) + b"\n"
    response = Response()
    response.status = error.status
    response.reason = title.encode()
    response.length = len(body)
    response.error = error.code.encode()
    response.headers = [
        (b"Date", formatdate(usegmt=True).encode()),
        (b"Content-Type", b"application/problem+json"),
        (b"Content-Length", b"%d" % len(body)),
        (b"Cache-Control", b"no-store"),
    ]
    return response, body
