"""`turnout up --demo`, from the first request to a restart."""

import json
import os
import socket
import subprocess
from collections import Counter

import pytest

from harness.client import Client
from harness.launcher import COMMAND, Up
from harness.ports import free_address, split
from harness.processes import Process
from harness.waiting import until

RATIOS = "/routes/hello-world/ratios"


@pytest.fixture
def demo(tmp_path):
    with Up(tmp_path, "--demo") as up:
        yield up.wait_up()


def catalog(up):
    return [up.api.get(path).json for path in ("/routes", RATIOS, "/instances")]


def test_the_canary_splits_exactly_follows_the_api_and_survives_a_restart(demo):
    versions = demo.versions(1000)
    assert versions == {"1.0.1": 450, "1.0.2": 450, "1.0.3": 100}
    assert demo.counted() == versions

    nodes = [router for router in demo.api.get("/routers").json if router["mode"] == "node"]
    passed_on = {
        n["node"]: Client(n["adminAddress"]).metric("turnout_requests_total") for n in nodes
    }
    assert passed_on == {"node-1": 450, "node-2": 550}

    for version in ("1.0.3", "1.0.2", "1.0.1", "1.0.3"):
        written = demo.api.post(RATIOS, [{"version": version, "trafficRatio": 1}])
        assert demo.edge.get("/a?b=c").json["version"] == version
        assert written.headers["Turnout-Live"] == "3/3"
        versions[version] += 1
    assert demo.counted() == versions

    assert demo.api.put("/routes/hello-world", {"retries": 5}).status == 200
    other = demo.api.post("/routes", {"serviceId": "other", "defaultVersion": "2.0.0"})
    before = catalog(demo)
    demo.restart()
    assert catalog(demo) == before
    assert demo.admin.metric("turnout_catalog_revision") == int(other.headers["Turnout-Revision"])
    assert demo.versions(20) == {"1.0.3": 20}
    assert "Your ratios still hold" in demo.output


def test_instances_follow_their_ports_and_a_deleted_route_stays_deleted(demo):
    route = demo.api.get("/routes/hello-world").json
    taken = demo.api.get("/instances/hello-world-1.0.3").json["address"]
    assert demo.api.delete("/routes/hello-world").status == 204
    assert demo.terminate() == 0

    with socket.create_server(split(taken)):
        demo.start().wait_up()
        assert demo.api.get("/routes").json == []
        assert "route was deleted" in demo.output
        assert demo.api.get("/instances/hello-world-1.0.3").json["address"] != taken
        assert demo.api.post("/routes", route).status == 201
        assert demo.versions(30) == {"1.0.1": 10, "1.0.2": 10, "1.0.3": 10}


def test_the_printed_commands_work_as_printed(tmp_path):
    env = {"TURNOUT_TOKEN": "the-operators-token"}

    def paste(line):
        shell = ["sh", "-c", line]
        return subprocess.check_output(shell, env=env | {"PATH": os.environ["PATH"]}, text=True)

    def versions(line):
        return Counter(json.loads(reply)["version"] for reply in paste(line).splitlines())

    with Up(tmp_path, "--demo", env=env) as up:
        lines = up.wait_up().output.splitlines()
        assert lines[0] == "Turnout is up."
        send, shift, count = (line for line in lines if "curl " in line)

        first = versions(send)
        assert (first["1.0.1"] + first["1.0.2"], first["1.0.3"]) == (9, 1)
        paste(shift)
        assert versions(send) == {"1.0.1": 5, "1.0.3": 5}
        assert sum(float(line.split()[-1]) for line in paste(count).splitlines()) == 20

        assert up.terminate() == 0
        assert up.output.splitlines() == [*lines, "Turnout has stopped."]


def test_the_demo_service_runs_alone(tmp_path):
    client = Client(free_address())
    env = {"TURNOUT_VERSION": "v2.1", "TURNOUT_NODE": "rack-7", "TURNOUT_LISTEN": client.address}
    service = Process([*COMMAND, "demo", "service"], tmp_path / "log", env)
    try:
        reply = until(lambda: client.post("/a%2Fb//c?d=e", body=b"x" * 1_000_000))
        assert reply.json == {
            "service": "hello-world",
            "version": "2.1.0",
            "node": "rack-7",
            "path": "/a%2Fb//c?d=e",
        }
        assert service.terminate() == 0
    finally:
        service.kill()
