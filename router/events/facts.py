"""An event's data, from a request and its response."""

import base64
import contextlib
import re
from typing import Any
from urllib.parse import unquote_to_bytes

import msgspec

from router.events.credentials import Fields, Scrubber, without_session
from router.relay.errors import Error, RefusalError
from router.relay.messages import Request, Response

MAX_BODY_BYTES = 64 * 1024
MAX_PAYLOAD_BYTES = 256 * 1024  # the request's body, if the event is all that comes of it
MAX_DATA_BYTES = 768 * 1024  # a message on the bus has at most 1 MiB

_MAX_DEPTH = 64
_MAX_FIELDS = 256
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_FORM = b"application/x-www-form-urlencoded"
_ONLY_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_OF_THE_CALLER = {b"turnout-caller": "caller", b"turnout-groups": "groups"}

Data = dict[str, Any]


class Facts:
    """Made before other filters change the request."""

    def __init__(self, endpoint_id: str, request: Request, labels: dict[str, bytes]) -> None:
        self._scrubber = Scrubber()
        path, _, query = request.target.partition(b"?")
        self._headers = self._scrubber.sift(request.headers)
        pairs = self._scrubber.sift(_pairs(query))
        self._data: Data = {
            "endpoint": endpoint_id,
            "method": request.method.decode(),
            "host": request.host.decode(),
            "path": self._text(without_session(path)),
            "pathParts": {
                name: self._text(unquote_to_bytes(without_session(value)))
                for name, value in labels.items()
            },
            "query": self._by_name(pairs),
            "headers": self._of_headers(self._headers),
        }
        for name, value in self._headers:
            if field := _OF_THE_CALLER.get(name.lower()):
                self._data[field] = (
                    value.decode().split(",") if field == "groups" else value.decode()
                )

    def encoded(
        self,
        sent: bytes | None,
        response: Response,
        answered: bytes | None,
        *,
        needs_sent: bool = False,
    ) -> bytes:
        """A body is None if it was not seen whole."""
        headers = self._scrubber.sift(response.headers)
        outcome: Data = {"status": response.status, "headers": self._of_headers(headers)}
        if response.error:
            outcome["error"] = response.error.decode()
        for bodies in (sent, answered), (sent, None), (None, None):
            if needs_sent and bodies[0] is None:
                raise RefusalError("The request is too large for an event.", Error.BODY_TOO_LARGE)
            data = self._data | self._of_body(self._headers, bodies[0])
            data["response"] = outcome | self._of_body(headers, bodies[1])
            if len(encoded := msgspec.json.encode(data)) <= MAX_DATA_BYTES:
                break
        return encoded

    def _of_body(self, headers: Fields, body: bytes | None) -> Data:
        if not body:
            return {"bodyOmitted": True} if body is None else {}
        body = self._scrubber.scrub(body)
        try:
            text = body.decode()
        except UnicodeDecodeError:
            text = "\0"
        if _CONTROL.search(text):  # which JSON would make six times as long
            return {"bodyBase64": base64.b64encode(body).decode()}
        if text.lstrip()[:1] in ("{", "[") and _is_shallow(body):  # curl calls JSON a form
            with contextlib.suppress(msgspec.DecodeError):
                msgspec.json.decode(body)
                return {"body": msgspec.Raw(body)}  # as written, so that numbers stay exact
        if any(k.lower() == b"content-type" and v.lower().startswith(_FORM) for k, v in headers):
            text = "&".join(each for each in text.split("&") if self._is_harmless(each))
        return {"body": text}

    def _is_harmless(self, pair: str) -> bool:
        return "=" not in pair or bool(Scrubber().sift(_pairs(pair.encode())))

    def _of_headers(self, headers: Fields) -> Data:
        named: Data = {}
        for name, value in headers:
            key = name.lower().decode()
            if key in ("referer", "location"):  # their queries may hold another page's keys
                value = without_session(value.partition(b"?")[0].partition(b"#")[0])
            if not key.startswith("turnout-"):
                text = self._text(value.strip())
                named[key] = f"{named[key]}, {text}" if key in named else text
        return named

    def _by_name(self, pairs: Fields) -> Data:
        named: dict[str, list[str]] = {}
        for name, value in pairs[:_MAX_FIELDS]:
            named.setdefault(self._text(name), []).append(self._text(value))
        return {name: values[0] if len(values) == 1 else values for name, values in named.items()}

    def _text(self, data: bytes) -> str:
        return self._scrubber.scrub(data).decode(errors="replace")


def _pairs(query: bytes) -> Fields:
    pairs = [each.partition(b"=") for each in query.replace(b"+", b" ").split(b"&") if each]
    return [(unquote_to_bytes(name), unquote_to_bytes(value)) for name, _, value in pairs]


def _is_shallow(json: bytes) -> bool:
    """So that no subscriber's parser is overrun."""
    outside_strings = json.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2]
    brackets = b"".join(outside_strings).translate(bytes.maketrans(b"{}", b"[]"), _ONLY_BRACKETS)
    for _ in range(_MAX_DEPTH):
        brackets = brackets.replace(b"[]", b"")
    return not brackets
