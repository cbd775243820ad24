"""Instances that publish an OpenAPI document."""

import json

from harness.instances import Instance
from harness.wire import response


def declaring(*operations, **fields):
    """A document from lines such as "GET /pets", or from pairs of a line and its operation."""
    paths = {}
    for each in operations:
        line, operation = (each, {}) if isinstance(each, str) else each
        method, path = line.split(" ", 1)
        paths.setdefault(path, {})[method.lower()] = operation
    return {"swagger": "2.0", "info": {"title": "Test", "version": "1"}, "paths": paths} | fields


class Documented(Instance):
    """`/spec` gives `document`: a dict, a function that makes one, or a whole raw response.
    Every other path gives the instance's name."""

    def __init__(self, document, **options):
        super().__init__(self._script, **options)
        self.document = document
        self.fetches = 0

    def _script(self, request, wire):
        wire.read_body(request)
        if request.target != b"/spec":
            return wire.send(response(self.name.encode()))
        document = self.document() if callable(self.document) else self.document
        self.fetches += 1
        is_raw = isinstance(document, bytes)
        return wire.send(document if is_raw else response(json.dumps(document).encode()))
