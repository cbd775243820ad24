"""`python -m bench`"""

import os
import resource
import signal
import time
import traceback
from pathlib import Path
from typing import Any

import click
import msgspec

from bench import BenchError, chart, report
from bench.contenders import CONTENDERS
from bench.plan import Plan
from bench.processes import Cores, stolen_seconds
from bench.report import Result
from bench.scenarios import SCENARIOS
from shared.startup import StartupError

_FILE = click.Path(dir_okay=False, writable=True, path_type=Path)


@click.command(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.option(
    "--scenario",
    "-s",
    "scenarios",
    type=click.Choice(list(SCENARIOS)),
    multiple=True,
    help="What to measure. Repeat it for several.  [default: all]",
)
@click.option(
    "--skip", type=click.Choice(list(SCENARIOS)), multiple=True, help="A scenario to leave out."
)
@click.option(
    "--contender",
    "-c",
    "contenders",
    type=click.Choice(list(CONTENDERS)),
    multiple=True,
    help="Whom to measure. Repeat it for several.  [default: all]",
)
@click.option("--rounds", type=click.IntRange(1, 100), default=7, help="Turns for each contender.")
@click.option("--seconds", type=click.IntRange(1, 600), default=2, help="The length of a turn.")
@click.option(
    "--scale",
    type=click.FloatRange(0.001, 1),
    default=1.0,
    help="Shrinks the numbers of routes, commits, connections and simulated routers.",
)
@click.option(
    "--soak-minutes", type=click.FloatRange(0.1, 1440), default=10.0, help="The length of the soak."
)
@click.option("--json", "json_path", type=_FILE, help="Also write every figure to this file.")
@click.option(
    "--chart", "chart_path", type=_FILE, default="build/bench.svg", help="Where to draw the chart."
)
def main(
    scenarios: tuple[str, ...],
    skip: tuple[str, ...],
    contenders: tuple[str, ...],
    json_path: Path | None,
    chart_path: Path,
    **sizes: Any,
) -> None:
    """Measure Turnout beside nginx, HAProxy and Envoy. All traffic stays on loopback."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up too
    try:
        chosen = {name: CONTENDERS[name] for name in contenders or CONTENDERS}
        plan = Plan(chosen, cores=Cores.choose(), **sizes)
        click.echo(report.setting(plan))
    except BenchError as error:
        raise click.ClickException(str(error)) from None
    os.sched_setaffinity(0, {plan.cores.load})
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    results: dict[str, Result] = {}
    for name in scenarios or SCENARIOS:
        if name not in skip and (result := _run(name, plan)):
            results[name] = result
            _save(results, json_path, chart_path)
    verdicts = [verdict for result in results.values() for verdict in result.verdicts]
    if verdicts and len(results) > 1:
        click.echo(f"\n## All targets\n\n{report.verdicts(verdicts)}")
    if plan.failures:
        raise click.ClickException("\n".join(["not everything was measured:", *plan.failures]))


def _run(name: str, plan: Plan) -> Result | None:
    click.echo(f"\n## {name}\n")
    started, stolen, known = time.monotonic(), stolen_seconds(), len(plan.failures)
    result = None
    try:
        result = SCENARIOS[name](plan)
        click.echo(result.table)
        if result.verdicts:
            click.echo(f"\n{report.verdicts(result.verdicts)}")
    except Exception as error:  # the other scenarios are still worth their time
        is_expected = isinstance(error, BenchError | StartupError)
        click.echo(f"Failed: {error if is_expected else traceback.format_exc()}")
        plan.failures.append(str(error) if is_expected else repr(error))
    plan.failures[known:] = [f"{name}: {failure}" for failure in plan.failures[known:]]
    seconds = time.monotonic() - started
    share = (stolen_seconds() - stolen) / seconds / (os.cpu_count() or 1)
    click.echo(f"\nThis took {seconds:.0f} s. The host withheld {share:.0%} of the cores' time.")
    return result


def _save(results: dict[str, Result], json_path: Path | None, chart_path: Path) -> None:
    if json_path:
        figures = {
            name: {"figures": result.figures, "targets": result.verdicts}
            for name, result in results.items()
        }
        json_path.parent.mkdir(parents=True, exist_ok=True)
        json_path.write_bytes(msgspec.json.encode(figures))
    if panels := [panel for result in results.values() for panel in result.panels]:
        chart_path.parent.mkdir(parents=True, exist_ok=True)
        chart_path.write_text(chart.draw(panels), encoding="utf-8")


if __name__ == "__main__":
    main(prog_name="python -m bench")
