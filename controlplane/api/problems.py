"""Refusals as RFC 9457 problems."""

import logging
from http import HTTPStatus
from typing import Any

import msgspec
from aiohttp import web
from msgspec import Struct

from controlplane.refusals import RefusalError
from shared.documents.mistakes import Mistake

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"

_HEADERS = {
    HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": 'Bearer realm="turnout"'},
    HTTPStatus.SERVICE_UNAVAILABLE: {"Retry-After": "1"},
}


class Problem(Struct, frozen=True, omit_defaults=True):
    """Why a request was refused, and what to do. `errors` lists each field that is at fault."""

    type: str
    title: str
    status: int
    detail: str
    errors: tuple[Mistake, ...] = ()


def problem_response(refusal: RefusalError) -> web.Response:
    status = refusal.status
    problem = Problem("about:blank", status.phrase, status.value, refusal.detail, refusal.mistakes)
    return web.Response(
        status=status,
        body=msgspec.json.encode(problem) + b"\n",
        content_type=MEDIA_TYPE,
        headers=_HEADERS.get(status),
    )


class Connection(web.RequestHandler):
    """aiohttp's connection, for what goes wrong before or outside a handler."""

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        """aiohttp's own would answer in plain text, and log a malformed head with its token."""
        if status < HTTPStatus.INTERNAL_SERVER_ERROR:
            detail = "the request is not well-formed HTTP/1.1, or its head is too large"
        else:
            detail = "the control plane failed; its log has the cause"
            log.error("a request failed", exc_info=exc)
        response = problem_response(RefusalError(HTTPStatus(status), detail))
        response.force_close()
        return response

    def log_exception(self, *args: Any, **kwargs: Any) -> None:
        if not isinstance(kwargs.get("exc_info"), web.RequestPayloadError):  # it got its 400
            super().log_exception(*args, **kwargs)
