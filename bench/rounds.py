"""Measuring contenders in turn. Rounds are interleaved, so that a slow minute slows them all."""

import contextlib
import os
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import msgspec
from msgspec import Struct

from bench import BenchError, checks, load
from bench.backend import Backend
from bench.contenders.contender import Contender, Proxy
from bench.load import Workload
from bench.processes import Cores, Rig, cpu_seconds, resident_bytes
from turnout.launcher.ports import Ports

_WARM_UP_SECONDS = 1
_SAMPLED_CYCLES = 10


class Plan(Struct, frozen=True):
    contenders: Mapping[str, Contender]
    rounds: int
    seconds: int
    cores: Cores


class Turn(Struct, frozen=True, kw_only=True):
    """One contender's figures in one round."""

    cpu_us_per_request: float
    requests_per_second: float
    p99_ms: float
    memory_mb: float
    busy_percent: float  # of the proxy's core; well below 100, something else set the pace


def measure(plan: Plan, workload: Workload) -> dict[str, list[Turn]]:
    os.sched_setaffinity(0, {plan.cores.load})
    names = list(plan.contenders)
    turns: dict[str, list[Turn]] = {name: [] for name in names}
    for number in range(plan.rounds):
        first = number % len(names)
        for name in names[first:] + names[:first]:
            try:
                turn = _take_turn(plan.contenders[name], workload, plan)
            except BenchError as error:
                raise BenchError(f"{name}: {error}") from None
            turns[name].append(turn)
            progress = f"{turn.cpu_us_per_request:.1f} µs, {turn.requests_per_second:,.0f}/s"
            print(f"round {number + 1}/{plan.rounds}  {name}: {progress}", file=sys.stderr)
    return turns


@contextlib.contextmanager
def fresh_rig(cores: Cores) -> Iterator[Rig]:
    with (
        tempfile.TemporaryDirectory(prefix="turnout-bench-") as directory,
        Ports(Path(directory), {}) as ports,
        Rig(Path(directory), ports, cores) as rig,
    ):
        yield rig


def _take_turn(contender: Contender, workload: Workload, plan: Plan) -> Turn:
    with fresh_rig(plan.cores) as rig:
        backend = Backend(rig, workload.weights)
        proxy = contender.start(rig, backend.upstreams)
        _read_some_replies(proxy, workload)
        load.apply(workload, proxy.address, _WARM_UP_SECONDS, plan.cores.load, proxy.scrape)

        served_before, counted_before = backend.served(), proxy.scrape()
        cpu_before = cpu_seconds(proxy.pids)
        summary = load.apply(workload, proxy.address, plan.seconds, plan.cores.load, proxy.scrape)
        cpu, memory = cpu_seconds(proxy.pids) - cpu_before, resident_bytes(proxy.pids)

        served = backend.served() - served_before
        checks.all_were_served(summary, served, workload)
        checks.split_by_weight(served, workload.weights, slack=workload.connections)
        if proxy.metrics:
            checks.metrics_agree(proxy.scrape() - counted_before, served, workload)
    return Turn(
        cpu_us_per_request=cpu / summary.requests * 1e6,
        requests_per_second=summary.requests / summary.seconds,
        p99_ms=summary.p99_ms,
        memory_mb=memory / 1e6,
        busy_percent=cpu / summary.seconds * 100,
    )


def _read_some_replies(proxy: Proxy, workload: Workload) -> None:
    """wrk does not look into replies, so these show that bodies come through."""
    versions: Counter[str] = Counter()
    for _ in range(_SAMPLED_CYCLES * sum(workload.weights.values())):
        status, body = load.fetch(proxy.address, workload.path, workload.headers)
        if status != 200:
            raise BenchError(f"a reply was {status}: {body[:200]!r}")
        versions[msgspec.json.decode(body)["version"]] += 1
    checks.split_by_weight(versions, workload.weights, slack=1)
