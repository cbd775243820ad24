"""Reading message heads.

llhttp judges a head's syntax, and is only ever fed one whole head. So one parser serves every
connection, and nothing depends on llhttp's idea of where a body ends, which is wrong after HEAD
and after an upgrade offer.
"""

import re
from typing import Any

import httptools

from router.http1 import fields
from router.http1.fields import role_of, tokens, without_named
from router.relay.errors import Error, RefusalError
from router.relay.messages import UNKNOWN_LENGTH, Headers, Request, Response

MAX_HEAD_BYTES = 64 * 1024
MAX_LINE_BYTES = 16 * 1024
MAX_HEADERS = 200
# What an edge adds must not push a request over the node router's limits.
HOP_BYTES = 8 * 1024
HOP_HEADERS = 32

_MAX_SPELLINGS = 2000
_FILLER = memoryview(bytes(64 * 1024))
_REQUEST_LINE = re.compile(rb"[!#$%&'*+.^_`|~0-9A-Za-z-]+ [!-~\x80-\xff]+ HTTP/1\.[01]")
_ABSOLUTE_FORM = re.compile(rb"https?://([^/?@]+)([/?].*)?", re.IGNORECASE)
_NEVER_IN_A_HEAD = re.compile(rb"(?<!\r)\n|[\x00-\x08\x0b\x0c\x0e-\x1f]")
_KEEP_ALIVE_TIMEOUT = re.compile(rb"\btimeout=([0-9]{1,6})")


def check_unfinished(data: bytes, start: int) -> None:
    """Refuse now what can never become a head, such as a TLS greeting or bare line feeds."""
    if _NEVER_IN_A_HEAD.search(data, start):
        raise RefusalError("The head has a control character, or a line that lacks CRLF.")


class _HeadReader:
    def __init__(self, parser_type: Any) -> None:
        # Of the head that was read last:
        self.keep_alive: bool = False
        self.is_http10: bool = False
        self._parser_type: Any = parser_type
        self._feed: Any = None
        self._roles: dict[bytes, int] = {}  # by exact spelling, which saves lower-casing
        self._headers: Headers = []
        self._count: int = 0
        self._length: int = 0
        self._is_sized: bool = False
        self._connection: bytes | None = None
        self._codings: bytes | None = None
        self._upgrade: bytes | None = None
        self._complete: bool = False
        self._renew()

    def on_header(self, name: bytes, value: bytes) -> None:
        self._count += 1
        known = self._roles.get(name)
        role: int = self._learn(name) if known is None else known
        if role == 0:
            self._headers.append((name, value))
        else:
            self._note(role, name, value)

    def on_message_complete(self) -> None:
        self._complete = True

    def _learn(self, name: bytes) -> int:
        if len(self._roles) >= _MAX_SPELLINGS:
            self._roles.clear()
        role: int = role_of(name)
        if len(name) <= 64:
            self._roles[name] = role
        return role

    def _note(self, role: int, name: bytes, value: bytes) -> None:
        if role < fields.CONNECTION:
            self._headers.append((name, value))
            if role == fields.CONTENT_LENGTH:
                self._is_sized = True
                self._length = _length(value)
        elif role == fields.CONNECTION:
            self._connection = _joined(self._connection, value)
        elif role == fields.TRANSFER_ENCODING:
            self._codings = _joined(self._codings, value)
        elif role == fields.UPGRADE:
            self._upgrade = _joined(self._upgrade, value)

    def _parse(self, head: bytes, headers: Headers) -> None:
        self._headers = headers
        self._count = self._length = 0
        self._connection = self._codings = self._upgrade = None
        self._is_sized = self._complete = False
        try:
            self._feed(head)
            if not self._complete and 0 < self._length <= len(_FILLER):
                self._feed(_FILLER[: self._length])  # llhttp skips it: cheaper than a new parser
        except httptools.HttpParserUpgrade:
            self._complete = False
        except httptools.HttpParserError as error:
            self._renew()
            raise RefusalError(f"The head is malformed: {error}.") from None
        if not self._complete:
            self._renew()

    def _renew(self) -> None:
        parser = self._parser_type(self)
        parser.set_dangerous_leniencies(lenient_keep_alive=True)  # read on after `close`
        self._feed = parser.feed_data

    def _read_connection(self) -> list[bytes] | None:
        """Settle `keep_alive` (RFC 9112, 9.3), and give the options that may name fields."""
        if self._connection is None:
            self.keep_alive = not self.is_http10
            return None
        if self._connection == b"keep-alive":
            self.keep_alive = True
            return None
        options = tokens(self._connection)
        self.keep_alive = b"close" not in options and (
            not self.is_http10 or b"keep-alive" in options
        )
        return options

    def _is_chunked(self) -> bool:
        if self._codings is None:
            return False
        if self.is_http10 or self._is_sized:  # RFC 9112, 6.1
            raise RefusalError("The length of the body is ambiguous.")
        if tokens(self._codings) != [b"chunked"]:
            raise RefusalError("The only transfer coding here is chunked.", Error.NOT_IMPLEMENTED)
        return True


