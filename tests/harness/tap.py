"""A TCP relay that loses what a test tells it to."""

import contextlib
import socket
import threading

from harness.ports import free_address, split


class Tap:
    """`inspect` sees each piece that a client sends, and may stop either direction.
    `rewrite` may change it."""

    def __init__(self, target):
        self.address = free_address()
        self.inspect = lambda data: None
        self.rewrite = lambda data: data
        self.passes_requests = self.passes_answers = True
        self._target = split(target)
        self._listener = socket.create_server(split(self.address))
        self._sockets = []
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._sockets.append(self._listener)
        self.cut()

    def cut(self):
        """End the open connections. New ones work."""
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
        self.passes_requests = self.passes_answers = True

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                try:
                    server = socket.create_connection(self._target)
                except ConnectionError:
                    client.close()
                    continue
                self._sockets += [client, server]
                for ends in ((client, server, True), (server, client, False)):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink, is_request):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                if is_request:
                    self.inspect(data)
                    data = self.rewrite(data)
                if self.passes_requests if is_request else self.passes_answers:
                    sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_WR)
