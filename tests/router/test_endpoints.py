"""Endpoints, from the API to the service."""

import itertools

import pytest

from harness.client import Client
from harness.wire import Wire

_numbers = itertools.count()


class Host:
    def __init__(self, cluster):
        self.cluster = cluster
        self.name = f"api-{next(_numbers)}.endpoints.test"
        self.client = Client(cluster.edge.address, {"Host": self.name})

    def try_add(self, service=None, **fields):
        body = {"id": f"e{next(_numbers)}", "vHost": self.name} | fields
        body |= {"serviceId": service.id} if service else {}
        return self.cluster.api.post("/endpoints?wait=20", body)

    def add(self, service=None, **fields):
        reply = self.try_add(service, **fields)
        assert reply.status == 201, reply.text
        return reply.json["id"]


@pytest.fixture
def host(cluster):
    return Host(cluster)


@pytest.fixture
def named(serve, instance):
    return lambda name, **route: serve(instance(name=name), **route)


def test_an_endpoint_comes_changes_and_goes_with_the_very_next_request(host, named, cluster):
    wide, narrow = named("wide"), named("narrow")
    host.add(wide, template="/user/{path: .*}")
    key = host.add(narrow, template="/user/{id}/prefs")
    assert host.client.get("/user/1234/prefs/?a").text == "narrow"
    assert narrow.instances[0].requests[0].target == b"/user/1234/prefs/?a"
    moved = {"vHost": host.name, "pathPrefix": "/prefs", "serviceId": narrow.id}
    assert cluster.api.put(f"/endpoints/{key}?wait=20", moved).status == 200
    assert [host.client.get(p).text for p in ("/user/1/prefs", "/prefs/1")] == ["wide", "narrow"]
    assert cluster.api.delete(f"/endpoints/{key}?wait=20").status == 204
    assert host.client.get("/prefs/1").headers["Turnout-Error"] == "no_route"


def test_a_routes_own_host_is_its_least_specific_endpoint(host, named):
    named("route", vHost="a." + host.name)
    host.add(named("exact"), vHost="a." + host.name, pathPrefix="/", methods=["put"])
    host.add(named("wildcard"), vHost="*." + host.name, template="/x")
    a, b = (Client(host.client.address, {"Host": f"{each}.{host.name}"}) for each in "ab")
    assert [a.put("/x").text, a.get("/x").text, b.get("/x").text] == ["exact", "route", "wildcard"]


def test_only_a_wrong_method_is_a_405(host, echo):
    host.add(echo, template="/a/{id}", methods=["GET"])
    host.add(echo, pathPrefix="/a", methods=["DELETE"])
    host.add(echo, template="/a/1", methods=["PUT"], headers={"X-Key": "k"})
    host.add(echo, template="/b", query={"q": "1"})
    reply = host.client.post("/a/1")
    assert (reply.status, reply.headers["Allow"]) == (405, "DELETE, GET, HEAD")
    assert host.client.put("/a/1", headers={"x-key": "k"}).status == 200
    assert [host.client.post(path).status for path in ("/b", "/b?q=1")] == [404, 200]


def test_a_match_follows_its_routes_ratios_and_pins(host, serve, instance):
    service = serve(instance(), instance(version="2.0.0"), ratios={"1.0.0": 3, "2.0.0": 1})
    host.add(service, template="/all")
    host.add(service, template="/new", versions=["v2"])
    answers = [host.client.get(path).text for _ in range(4) for path in ("/all", "/new")]
    assert sorted(answers[::2]) == ["1.0.0"] * 3 + ["2.0.0"]
    assert answers[1::2] == ["2.0.0"] * 4
    assert host.client.get("/_/2/0/0/_/all").text == "2.0.0"
    assert host.client.get("/_/1/0/0/_/new").status == 503


