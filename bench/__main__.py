"""`python -m bench`"""

import signal
from pathlib import Path

import click
import msgspec

from bench import BenchError, report
from bench.contenders import CONTENDERS
from bench.processes import Cores
from bench.rounds import Plan
from bench.scenarios import SCENARIOS
from shared.startup import StartupError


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
    "--contender",
    "-c",
    "contenders",
    type=click.Choice(list(CONTENDERS)),
    multiple=True,
    help="Whom to measure. Repeat it for several.  [default: all]",
)
@click.option("--rounds", type=click.IntRange(1, 100), default=5, help="Turns for each contender.")
@click.option("--seconds", type=click.IntRange(1, 600), default=5, help="The length of a turn.")
@click.option(
    "--json",
    "json_path",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Also write every turn's figures to this file.",
)
def main(
    scenarios: tuple[str, ...],
    contenders: tuple[str, ...],
    rounds: int,
    seconds: int,
    json_path: Path | None,
) -> None:
    """Measure Turnout beside nginx, HAProxy and Envoy. All traffic stays on loopback."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up too
    results = {}
    try:
        chosen = {name: CONTENDERS[name] for name in contenders or CONTENDERS}
        plan = Plan(chosen, rounds, seconds, Cores.choose())
        click.echo(report.setting(plan))
        for name in scenarios or SCENARIOS:
            results[name] = SCENARIOS[name](plan)
            click.echo(f"\n{name}\n\n{results[name].table}")
    except (BenchError, StartupError) as error:
        raise click.ClickException(str(error)) from None
    if json_path:
        json_path.parent.mkdir(parents=True, exist_ok=True)
        json_path.write_bytes(msgspec.json.encode({name: r.figures for name, r in results.items()}))


main(prog_name="python -m bench")