class RequestReader(_HeadReader):
    def __init__(self, behind_edge: bool) -> None:
        _HeadReader.__init__(self, httptools.HttpRequestParser)
        self._spare_bytes: int = HOP_BYTES if behind_edge else 0
        self._max_headers: int = MAX_HEADERS + (HOP_HEADERS if behind_edge else 0)
        self._request: Request = Request()
        self._hosts: int = 0

    def check_size(self, data: bytes, size: int) -> None:
        """`data` begins with `size` bytes of a head, which may be unfinished."""
        if size <= MAX_LINE_BYTES:
            return
        line: int = MAX_LINE_BYTES + self._spare_bytes + 2
        if size >= line and data.find(b"\r\n", 0, line) < 0:
            raise RefusalError(error=Error.TARGET_TOO_LONG)
        if size > MAX_HEAD_BYTES + self._spare_bytes:
            raise RefusalError(error=Error.HEAD_TOO_LARGE)

    def read(self, head: bytes) -> Request:
        line: bytes = head[: head.find(b"\r")]
        words: list[bytes] = line.split(b" ")
        if len(words) != 3 or (words[2] != b"HTTP/1.1" and words[2] != b"HTTP/1.0"):
            raise RefusalError("The request line is not METHOD TARGET HTTP/1.1.")
        self.is_http10 = words[2] == b"HTTP/1.0"
        try:
            self._parse_request(head)
        except RefusalError:
            if not _REQUEST_LINE.fullmatch(line):
                raise
            # llhttp knows a fixed list of methods and no raw UTF-8, so it gets a stand-in line.
            self._parse_request(b"POST / " + words[2] + head[len(line) :])
        request: Request = self._request
        request.method = words[0]
        request.target = words[1]
        self._complete_request(request)
        return request

    def _parse_request(self, head: bytes) -> None:
        self._request = Request()
        self._hosts = 0
        self._parse(head, self._request.headers)

    def _note(self, role: int, name: bytes, value: bytes) -> None:
        _HeadReader._note(self, role, name, value)
        if role == fields.HOST:
            self._hosts += 1
            self._request.host = value.rstrip(b" \t")
        elif role == fields.FORWARDING:
            self._request.claims_forwarding = True
        elif role == fields.REQUEST_ID:
            self._request.id = value
        elif role == fields.HOP:
            self._request.hop = value
        elif role == fields.HOP_SECRET:
            self._request.hop_secret = value
        elif role == fields.RESERVED:
            if self._request.internal is None:
                self._request.internal = []
            self._request.internal.append((name, value))

    def _complete_request(self, request: Request) -> None:
        if self._count > self._max_headers:
            raise RefusalError(error=Error.HEAD_TOO_LARGE)
        if self._hosts != 1:  # RFC 9112, 3.2
            if self._hosts or not self.is_http10:
                raise RefusalError("A request needs exactly one Host header.")
            request.headers.insert(0, (b"Host", b""))
        if request.method == b"CONNECT":
            raise RefusalError("CONNECT is not supported.", Error.NOT_IMPLEMENTED)
        if request.target.find(b"#") >= 0:
            raise RefusalError("A request target has no fragment.")
        if not request.target.startswith(b"/"):
            _read_other_form(request)
        request.length = UNKNOWN_LENGTH if self._is_chunked() else self._length
        options = self._read_connection()
        if options:
            request.headers = without_named(request.headers, options)
            if b"x-request-id" in options:
                request.id = None
            if self._upgrade and b"upgrade" in options and not (self.is_http10 or request.length):
                request.upgrade = _without_h2c(self._upgrade)


