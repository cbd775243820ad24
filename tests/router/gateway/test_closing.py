"""What a worker does with resources that the API would have refused."""

import asyncio
import json

import pytest

from router.building.staging import Staging
from router.exchange.context import Context
from router.link import Stage
from router.relay.errors import RefusalError
from router.relay.messages import Request
from router.relay.origin import Origin, TrustedProxies
from router.routing.table import Table
from router.settings import RouterSettings
from router.upstreams.directory import Directory
from shared.addresses import Address
from shared.reports import Mode
from shared.resources.groups import hash_key

OPEN = {"vHost": "a.test", "redirect": {"location": "/open"}}
GUARDED = OPEN | {"groups": {"*": ["admins"]}}


class Worker:
    def __init__(self):
        address = Address("127.0.0.1", 1)
        settings = RouterSettings(mode=Mode.EDGE, listen=address, admin_listen=address)
        self.context = Context(settings, Table())
        self.staging = Staging(self.context, Directory(settings))
        self.put("endpoints", "all", OPEN | {"pathPrefix": "/"})
        self.put("endpoints", "health", OPEN | {"template": "/admin/health"})

    def put(self, kind, key, fields):
        stored = None if fields is None else json.dumps({"id": key} | fields).encode()
        self.staging.stage(Stage(1, {}, [(kind, key, stored)]))
        asyncio.run(self.staging.swap(1))

    def statuses(self, *targets):
        return [self._status(target) for target in targets]

    def _status(self, target):
        request, lookup = Request(), self.context.lookup
        request.method, request.host, request.target = b"GET", b"a.test", target.encode()
        request.headers = [(b"X-Api-Key", b"key")]
        try:
            lookup.find(request)
            visit = lookup.visit(request, Origin("127.0.0.1", "http", TrustedProxies(())))
            while visit.answer is None:
                visit.ahead.pop().on_request(visit)
        except RefusalError as refusal:
            return refusal.error.status
        return visit.answer[0].status


@pytest.mark.parametrize(
    ("broken", "health"),
    [
        ({"pathPrefix": "/admin", "timeoutSeconds": "soon"}, 302),
        ({"pathPrefix": "/admin", "groups": "admins"}, 302),
        ({"template": "/admin/{id: (}"}, 503),
    ],
)
def test_a_guarded_endpoint_that_is_set_aside_closes_its_paths(broken, health):
    worker = Worker()
    worker.put("endpoints", "admin", GUARDED | broken)
    assert ("endpoints", "admin") in worker.staging.set_aside
    assert worker.statuses("/admin/1", "//Admin/1", "/other") == [503, 503, 302]
    assert worker.statuses("/admin/health") == [health]
    worker.put("endpoints", "admin", None)
    assert (worker.statuses("/admin/1"), worker.context.table.fences.hosts) == ([302], {})


def test_an_open_endpoint_that_is_set_aside_blocks_nothing():
    worker = Worker()
    worker.put("endpoints", "admin", OPEN | {"template": "/admin/{id: (}"})
    assert worker.statuses("/admin/1") == [302]


def test_a_group_that_is_missing_or_set_aside_admits_nobody():
    worker, group = Worker(), {"apiKeys": [hash_key(b"key")]}
    worker.put("endpoints", "admin", GUARDED | {"pathPrefix": "/admin"})
    for fields, status in (None, 401), (group, 302), (group | {"jwt": 1}, 401):
        worker.put("groups", "admins", fields)
        assert worker.statuses("/admin") == [status]
