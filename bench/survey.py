"""What a catalog of some size costs. Several scenarios read the same survey, which is made once."""

import functools
import time
from concurrent.futures import ThreadPoolExecutor

import msgspec
from msgspec import Struct

from bench import BenchError, catalogs, checks, pacing
from bench.backend import Backend
from bench.cluster import Cluster, Running
from bench.load import Target, fetch
from bench.processes import Cores, cpu_seconds, fresh_rig
from bench.workloads import WORKLOAD

RATE = 1000
_QUIET_SECONDS = 1.0
_AFTERMATH_SECONDS = 2.0  # snapshots and collections follow a write


class Applied(Struct, frozen=True):
    live_seconds: float
    worst_ms: float


class Memory(Struct, frozen=True):
    """In MB."""

    edge_worker: float
    edge_supervisor: float
    node_worker: float
    node_supervisor: float
    control_plane: float


class Survey(Struct, frozen=True, kw_only=True):
    quiet_worst_ms: float
    routes: Applied  # with one instance each
    instances: Applied  # two more each
    memory: Memory
    edge_start_seconds: float
    node_start_seconds: float
    scrape_seconds: float
    scrape_cpu_seconds: float
    scrape_mb: float


@functools.cache
def survey(cores: Cores, count: int) -> Survey:
    with fresh_rig(cores) as rig:
        backend, cluster = Backend(rig, catalogs.WEIGHTS), Cluster(rig)
        cluster.apply(catalogs.canary(backend.upstreams))
        edge = cluster.edge()
        cluster.wait_for([edge])
        quiet = pacing.pace(WORKLOAD, edge.address, RATE, lambda spent: spent > _QUIET_SECONDS)
        last, port = catalogs.route_target(count - 1), backend.upstreams[0].address.port
        body = msgspec.json.encode(catalogs.routes(range(count), backend.upstreams))
        routes = _apply_under_load(cluster, edge, body, last)
        body = msgspec.json.encode(catalogs.spare_instances(count, port))
        instances = _apply_under_load(cluster, edge, body, last)
        rig.settle()
        node = cluster.node("node-0", core=cores)
        rig.settle()
        memory = memory_of(cluster, edge, node)
        rig.stop(node.name)

        started, cpu_before = time.monotonic(), cpu_seconds([edge.pid])
        status, page = fetch(edge.admin, "/metrics", timeout=120)
        if status != 200:
            raise BenchError(f"/metrics answered {status}: {page[:200]!r}")
        scrape, scrape_cpu = time.monotonic() - started, cpu_seconds([edge.pid]) - cpu_before
        rig.stop(edge.name)

        newcomer = cluster.edge("newcomer", core=cores)
        checks.reaches(newcomer.address, last)
    return Survey(
        quiet_worst_ms=max(quiet.milliseconds),
        routes=routes,
        instances=instances,
        memory=memory,
        edge_start_seconds=newcomer.start_seconds,
        node_start_seconds=node.start_seconds,
        scrape_seconds=scrape,
        scrape_cpu_seconds=scrape_cpu,
        scrape_mb=len(page) / 1e6,
    )


def memory_of(cluster: Cluster, edge: Running, node: Running) -> Memory:
    routers = edge.worker_mb(), edge.own_mb(), node.worker_mb(), node.own_mb()
    return Memory(*routers, cluster.control_plane.own_mb())


def _apply_under_load(cluster: Cluster, edge: Running, body: bytes, last: Target) -> Applied:
    def apply() -> float:
        started = time.monotonic()
        cluster.write("/apply", body, wait=0)
        cluster.wait_for([edge])  # the write itself would not wait for an edge that falls silent
        seconds = time.monotonic() - started
        checks.reaches(edge.address, last)
        time.sleep(_AFTERMATH_SECONDS)
        return seconds

    with ThreadPoolExecutor(1) as thread:
        applying = thread.submit(apply)
        paced = pacing.pace(WORKLOAD, edge.address, RATE, lambda _: applying.done())
    return Applied(applying.result(), max(paced.milliseconds))
