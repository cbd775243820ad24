"""From starting a process until it is ready, with 10,000 routes and a long history."""

import itertools
import signal
from functools import partial
from statistics import median

from bench import catalogs, checks, report, rounds, targets
from bench.backend import Backend
from bench.cluster import Cluster
from bench.load import Target
from bench.plan import Plan
from bench.processes import fresh_rig

_COMMITS = 3_000
_serial = itertools.count()


def run(plan: Plan) -> report.Result:
    routes, commits = plan.sized(10_000), plan.sized(_COMMITS)
    with fresh_rig(plan.cores) as rig:
        backend, cluster = Backend(rig, catalogs.WEIGHTS), Cluster(rig)
        cluster.apply(catalogs.canary(backend.upstreams))
        cluster.apply(catalogs.routes(range(routes), backend.upstreams))
        rig.settle()
        new_edge = partial(_new_edge, cluster, catalogs.route_target(routes - 1))
        times = rounds.interleave(plan, {"A new edge, no history": new_edge})
        for number in range(commits):
            path, ratios, newest = catalogs.switch(number)
            cluster.write(path, ratios, wait=0)
        rig.stop(cluster.edge("kept").name, signal.SIGTERM)  # it saves its copy as it leaves
        rig.settle()
        starts = {
            "A new edge": partial(_new_edge, cluster, newest),
            "An edge with its own copy": partial(_edge, cluster, "kept", newest),
            "A new node router": partial(_new_node, cluster),
        }
        late = {f"{name}, {commits:,} commits": start for name, start in starts.items()}
        times |= rounds.interleave(plan, late)

    rows = [[name, report.spread(own, ".2f")] for name, own in times.items()]
    slowest = max(map(median, times.values())) if len(times) > len(late) else None
    verdict = targets.at_most(f"The slowest start with {routes:,} routes", slowest, 1.5, "s")
    return report.Result(report.table([["", "Ready after, s"], *rows]), times, [verdict])


def _edge(cluster: Cluster, name: str, target: Target) -> float:
    edge = cluster.edge(name, core=cluster.rig.cores)
    checks.reaches(edge.address, target)
    cluster.rig.stop(name)
    return edge.start_seconds


def _new_edge(cluster: Cluster, target: Target) -> float:
    return _edge(cluster, f"edge-{next(_serial)}", target)


def _new_node(cluster: Cluster) -> float:
    node = cluster.node(f"node-{next(_serial)}", core=cluster.rig.cores)
    cluster.rig.stop(node.name)
    return node.start_seconds
