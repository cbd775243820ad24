"""HTTP/1.1 byte by byte, for either end of a connection. It shares no code with the product."""

import json
import socket
import struct
from dataclasses import dataclass, field

from harness.ports import split


@dataclass
class Message:
    line: bytes
    headers: list
    body: bytes = b""
    trailers: list = field(default_factory=list)

    @property
    def status(self):
        return int(self.line.split()[1])

    @property
    def method(self):
        return self.line.split()[0]

    @property
    def target(self):
        return self.line.split()[1]

    @property
    def json(self):
        return json.loads(self.body)

    def all(self, name):
        return [value for other, value in self.headers if other.lower() == name.lower().encode()]

    def __getitem__(self, name):
        values = self.all(name)
        assert len(values) <= 1, values
        return values[0] if values else None


class Wire:
    def __init__(self, connection):
        self.socket = connection
        self.socket.settimeout(20)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._file = connection.makefile("rb")

    @classmethod
    def to(cls, address, source=None):
        return cls(socket.create_connection(split(address), 20, source and (source, 0)))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def send(self, data):
        self.socket.sendall(data)
        return self

    def read(self, size):
        data = self._file.read(size)
        if len(data) < size:
            raise EOFError(data)
        return data

    def read_some(self):
        return self._file.read1(1 << 20)

    def read_to_end(self):
        return self._file.read()

    def read_head(self):
        return Message(self._line(), self._fields())

    def read_chunk(self):
        size = int(self._line(), 16)
        return self.read(size + 2)[:-2] if size else b""

    def read_body(self, message):
        if message["Transfer-Encoding"] == b"chunked":
            message.body = b"".join(iter(self.read_chunk, b""))
            message.trailers = self._fields()
        elif message["Content-Length"] is not None:
            message.body = self.read(int(message["Content-Length"]))
        elif message.line.startswith(b"HTTP/") and message.status not in (204, 304):
            message.body = self.read_to_end()
        return message

    def read_message(self):
        return self.read_body(self.read_head())

    def is_closed_by_peer(self):
        """Waits for the peer to close, and says whether it sent nothing first."""
        try:
            return self.read_to_end() == b""
        except ConnectionResetError:
            return True

    def reset(self):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()

    def close(self):
        self._file.close()
        self.socket.close()

    def _line(self):
        line = self._file.readline()
        if not line.endswith(b"\r\n"):
            raise EOFError(line)
        return line[:-2]

    def _fields(self):
        lines = [line.partition(b":") for line in iter(self._line, b"")]
        return [(name, value.lstrip(b" ")) for name, _, value in lines]


def response(body=b"", status=b"200 OK", headers=b""):
    return b"HTTP/1.1 %b\r\n%bContent-Length: %d\r\n\r\n%b" % (status, headers, len(body), body)


def chunks(*pieces):
    return b"".join(b"%x\r\n%b\r\n" % (len(piece), piece) for piece in pieces)
