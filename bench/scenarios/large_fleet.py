"""What 100 and 1,000 routers cost NATS, the control plane and an edge, at rest and per commit."""

import sys
import time
from collections.abc import Callable
from statistics import median

import msgspec
from msgspec import Struct

from bench import catalogs, checks, report, targets
from bench.backend import Backend
from bench.cluster import Cluster, Running
from bench.fleet import SERVICES_IN_USE
from bench.load import fetch
from bench.plan import Plan
from bench.processes import cpu_seconds, fresh_rig, resident_bytes

_REST_SECONDS = 4.0
_COMMITS = 8
_COMMIT_SECONDS = 1.0  # what a commit sets off ends with each router's next look at the log


class _Traffic(Struct):
    """Of NATS's /varz."""

    in_msgs: int
    out_msgs: int
    out_bytes: int


class Costs(Struct, frozen=True):
    each_second: dict[str, float]
    each_commit: dict[str, float]  # beyond what the same time costs at rest
    live_ms: float
    nats_mb: float
    fewest_live: int  # a router that falls silent is not waited for


class _Meter:
    """What some counters have gained since it was made."""

    def __init__(self, read: Callable[[], dict[str, float]]) -> None:
        self._read = read
        self._first, self._started = read(), time.monotonic()

    def rates(self) -> dict[str, float]:
        now, seconds = self._read(), time.monotonic() - self._started
        return {name: (now[name] - self._first[name]) / seconds for name in now}

    def beyond(self, usual: dict[str, float]) -> dict[str, float]:
        rates, seconds = self.rates(), time.monotonic() - self._started
        return {name: (rate - usual[name]) * seconds for name, rate in rates.items()}


def run(plan: Plan) -> report.Result:
    few = plan.sized(100)
    many = max(plan.sized(1_000), 2 * few)
    found = {}
    with fresh_rig(plan.cores) as rig:
        backend, cluster = Backend(rig, catalogs.WEIGHTS), Cluster(rig)
        cluster.apply(catalogs.canary(backend.upstreams))
        cluster.apply(catalogs.routes(range(SERVICES_IN_USE), backend.upstreams))
        edge = cluster.edge(core=plan.cores.load)
        simulators = []
        for first, end in ((0, few), (few, many)):
            command = [sys.executable, "-m", "bench.fleet", str(cluster.bus)]
            command += [str(backend.upstreams[0].address), str(first), str(end)]
            environment = cluster.parts.edge().environment
            simulators.append(
                rig.start(f"fleet-{end}", command, plan.cores.proxy, None, environment)
            )
            _wait_for_fleet(cluster, end + 1)
            found[end] = _measure(cluster, edge, simulators)
    return _result(found, few, many)


def _wait_for_fleet(cluster: Cluster, routers: int) -> None:
    def is_whole() -> bool:
        time.sleep(1)
        return len(msgspec.json.decode(fetch(cluster.api, "/routers")[1])) == routers

    cluster.rig.wait(f"a fleet of {routers:,}", lambda: is_whole() and is_whole())


def _measure(cluster: Cluster, edge: Running, simulators: list[int]) -> Costs:
    def messages() -> dict[str, float]:
        traffic = msgspec.json.decode(fetch(cluster.monitor, "/varz")[1], type=_Traffic)
        return {
            "messages to NATS": traffic.in_msgs,
            "messages from NATS": traffic.out_msgs,
            "kB from NATS": traffic.out_bytes / 1e3,
        }

    def cpu() -> dict[str, float]:
        return {
            "NATS's CPU, ms": cpu_seconds([cluster.nats_pid]) * 1e3,
            "the control plane's CPU, ms": cpu_seconds([cluster.control_plane.pid]) * 1e3,
            "an edge's CPU, ms": cpu_seconds([edge.pid]) * 1e3,
            "the simulation's CPU, ms": cpu_seconds(simulators) * 1e3,
        }

    at_rest = _Meter(lambda: messages() | cpu())
    time.sleep(_REST_SECONDS)
    each_second = at_rest.rates()

    sent = _Meter(messages)
    spent, live, counts = [], [], []
    for number in range(_COMMITS):
        path, ratios, target = catalogs.switch(number)
        # Only until it is live: over a longer time, the CPU at rest varies by more than this.
        meter = _Meter(cpu)
        seconds, served = cluster.write(path, ratios)
        spent.append(meter.beyond(each_second))
        live.append(seconds)
        counts.append(int(served.partition("/")[0]))
        checks.reaches(edge.address, target)
        time.sleep(_COMMIT_SECONDS)
    each_commit = {name: total / _COMMITS for name, total in sent.beyond(each_second).items()}
    each_commit |= {name: median(each[name] for each in spent) for name in spent[0]}
    nats_mb = resident_bytes([cluster.nats_pid]) / 1e6
    return Costs(each_second, each_commit, median(live) * 1e3, nats_mb, min(counts))


def _result(found: dict[int, Costs], few: int, many: int) -> report.Result:
    small, large = (
        {f"Each second: {name}": value for name, value in costs.each_second.items()}
        | {f"Each commit: {name}": value for name, value in costs.each_commit.items()}
        | {"A change to live, median ms": costs.live_ms, "NATS's memory, MB": costs.nats_mb}
        for costs in found.values()
    )
    steps = {name: large[name] / small[name] for name in small if small[name] > 0}
    rows = [["Simulated routers", f"{few:,}", f"{many:,}", "Step"]]
    for name in small:
        step = f"{steps[name]:.1f}x" if name in steps else ""
        rows.append([name, f"{small[name]:,.1f}", f"{large[name]:,.1f}", step])
    # Twice the fleet's own step tells a square from noise.
    verdicts = [
        targets.at_most(
            f"{few:,} to {many:,} routers. {name}", steps.get(name), 2 * many / few, "times"
        )
        for name in (
            "Each second: messages from NATS",
            "Each second: NATS's CPU, ms",
            "Each second: the control plane's CPU, ms",
            "Each commit: messages to NATS",
        )
    ]
    live = found[many].fewest_live
    verdicts.append(targets.at_least("Routers that served every commit", live, many + 1))
    return report.Result(report.table(rows), found, verdicts)
