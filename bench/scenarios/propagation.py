"""One ratio change, from the API call until eight edges serve it."""

import time
from collections.abc import Sequence
from statistics import median

from bench import catalogs, checks, report, targets
from bench.backend import Backend
from bench.cluster import Cluster, Running
from bench.plan import Plan
from bench.processes import fresh_rig

_ROUTERS = 8
_CHANGES = 300  # enough for a snapshot to fall among them
_PAUSE_SECONDS = 0.01


def run(plan: Plan) -> report.Result:
    few, many = plan.sized(10_000), plan.sized(100_000)
    with fresh_rig(plan.cores) as rig:
        backend, cluster = Backend(rig, catalogs.WEIGHTS), Cluster(rig)
        cluster.apply(catalogs.canary(backend.upstreams))
        edges = [cluster.edge(f"edge-{number}", core=plan.cores) for number in range(_ROUTERS)]
        times = {}
        for numbers in (range(few), range(few, many)):
            # Eight routers on two cores may fall silent over this, so it does not wait for them.
            cluster.write("/apply", catalogs.routes(numbers, backend.upstreams), wait=0)
            cluster.wait_for(edges)
            rig.settle()
            times[numbers.stop] = [_change(cluster, edges, n) for n in range(plan.sized(_CHANGES))]

    rows = [["Routes", "Median, ms", "p99, ms", "Worst, ms"]]
    verdicts = []
    for count, factor in ((few, 1), (many, 2)):
        middle, p99 = median(times[count]), report.percentile(times[count], 99)
        rows.append([f"{count:,}", f"{middle:.1f}", f"{p99:.1f}", f"{max(times[count]):.1f}"])
        what = f"A change to live on {_ROUTERS} routers, {count:,} routes"
        verdicts.append(targets.at_most(f"{what}: median", middle, 10 * factor, "ms"))
        verdicts.append(targets.at_most(f"{what}: p99", p99, 30 * factor, "ms"))
    return report.Result(report.table(rows), times, verdicts)


def _change(cluster: Cluster, edges: Sequence[Running], number: int) -> float:
    time.sleep(_PAUSE_SECONDS)
    path, ratios, target = catalogs.switch(number)
    seconds = cluster.write_to_all(path, ratios, len(edges))
    for edge in edges:
        checks.reaches(edge.address, target)
    return seconds * 1e3
