"""Memory over time, under light load, while services come and go under new names.

It measures no time, so it may run beside other work.
"""

from statistics import median

from msgspec.structs import astuple

from bench import catalogs, changes, checks, pacing, report, targets
from bench.backend import Backend
from bench.cluster import Cluster, Running
from bench.plan import Plan
from bench.processes import fresh_rig
from bench.survey import Memory, memory_of
from bench.workloads import WORKLOAD

_REQUESTS_PER_SECOND = 200
_SERVICES_PER_SECOND = 2  # five commits each
_SAMPLES = 20
_FLAT_PERCENT = 5
_NODE = "node-0"
_PROCESSES = "Edge worker", "Edge supervisor", "Node worker", "Node supervisor", "Control plane"


def run(plan: Plan) -> report.Result:
    routes, seconds = plan.sized(1_000), plan.soak_minutes * 60 / _SAMPLES
    samples: list[Memory] = []
    requests = 0
    with fresh_rig(plan.cores) as rig:
        backend, cluster = Backend(rig, catalogs.WEIGHTS), Cluster(rig)
        cluster.apply(catalogs.canary(backend.upstreams, _NODE))
        cluster.apply(catalogs.routes(range(routes), backend.upstreams))
        # Away from the proxy's core, which a run beside this one may be measuring.
        node = cluster.node(_NODE, core=plan.cores.load)
        edge = cluster.edge(core=plan.cores.load)
        with changes.at_rate(
            _SERVICES_PER_SECOND,
            lambda number: _come_and_go(cluster, backend, edge, routes + number),
        ) as ended:
            for _ in range(_SAMPLES):
                paced = pacing.pace(
                    WORKLOAD, edge.address, _REQUESTS_PER_SECOND, lambda spent: spent > seconds
                )
                requests += len(paced.milliseconds)
                samples.append(memory_of(cluster, edge, node))

    rows = [["MB", *(f"Quarter {number}" for number in range(1, 5)), "2 to 4, %"]]
    grown = {}
    size = _SAMPLES // 4
    for name, own in zip(_PROCESSES, zip(*map(astuple, samples), strict=True), strict=True):
        quarters = [median(own[first : first + size]) for first in range(0, _SAMPLES, size)]
        grown[name] = (quarters[3] / quarters[1] - 1) * 100  # the first fills pools and caches
        rows.append([name, *(f"{mb:.1f}" for mb in quarters), f"{grown[name]:+.1f}"])
    work = f"{plan.soak_minutes:g} minutes, {requests:,} requests, {len(ended):,} services"
    verdicts = [
        targets.at_most(f"Soak: growth of the {name.lower()}", percent, _FLAT_PERCENT, "%")
        for name, percent in grown.items()
    ]
    return report.Result(f"{work}:\n\n{report.table(rows)}", samples, verdicts)


def _come_and_go(cluster: Cluster, backend: Backend, edge: Running, number: int) -> None:
    service, target = catalogs.service(number), catalogs.route_target(number)
    upstream = backend.upstreams[number % 2]
    cluster.apply(catalogs.routes([number], backend.upstreams))
    checks.reaches(edge.address, target)
    key = f"{service}-a"
    cluster.apply({"instances": [catalogs.instance(key, service, upstream) | {"node": _NODE}]})
    cluster.write(f"/routes/{service}/ratios", catalogs.ratios([(target.version, 1)]))
    checks.reaches(edge.address, target)
    cluster.write(f"/instances/{key}", None, "DELETE")
    cluster.write(f"/routes/{service}", None, "DELETE")
