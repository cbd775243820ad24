"""Medians and spread, as a Markdown table."""

import os
import platform
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median

from msgspec import Struct

from bench import load, nginx
from bench.rounds import Plan, Turn

BASELINE = "nginx"


class Result(Struct, frozen=True):
    table: str
    figures: object  # for --json


def setting(plan: Plan) -> str:
    """What a reader needs beside the figures. It also finds a missing tool before any load."""
    load.program()
    nginx.program()
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return "\n".join(
        [
            f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
            f"Linux {platform.release()}, load average {os.getloadavg()[0]:.1f}",
            *(f"{name}: {each.describe()}" for name, each in plan.contenders.items()),
            f"Rounds: {plan.rounds}, of {plan.seconds} s each. Figures: median (least to most).",
        ]
    )


def comparison(turns: Mapping[str, Sequence[Turn]]) -> Result:
    rows = [["Proxy", "CPU per request, µs", f"{BASELINE} = 1", "Requests/s", "p99, ms"]]
    rows[0] += ["Memory, MB", "Core busy, %"]
    for name, own in turns.items():
        # Within a round, so that what disturbed both cancels out.
        ratios = [
            mine.cpu_us_per_request / theirs.cpu_us_per_request
            for mine, theirs in zip(own, turns.get(BASELINE, ()), strict=False)
        ]
        rows.append(
            [
                name,
                spread([turn.cpu_us_per_request for turn in own], ".1f"),
                spread(ratios, ".2f"),
                spread([turn.requests_per_second for turn in own], ",.0f"),
                spread([turn.p99_ms for turn in own], ".2f"),
                f"{median(turn.memory_mb for turn in own):.0f}",
                f"{median(turn.busy_percent for turn in own):.0f}",
            ]
        )
    return Result(table(rows), turns)


def spread(values: Sequence[float], form: str) -> str:
    if len(values) < 2:
        return f"{values[0]:{form}}" if values else ""
    return f"{median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    head, *body = rows
    lines = [head, ["-" * width for width in widths], *body]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
