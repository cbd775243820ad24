"""Running the guide's own commands against a running cluster."""

import os
import re
import subprocess
from collections import Counter

from deploy.rig.tools import ROOT, tool
from harness.client import Client
from harness.waiting import until

HOST = "hello-world.example.com"


def follow(cluster, containing, directory=ROOT):
    """The one block of commands that contains this text, after the one that defines `api`."""
    tool("curl", "curl")
    tool("jq", "jq")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/kubernetes.md").read_text(), re.DOTALL)
    (function,) = [each for each in blocks if "api() {" in each]
    (block,) = [each for each in blocks if containing in each]
    env = {
        "PATH": os.environ["PATH"],
        "TURNOUT_API": f"http://{cluster.api().address}",
        "TURNOUT_TOKEN": cluster.secrets["token"],
        "EDGE": f"http://{cluster.endpoints('edge')[0]}",
    }
    command = ["bash", "-euo", "pipefail", "-c", function + block]

    def attempt():
        done = subprocess.run(command, cwd=directory, env=env, capture_output=True, text=True)
        # On a busy machine the store may be too slow for a write, and the API says to try again.
        return "error: 503" not in done.stderr and done

    done = until(attempt, 60)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def start_canary(cluster):
    """Puts the example's route, and waits until every edge can use every one of its pods."""
    follow(cluster, "example/catalog.yaml")
    service = {"service": "hello-world"}
    for edge in cluster.pods("edge"):
        admin = Client(edge.address("admin"))
        pods = len(cluster.pods("stable") + cluster.pods("canary"))
        until(lambda a=admin, n=pods: a.metric("turnout_usable_instances", **service) == n, 60)
    wait_until_live(cluster)


def wait_until_live(cluster):
    routers = len(cluster.pods("edge") + cluster.pods("node"))
    until(lambda: [each["lag"] for each in cluster.api().get("/routers").json] == [0] * routers, 60)


def versions(address, count):
    with Client(address, {"Host": HOST}) as client:
        replies = [client.get() for _ in range(count)]
    return Counter(each.json["version"] if each.status == 200 else each.text for each in replies)
