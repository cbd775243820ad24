"""The head of a request and of a response.

`headers` holds what goes on to the next hop, in its order and spelling. A wire takes out what
concerns only its own connection, and Turnout's internal headers.
"""

Headers = list[tuple[bytes, bytes]]

UNKNOWN_LENGTH = -1


class Request:
    def __init__(self) -> None:
        self.method: bytes = b""
        self.target: bytes = b""  # a path and query, or `*`
        self.host: bytes = b""
        self.headers: Headers = []
        self.length: int = 0  # of the body
        self.upgrade: bytes | None = None  # the protocols that the client offers
        self.id: bytes | None = None
        self.claims_forwarding: bool = False  # whether it has X-Forwarded-* or Forwarded
        self.hop: bytes | None = None
        self.hop_secret: bytes = b""


class Response:
    def __init__(self) -> None:
        self.status: int = 0
        self.reason: bytes = b""
        self.headers: Headers = []
        self.length: int = 0  # of the body that follows, so 0 after HEAD
        self.upgrade: bytes | None = None
        self.error: bytes | None = None  # Turnout-Error
        self.hop: bytes | None = None
