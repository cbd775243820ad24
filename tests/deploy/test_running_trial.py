"""The trial overlay and the example, running on one IPv6 node, as the guide goes through them."""

import json

import pytest

from deploy.rig.cluster import Cluster
from deploy.rig.guide import follow, start_canary, versions, wait_until_live
from deploy.rig.manifests import make_secret, render
from harness.waiting import until

pytestmark = pytest.mark.timeout(300)

ENDPOINT = {"serviceId": "hello-world", "vHost": "api.example.com", "template": "/greeting"}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    secret = make_secret()
    # Unquoted, NATS would read these as numbers.
    secret["stringData"] = {key: str(int(value, 16)) for key, value in secret["stringData"].items()}
    manifests = render("overlays/trial") + render("example")
    directory = tmp_path_factory.mktemp("trial")
    with Cluster(directory, manifests, ["only-node"], "fd00:7e57::/64", secret) as cluster:
        cluster.start()
        yield cluster


def test_the_guide_leads_to_a_canary_and_moves_it_on(cluster):
    start_canary(cluster)
    assert follow(cluster, "uniq -c").split() == ["90", "1.0.1", "10", "1.0.3"]
    follow(cluster, "routes/hello-world/ratios")
    wait_until_live(cluster)
    assert versions(cluster.endpoints("edge")[0], 20) == {"1.0.1": 10, "1.0.3": 10}


def test_the_guides_backup_brings_back_what_was_deleted(cluster, tmp_path):
    start_canary(cluster)
    api = cluster.api()
    by_hand = {"serviceId": "other", "version": "1.0.0", "address": "[::1]:9"}
    cluster.write("PUT", "/instances/by-hand", by_hand)
    cluster.write("PUT", "/endpoints/greeting", ENDPOINT)
    paths = ["/routes", "/routes/hello-world/ratios", "/instances/by-hand", "/endpoints/greeting"]
    before = [api.get(path).json for path in paths]

    follow(cluster, "> backup.json", tmp_path)
    saved = json.loads((tmp_path / "backup.json").read_text())
    assert [each["id"] for each in saved["instances"]] == ["by-hand"]  # and no pod
    cluster.write("DELETE", "/endpoints/greeting")
    cluster.write("DELETE", "/routes/hello-world")
    cluster.write("DELETE", "/instances/by-hand")
    assert {api.get(path).status for path in paths[1:]} == {404}
    follow(cluster, "@backup.json", tmp_path)

    assert [api.get(path).json for path in paths] == before
    until(lambda: versions(cluster.endpoints("edge")[0], 10) == {"1.0.1": 9, "1.0.3": 1}, 60)