def test_a_group_balances_among_the_members_that_suit_the_request(host, named, serve):
    json, html = ["application/json"], ["text/html"]
    host.add(named("one"), template="/{a}", consumes=json, produces=json)
    host.add(named("two"), template="/{b}", consumes=["text/*", *json], produces=json)
    host.add(named("page"), template="/{c}", consumes=json, produces=html)
    host.add(serve(), template="/{d}", consumes=json, produces=["text/csv", *json])

    def ask(accept, sent=None):
        headers = {"Accept": accept} | ({"Content-Type": sent} if sent else {})
        replies = [host.client.post("/x", body=sent and b"x", headers=headers) for _ in range(6)]
        return sorted(reply.text if reply.status == 200 else reply.status for reply in replies)

    assert ask("*/*") == ["one", "one", "page", "page", "two", "two"]
    assert ask("text/html;q=0.5, application/*") == ["one"] * 3 + ["two"] * 3
    assert ask("text/csv, text/html;q=0.1") == ["page"] * 6
    assert ask("*/*", "TEXT/Plain; charset=utf-8") == ["two"] * 6
    assert ask("*/*", "image/png") == [415] * 6
    assert ask("image/png") == [406] * 6
    assert ask("text/csv") == [503] * 6


@pytest.mark.parametrize(
    ("fields", "sent", "seen", "prefix"),
    [
        ({"pathPrefix": "/api", "stripPrefix": True}, b"/api/x/?q", b"/x/?q", b"/api"),
        ({"pathPrefix": "/api", "stripPrefix": True}, b"/%61pi?q", b"/?q", b"/%61pi"),
        ({"template": "/a/b/{c}", "stripPrefix": "/a"}, b"/a/b/c%2F", b"/b/c%2F", b"/a"),
        (
            {"template": "/u/{id}{.x}", "rewritePath": "/{x}/{id}"},
            b"/u/a%2Fb.c?q",
            b"/c/a%2Fb?q",
            b"",
        ),
        ({"template": "/u/{+all}", "rewritePath": "/v/{+all}"}, b"/u/a/%3F/", b"/v/a/%3F/", b""),
        ({"pathPrefix": "/old", "rewritePath": "/new/{rest}"}, b"/old/a/b", b"/new/a/b", b""),
    ],
)
def test_a_path_is_stripped_or_rewritten(host, echo, fields, sent, seen, prefix):
    host.add(echo, **fields)
    claim = {"X-Forwarded-Prefix": "/claimed"} if prefix else {}
    assert host.client.get(sent.decode(), headers=claim).status == 200
    [request] = echo.instance.requests
    assert (request.target, request["X-Forwarded-Prefix"] or b"") == (seen, prefix)


def test_a_label_cannot_climb_out_of_a_rewritten_path(host, echo):
    host.add(echo, template="/file-{name}", rewritePath="/public/{name}/raw")
    assert [host.client.get(path).status for path in ("/file-..", "/file-%2e%2E")] == [400, 400]
    assert echo.instance.requests == []


def test_headers_and_host_are_edited(host, echo):
    edits = {"remove": ["x-gone"], "set": {"X-Set": "new é"}, "add": {"X-More": "2"}}
    host.add(echo, pathPrefix="/", requestHeaders=edits, responseHeaders=edits, rewriteHost="in:81")
    theirs = b"X-Gone: 1\r\nx-set: 1\r\nX-More: 1\r\nX-Set: 1\r\n"
    echo.instance.script = lambda _, wire: wire.send(b"HTTP/1.1 204 OK\r\n%b\r\n" % theirs)
    with Wire.to(host.client.address) as wire:
        wire.send(b"GET / HTTP/1.1\r\nHost: %b\r\n%b\r\n" % (host.name.encode(), theirs))
        reply = wire.read_message()
    [request] = echo.instance.requests
    for message in request, reply:
        edited = [message.all(name) for name in ("X-Gone", "X-Set", "X-More")]
        assert edited == [[], ["new é".encode()], [b"1", b"2"]]
    assert (request["Host"], request["X-Forwarded-Host"]) == (b"in:81", host.name.encode())


@pytest.mark.parametrize(
    ("location", "sent", "expected"),
    [
        ("https://new.test/u/{x}", "/a%20b?q=1", "https://new.test/u/a%20b?q=1"),
        ("/find?name={x}#top", "/a&admin=1?q", "/find?name=a%26admin%3D1#top"),
        ("/{x}", "///evil.test", "/evil.test"),
        ("/{x}", "/\\evil.test", "/%5Cevil.test"),
    ],
)
def test_a_redirect_keeps_labels_in_their_place(host, location, sent, expected):
    host.add(template="/{+x}", redirect={"location": location, "status": 308})
    reply = host.client.get(sent)
    assert (reply.status, reply.headers["Location"], reply.body) == (308, expected, b"")


