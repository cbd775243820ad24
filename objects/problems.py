"""The one way in which the service says no: an RFC 9457 problem."""

from collections.abc import Sequence
from http import HTTPStatus

import msgspec
from aiohttp import web

from shared.documents.mistakes import MAX_MISTAKES, Mistake


class ProblemError(Exception):
    def __init__(self, status: HTTPStatus, detail: str, mistakes: Sequence[Mistake] = ()) -> None:
        super().__init__(detail)
        self.status = status
        self.detail = detail
        self.mistakes = mistakes[:MAX_MISTAKES]
        self.headers = {"Retry-After": "1"} if status is HTTPStatus.SERVICE_UNAVAILABLE else {}

    def response(self) -> web.Response:
        status = self.status
        problem: dict[str, object] = {"type": "about:blank", "title": status.phrase}
        problem |= {"status": status.value, "detail": self.detail}
        problem |= {"errors": self.mistakes} if self.mistakes else {}
        body, media_type = msgspec.json.encode(problem) + b"\n", "application/problem+json"
        return web.Response(status=status, body=body, content_type=media_type, headers=self.headers)


def bad_fields(mistakes: Sequence[Mistake]) -> ProblemError:
    more = f" (and {len(mistakes) - 1} more)" if len(mistakes) > 1 else ""
    return ProblemError(HTTPStatus.BAD_REQUEST, f"{mistakes[0]}{more}", mistakes)


def bad_field(field: str, detail: str) -> ProblemError:
    return bad_fields([Mistake(field, detail)])


def unavailable(detail: str) -> ProblemError:
    return ProblemError(HTTPStatus.SERVICE_UNAVAILABLE, detail)


def no_such_object() -> ProblemError:
    return ProblemError(HTTPStatus.NOT_FOUND, "there is no such object here; check its id")
