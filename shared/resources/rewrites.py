"""The parts of an endpoint that change a request or its response."""

import re
from collections.abc import Callable
from typing import Annotated

from msgspec import Meta

from shared.resources.fields import HeaderValue, matching, means, parse_header_name, parsed_by
from shared.resources.kinds import Resource

MAX_HEADER_EDITS = 16

LABEL = re.compile(r"\{\+?([^{}]*?)\+?\}")

# These frame or route a message, so the router alone writes them.
_ROUTERS_OWN = frozenset(
    [
        *("host", "content-length", "transfer-encoding", "te", "expect"),
        *("connection", "keep-alive", "upgrade", "proxy-connection"),
    ]
)


def parse_editable_header(text: str) -> str:
    name = parse_header_name(text).lower()
    if name == "host":
        raise ValueError("cannot be edited here; use rewriteHost")
    if name in _ROUTERS_OWN or name.replace("_", "-").startswith("turnout-"):
        raise ValueError("is written by the router alone; leave it out")
    return name


def _with_labels(pattern: str, complaint: str) -> Callable[[str], object]:
    parse = matching(pattern, complaint)
    return lambda text: parse(LABEL.sub("x", text) if len(text) <= 1024 else "") and text


_URL_TEXT = r"(?:[A-Za-z0-9._~!$&'()*+,;=:@/\[\]%s-]|%%[0-9A-Fa-f]{2})*"
_parse_rewrite = _with_labels(
    "/" + _URL_TEXT % "",
    "is not a path; write it like /v2/users/{id}, percent-encoded and without a query",
)
_parse_location = _with_labels(
    r"(?:https?://[A-Za-z0-9.:\[\]_-]+(?=[/?#]|\Z)|/(?!/))" + _URL_TEXT % "?#",
    "is not a location; write it like /new/{id} or https://example.com/new",
)
parse_plain_path = matching(
    r"(?=.{1,1024}\Z)/" + _URL_TEXT % "",
    "is not a path; write it like /services/check, percent-encoded and without a query",
)
_parse_authority = matching(
    r"(?:[A-Za-z0-9._-]{1,253}|\[[0-9A-Fa-f:.]{2,45}\])(?::[0-9]{1,5})?",
    "is not a host; write it like shop.internal or shop.internal:8080",
)

EditableHeader = Annotated[str, parsed_by(parse_editable_header, "X-Tenant")]
PathRewrite = Annotated[str, parsed_by(_parse_rewrite, "/v2/users/{id}")]
PlainPath = Annotated[str, parsed_by(parse_plain_path, "/services/check")]
Authority = Annotated[str, parsed_by(_parse_authority, "shop.internal")]


class HeaderEdits(Resource, frozen=True):
    """Applied in the order remove, set, add."""

    set: Annotated[dict[EditableHeader, HeaderValue], Meta(max_length=MAX_HEADER_EDITS)] = {}
    add: Annotated[dict[EditableHeader, HeaderValue], Meta(max_length=MAX_HEADER_EDITS)] = {}
    remove: Annotated[tuple[EditableHeader, ...], Meta(max_length=MAX_HEADER_EDITS)] = ()

    def __post_init__(self) -> None:
        for name in (*self.set, *self.add, *self.remove):
            parse_editable_header(name)


def _check_status(status: int) -> None:
    if status not in (301, 302, 303, 307, 308):
        raise ValueError(f"{status} is not a redirect; use 301, 302, 303, 307 or 308")


class Redirect(Resource, frozen=True):
    """The edge answers with a redirect, and calls no service."""

    location: Annotated[
        str,
        parsed_by(_parse_location, "https://example.com/users/{id}"),
        means("May use the template's labels. Without a query of its own it gets the request's."),
    ]
    status: Annotated[int, Meta(extra={"check": _check_status})] = 302
