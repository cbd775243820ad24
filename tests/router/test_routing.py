"""The routing rules, through both hops."""

import pytest

from harness.client import Client
from harness.ports import free_port
from harness.waiting import until
from harness.wire import Wire

CANARY = [
    {"version": "1.0.1", "trafficRatio": 9, "accuracy": "MINOR", "excludeVersions": ["1.0.3"]},
    {"version": "1.0.3", "trafficRatio": 1, "accuracy": "PATCH"},
]


@pytest.fixture
def versions(instance):
    def start(*names):
        nodes = ["node-a", "node-b", None]
        return [instance(version=name, node=nodes[n % 3]) for n, name in enumerate(names)]

    return start


def test_a_canary_gets_exactly_its_share(serve, versions):
    service = serve(*versions("1.0.1", "1.0.2", "1.0.3"), ratios=CANARY)
    assert service.shares(200) == {"1.0.1": 90, "1.0.2": 90, "1.0.3": 20}


def test_new_ratios_govern_the_very_next_request(serve, versions):
    service = serve(*versions("1.0.0", "2.0.0"))
    for version in ["2.0.0", "1.0.0"] * 10:
        service.set_ratios({"1.0.0": 0, "2.0.0": 0} | {version: 1})
        assert service.answers(1) == [version]


def test_the_split_does_not_depend_on_how_many_instances_a_version_has(serve, instance):
    many = [instance(name=f"old-{n}", node=node) for n, node in enumerate(["node-a"] * 3 + [None])]
    service = serve(*many, instance(version="2.0.0"), ratios={"1.0.0": 1, "2.0.0": 1})
    assert service.shares(80) == {"2.0.0": 40} | {each.name: 10 for each in many}


def test_swaps_reset_neither_the_split_nor_the_rotation(serve, instance, cluster):
    stable = [instance(name=name) for name in "abc"]
    service = serve(*stable, instance(version="2.0.0"), ratios={"1.0.0": 9, "2.0.0": 1})
    answers = []
    for n in range(20):
        cluster.api.put(f"/routes/{service.id}?wait=20", {"timeoutSeconds": 30 + n})
        answers += service.answers(1)
    assert sorted(answers) == ["2.0.0"] * 2 + ["a"] * 6 + ["b"] * 6 + ["c"] * 6


def test_without_ratios_the_default_version_is_the_floor_of_its_major(serve, versions):
    everything = versions("1.2.0", "1.2.1", "1.3.0", "1.4.0-rc.1", "2.0.0")
    assert serve(*everything, defaultVersion="v1.2.1").shares(20) == {"1.2.1": 10, "1.3.0": 10}


def test_a_ratio_without_instances_gives_its_share_to_the_others(serve, versions):
    service = serve(*versions("1.0.0", "2.0.0"), ratios={"1.0.0": 3, "2.0.0": 1, "3.0.0": 10**6})
    assert service.shares(40) == {"1.0.0": 30, "2.0.0": 10}
    assert service.metric("turnout_ratio_weight", version="3.0.0") == 10**6
    [sample] = service.cluster.edge.admin.samples(
        "turnout_ratio_usable_instances", service=service.id, version="3.0.0"
    )
    assert sample.value == 0


def test_weight_0_gets_nothing_even_when_nothing_else_runs(serve, versions):
    reply = serve(*versions("1.0.0"), ratios={"1.0.0": 0, "2.0.0": 1}).client.get()
    assert (reply.status, reply.headers["Turnout-Error"]) == (503, "no_instance")
    assert reply.headers["Content-Type"] == "application/problem+json"
    assert reply.json["status"] == 503


@pytest.mark.parametrize(
    ("path", "version", "seen"),
    [
        ("/_/1/0/2/_/rest?q=1", "1.0.2", b"/rest?q=1"),
        ("/_/1/0/2/_", "1.0.2", b"/"),
        ("/_/1/0/2/_?q", "1.0.2", b"/?q"),
        ("/_/2/0/0-rc.1/_/", "2.0.0-rc.1", b"/"),
        ("/x/../_/1/0/2/_/y", "1.0.2", b"/y"),
        ("/_/1/0/2/_x", "1.0.1", b"/_/1/0/2/_x"),
        ("/_/a/b/c/_/", "1.0.1", b"/_/a/b/c/_/"),
    ],
)
def test_a_pin_names_an_exact_version_and_is_stripped(serve, versions, path, version, seen):
    service = serve(*versions("1.0.1", "1.0.2", "2.0.0-rc.1"), ratios={"1.0.1": 1, "1.0.2": 0})
    assert service.client.get(path).text == version
    assert [request.target for each in service.instances for request in each.requests] == [seen]


def test_a_pin_never_falls_back_to_another_version(serve, versions):
    service = serve(*versions("1.0.0", "1.0.1"), ratios={"1.0.0": 1, "1.0.1": 1})
    assert service.answers(1, path="/_/1/0/9/_/") == [503]
    service.instances[1].stop()
    assert service.answers(2, path="/_/1/0/1/_/") == [502, 502]


def test_a_route_can_turn_pins_off(serve, versions):
    service = serve(*versions("1.0.0", "2.0.0"), allowVersionPin=False)
    assert service.client.get("/_/2/0/0/_/x").text == "1.0.0"
    assert service.instances[0].requests[0].target == b"/_/2/0/0/_/x"