class ResponseReader(_HeadReader):
    def __init__(self) -> None:
        _HeadReader.__init__(self, httptools.HttpResponseParser)
        self.ends_at_close: bool = False
        self.keep_alive_seconds: int = -1  # the server's hint, if it gave one
        self._response: Response = Response()

    def read(self, head: bytes, after_head_request: bool) -> Response:
        response: Response = Response()
        self._response = response
        self.keep_alive_seconds = -1
        self._parse(head, response.headers)
        self.is_http10 = not head.startswith(b"HTTP/1.1 ")
        if self.is_http10 and not head.startswith(b"HTTP/1.0 "):
            raise RefusalError("The response is not HTTP/1.")
        response.status = (head[9] - 48) * 100 + (head[10] - 48) * 10 + head[11] - 48
        response.reason = head[13 : head.find(b"\r")]
        if response.reason != b"OK":
            check_unfinished(response.reason, 0)
        if response.status < 100:
            raise RefusalError("The response has no valid status.")
        options = self._read_connection()
        if options:
            response.headers = without_named(response.headers, options)
        self._frame(response, after_head_request)
        return response

    def _frame(self, response: Response, after_head_request: bool) -> None:
        """RFC 9112, 6.3."""
        status: int = response.status
        self.ends_at_close = False
        if status == 101:
            response.upgrade = self._upgrade
            self.ends_at_close = True
        elif after_head_request or status < 200 or status == 204 or status == 304:
            return
        elif self._is_chunked():
            response.length = UNKNOWN_LENGTH
        elif self._is_sized:
            response.length = self._length
        else:
            self.ends_at_close = True
        if self.ends_at_close:
            response.length = UNKNOWN_LENGTH
            self.keep_alive = False

    def _note(self, role: int, name: bytes, value: bytes) -> None:
        _HeadReader._note(self, role, name, value)
        if role == fields.KEEP_ALIVE:
            if hint := _KEEP_ALIVE_TIMEOUT.search(value):
                self.keep_alive_seconds = int(hint[1])
        elif role == fields.ERROR:
            self._response.error = value
        elif role == fields.HOP:
            self._response.hop = value
        elif role == fields.RESERVED:
            self._headers.append((name, value))


def _length(value: bytes) -> int:
    if len(value) > 18:
        value = value.strip().lstrip(b"0") or b"0"
        if len(value) > 18:
            raise ValueError("too long")  # reaches the caller as one of llhttp's errors
    return int(value)


def _joined(earlier: bytes | None, value: bytes) -> bytes:
    return value if earlier is None else earlier + b", " + value


def _read_other_form(request: Request) -> None:
    """RFC 9112, 3.2.2 and 3.2.4: the host of an absolute target replaces the Host header."""
    if request.target == b"*" and request.method == b"OPTIONS":
        return
    match = _ABSOLUTE_FORM.fullmatch(request.target)
    if match is None:
        raise RefusalError("The request target is neither a path nor an http URL.")
    request.host = match[1]
    request.target = b"/" + (match[2] or b"").removeprefix(b"/")
    request.headers = [
        (name, request.host if name.lower() == b"host" else value)
        for name, value in request.headers
    ]


def _without_h2c(offer: bytes) -> bytes | None:
    """Inside a tunnel, HTTP/2 requests would pass the router unseen."""
    protocols = [protocol.strip(b" \t") for protocol in offer.split(b",")]
    kept = [each for each in protocols if each and each.lower() not in (b"h2c", b"h2", b"http/2.0")]
    return b", ".join(kept) or None
