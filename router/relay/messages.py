"""The head of a request and of a response.

`headers` holds what goes on to the next hop, in its order and spelling. A wire takes out what
concerns only its own connection, and Turnout's internal headers.
"""

Headers = list[tuple[bytes, bytes]]

UNKNOWN_LENGTH = -1


class Message:
    def __init__(self) -> None:
        self.headers: Headers = []
        self.length: int = 0  # of the body that follows, so 0 in a response to HEAD
        self.upgrade: bytes | None = None  # the protocols offered, or switched to
        self.hop: bytes | None = None

    def set_header(self, name: bytes, value: bytes | None) -> None:
        """Replace all of this name by one, in the first one's place. None removes them."""
        lowered = name.lower()
        kept = [header for header in self.headers if header[0].lower() != lowered]
        if value is not None:
            names = [*[header[0].lower() for header in self.headers], lowered]
            kept.insert(names.index(lowered), (name, value))
        self.headers = kept

    def set_length(self, length: int) -> None:
        self.length = length
        self.set_header(b"Content-Length", b"%d" % length)


class Request(Message):
    def __init__(self) -> None:
        Message.__init__(self)
        self.method: bytes = b""
        self.target: bytes = b""  # a path and query, or `*`
        self.host: bytes = b""  # as the client named it
        self.id: bytes | None = None
        self.claims_forwarding: bool = False  # whether it has X-Forwarded-* or Forwarded
        self.hop_secret: bytes = b""
        self.internal: Headers | None = None  # `Turnout-*`, which counts only from an edge

    def copy(self) -> "Request":
        """Without an upgrade offer."""
        copy = Request()
        copy.method, copy.target, copy.host, copy.id = self.method, self.target, self.host, self.id
        copy.headers, copy.length = self.headers[:], self.length
        return copy


class Response(Message):
    def __init__(self) -> None:
        Message.__init__(self)
        self.status: int = 0
        self.reason: bytes = b""
        self.error: bytes | None = None  # Turnout-Error