def test_the_most_specific_host_wins(serve, instance, cluster):
    hosts = ["A.Shop.test.:80", "*.shop.test", "*.deep.shop.test", "*"]
    services = [serve(instance(name=host), vHost=host) for host in hosts]

    def reached(host):
        return Client(cluster.edge.address, {"Host": host}).get()

    try:
        assert reached("a.SHOP.test:8080").text == hosts[0]
        assert reached("a.shop.test.").text == hosts[0]
        assert reached("x.y.shop.test").text == hosts[1]
        assert reached("deep.shop.test").text == hosts[1]
        assert reached("x.deep.shop.test").text == hosts[2]
        assert reached("shop.test").text == "*"
        assert reached("[::1]:80").text == "*"
    finally:
        cluster.api.delete(f"/routes/{services[3].id}?wait=20")
    reply = reached("shop.test")
    assert (reply.status, reply.headers["Turnout-Error"]) == (404, "no_route")


def test_two_routes_can_trade_hosts_in_one_commit(serve, instance, cluster):
    one, two = serve(instance(name="one")), serve(instance(name="two"))
    routes = [one.route | {"vHost": two.host}, two.route | {"vHost": one.host}]
    assert cluster.api.post("/apply?wait=20", {"routes": routes}).status == 200
    assert one.answers(1) + two.answers(1) == ["two", "one"]


@pytest.mark.parametrize(
    ("sent", "seen"),
    [
        (b"/a//b/%2F%41?x=%2e%2e/../&&", None),
        (b"//", None),
        (b"/.well-known/...", None),
        (b"/a/..%2fb", None),
        ("/café?ü=1".encode(), None),
        (b"/../../other/1/0/0/x", b"/other/1/0/0/x"),
        (b"/a/%2E%2e/.%2e/b/./c/%2e?q=/../", b"/b/c/?q=/../"),
    ],
)
def test_a_path_is_forwarded_as_it_came_but_for_dot_segments(echo, sent, seen):
    assert echo.exchange(echo.head(b"GET %b HTTP/1.1" % sent)).status == 200
    assert echo.instance.requests[0].target == (seen or sent)


def test_the_service_sees_nothing_of_the_hop(echo):
    echo.client.get("/x")
    [request] = echo.instance.requests
    assert request["Host"] == echo.host.encode()
    assert request["X-Forwarded-For"] == b"127.0.0.1"
    assert not [name for name, _ in request.headers if name.lower().startswith(b"turnout")]


def test_a_node_router_strips_the_longest_prefix_of_whole_segments(serve, instance, cluster):
    outer = serve(instance(name="outer"), instance(version="1.1.0"), proxyRoutes={"/n": "1.0.0"})
    inner = serve(instance(name="inner"), proxyRoutes={"/n/in/": "1.0.0"})
    node = Client(cluster.nodes["node-a"].address)
    assert node.get("/n/in/x?y").text == "inner"
    assert inner.instances[0].requests[-1].target == b"/x?y"
    assert node.get("/n/inn").text == "outer"
    assert node.get("/n/in/../z").text == "outer"
    assert node.get(f"/{outer.id}/1/1/0").text == "1.1.0"
    assert node.get("/nn").status == 404
    assert Client(cluster.nodes["node-b"].address).get("/n/in").status == 404


def test_a_clients_path_cannot_complete_another_services_prefix(serve, instance):
    outer = serve(instance(name="outer"), proxyRoutes={"/m": "1.0.0"})
    serve(instance(name="inner"), proxyRoutes={"/m/in": "1.0.0"})
    assert outer.client.get("/in/x").text == "outer"
    assert outer.instances[0].requests[0].target == b"/in/x"


def test_connections_on_both_hops_are_kept_across_swaps(echo, cluster):
    node = cluster.nodes["node-a"].admin
    echo.answers(1)
    connections = node.metric("turnout_client_connections")
    with echo.client as client:
        for weight in range(1, 6):
            echo.set_ratios({"1.0.0": weight})
            assert client.get().status == 200
    assert echo.instance.connections == 1
    assert node.metric("turnout_client_connections") <= connections


def test_an_instance_may_have_a_name_or_an_ipv6_address(serve, instance):
    named = instance(name="named")
    named.address = named.address.replace("127.0.0.1", "localhost")
    six = instance(name="six", address=f"[::1]:{free_port()}", node=None)
    assert serve(named, six).shares(4) == {"named": 2, "six": 2}


def test_an_instance_on_a_node_without_a_router_gets_no_requests(serve, instance):
    service = serve(instance(name="reached"), instance(name="stranded", node="no-such-node"))
    assert service.shares(4) == {"reached": 4}


def test_a_request_finishes_after_its_route_is_deleted(serve, instance, cluster):
    service = serve(instance())
    with service.wire() as wire:
        wire.send(service.head(b"POST / HTTP/1.1", b"Content-Length: 4") + b"ab")
        until(lambda: service.instances[0].requests)
        cluster.api.delete(f"/routes/{service.id}?wait=20")
        assert service.answers(1) == [404]
        assert wire.send(b"cd").read_message().status == 200
    assert service.instances[0].requests[0].body == b"abcd"


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/metrics"])
def test_the_proxy_port_serves_nothing_of_its_own(cluster, path):
    with Wire.to(cluster.edge.address) as wire:
        reply = wire.send(b"GET %b HTTP/1.1\r\nHost: x\r\n\r\n" % path.encode()).read_message()
    assert reply["Turnout-Error"] == b"no_route"
