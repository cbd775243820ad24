import pytest

from harness.bodies import revision, route
from harness.client import Client
from harness.cluster import Cluster


@pytest.fixture(scope="module")
def lasting(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("live")) as cluster:
        yield cluster.start()


@pytest.fixture
def cluster(lasting):
    return lasting.wait_ready()


def test_a_write_governs_the_very_next_request(cluster, name):
    edge = Client(cluster.edge.address, {"Host": name})
    for _ in range(10):
        created = cluster.api.post("/routes?wait=20", route(name, vHost=name))
        assert created.headers["Turnout-Live"] == "2/2"
        assert edge.get().headers["Turnout-Error"] == "no_instance"
        deleted = cluster.api.delete(f"/routes/{name}?wait=20")
        assert edge.get().headers["Turnout-Error"] == "no_route"
    listed = [
        (
            each["mode"],
            each["node"],
            each["address"],
            each["revision"],
            each["lag"],
            each["setAside"],
        )
        for each in cluster.api.get("/routers").json
    ]
    assert listed == [
        ("edge", None, cluster.edge.address, revision(deleted), 0, []),
        ("node", "node-a", cluster.nodes["node-a"].address, revision(deleted), 0, []),
    ]


def test_a_wait_that_runs_out_is_a_success_with_the_lower_count(cluster, name):
    cluster.edge.freeze()
    try:
        reply = cluster.api.post("/routes?wait=0.1", route(name))
        edge = cluster.api.get("/routers").json[0]
    finally:
        cluster.edge.thaw()
    assert reply.status == 201 and reply.headers["Turnout-Live"] in ("0/2", "1/2")
    assert (edge["mode"], edge["lag"]) == ("edge", 1)
    assert cluster.api.metric("turnout_live_wait_incomplete_total") >= 1
