"""Latency with time to spare: every proxy at half of the rate that Envoy can reach."""

from functools import partial
from statistics import median

from msgspec import Struct

from bench import BenchError, pacing, report, rounds, targets
from bench.chart import Panel
from bench.plan import Plan
from bench.workloads import WORKLOAD


class Latency(Struct, frozen=True):
    p50_ms: float
    p99_ms: float
    worst_ms: float


def run(plan: Plan) -> report.Result:
    with rounds.lanes(plan.without_variants(), WORKLOAD) as lanes:
        if "envoy" not in lanes:
            raise BenchError("Envoy sets the rate, so it must be among the contenders")
        for lane in lanes.values():
            rounds.warm_up(plan, lane, WORKLOAD)
        rate = rounds.take_turn(plan, lanes["envoy"], WORKLOAD).requests_per_second / 2
        turns = rounds.interleave(
            plan, {name: partial(_take_turn, plan, lane, rate) for name, lane in lanes.items()}
        )
    rows = [["", "Median, ms", "p99, ms", "Worst, ms"]]
    for name, own in turns.items():
        columns = zip(*((each.p50_ms, each.p99_ms, each.worst_ms) for each in own), strict=True)
        rows.append([name, *(report.spread(column, ".2f") for column in columns)])
    work = f"{rate:,.0f} requests a second"
    p99 = report.ratio(turns, "turnout", "envoy", lambda turn: turn.p99_ms)
    bars = {name: median(each.p99_ms for each in own) for name, own in turns.items()}
    return report.Result(
        f"{work}:\n\n{report.table(rows)}",
        {work: turns},
        [targets.at_most("p99 at half of Envoy's maximum", p99, 1, "times Envoy's")],
        [Panel(f"Latency at {work}", "p99 in ms", bars)],
    )


def _take_turn(plan: Plan, lane: rounds.Lane, rate: float) -> Latency:
    paced = pacing.pace(WORKLOAD, lane.proxy.address, rate, lambda spent: spent > plan.seconds)
    times = paced.milliseconds
    return Latency(median(times), report.percentile(times, 99), max(times))