def test_an_endpoints_timeout_replaces_its_routes_on_both_hops(host, serve, instance):
    service = serve(instance(lambda _, wire: wire.read_to_end()))
    host.add(service, template="/quick", timeoutSeconds=0.3)
    assert host.client.get("/quick").status == 504
    node = service.cluster.nodes["node-a"].admin
    assert node.metric("turnout_upstream_failures_total", service=service.id, reason="timeout") == 1


@pytest.mark.parametrize(
    ("one", "other", "status"),
    [
        ({"template": "/abc/{foo}/cde"}, {"template": "/abc/{bar}/cde"}, 409),
        ({"template": "/?a=1"}, {"template": "/", "query": {"a": "1"}}, 409),
        ({"methods": ["GET", "PUT"]}, {"methods": ["put"]}, 409),
        ({"produces": ["text/*"]}, {"produces": ["TEXT/html"]}, 409),
        ({"consumes": ["a/b"]}, {}, 409),
        ({"methods": ["GET"]}, {"methods": ["HEAD"]}, 201),
        ({"methods": ["GET"]}, {}, 201),
        ({"produces": ["a/b"]}, {"produces": ["a/c"]}, 201),
    ],
)
def test_equivalent_endpoints_of_one_service_conflict(host, serve, one, other, status):
    service = serve()
    first = host.add(service, **{"template": "/"} | one)
    reply = host.try_add(service, **{"template": "/", "id": f"{first}-again"} | other)
    assert reply.status == status
    assert status == 201 or f"{first} and {first}-again" in reply.json["detail"]


def test_a_write_warns_of_a_hidden_endpoint_whichever_came_first(host, serve):
    service = serve()
    digits = host.add(service, template=r"/a/{id: \d+}")
    assert (
        f"{digits} gets no request" in host.try_add(service, template="/a/{id}").headers["Warning"]
    )
    assert "gets no request" in host.try_add(service, template="/a/{x: y|z}").headers["Warning"]
    assert "Warning" not in host.try_add(service, template="/a/b").headers


def test_a_route_cannot_go_while_an_endpoint_needs_it(host, serve, cluster):
    service = serve()
    key = host.add(service, template="/")
    reply = cluster.api.delete(f"/routes/{service.id}")
    assert (reply.status, f"endpoints/{key}" in reply.json["detail"]) == (409, True)
    cluster.api.delete(f"/endpoints/{key}")
    assert cluster.api.delete(f"/routes/{service.id}").status == 204
    reply = host.try_add(service, template="/")
    assert (reply.status, reply.json["errors"][0]["field"]) == (422, "serviceId")


@pytest.mark.parametrize(
    ("fields", "field", "cause"),
    [
        ({"template": "/a/{id"}, "template", "at character 4"),
        ({"pathPrefix": "/a/{id}"}, "pathPrefix", "at character 4"),
        ({"template": "/a", "pathPrefix": "/a"}, "template", "pathPrefix"),
        ({"template": "/a/b", "stripPrefix": "/b"}, "stripPrefix", "does not begin"),
        ({"template": "/{a}", "rewritePath": "/{b}"}, "rewritePath", "no label {b}"),
        (
            {"template": "/", "requestHeaders": {"set": {"A": "1\r\nB: 2"}}},
            "requestHeaders.set.A",
            "line",
        ),
        (
            {"template": "/", "responseHeaders": {"remove": ["Content-Length"]}},
            "responseHeaders",
            "alone",
        ),
        ({"template": "/{a}", "redirect": {"location": "https://{a}/"}}, "", "host"),
    ],
)
def test_a_bad_endpoint_is_a_422_that_names_the_field(host, serve, fields, field, cause):
    reply = host.try_add(None if "redirect" in fields else serve(), **fields)
    [error] = reply.json["errors"]
    assert (reply.status, error["field"].startswith(field), cause in error["detail"]) == (422, 1, 1)
