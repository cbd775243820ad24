"""`turnout rollout`"""

from typing import Any

import click

from turnout.client.api import Api, path_of
from turnout.client.changes import show_outcome, warn_of_laggards
from turnout.client.flags import complete_service, examples, output_option, reads, writes
from turnout.client.formats import show
from turnout.client.progress import ROLLED_BACK_STATUS, follow, show_rollout
from turnout.options import SECONDS, option

_MOVES = {
    "pause": "Hold a rollout at its step.",
    "resume": "Let a paused rollout go on.",
    "promote": "End a rollout now, and make its version the default.",
    "abort": "End a rollout now, and restore the earlier ratios, less the canary.",
}

_service_argument = click.argument("service", shell_complete=complete_service)
_timeout_option = option("--timeout", "Stop waiting after this long, with status 1.", type=SECONDS)


@click.group(
    epilog=examples(
        "turnout rollout start hello-world 1.0.3 --wait",
        "turnout rollout status hello-world --watch",
        "turnout rollout abort hello-world",
    )
)
def rollout() -> None:
    """Let a version take over step by step, or be rolled back."""


@rollout.command(
    epilog=examples(
        "turnout rollout start shop 1.4.0 --wait",
        "turnout rollout start shop 1.4.0 --steps 100 --step-seconds 300   # blue-green",
    )
)
@_service_argument
@click.argument("version")
@option("--steps", "Its percentage at each step.  [default: 5,25,50,100]", metavar="N[,N]")
@option("--step-seconds", "The least time that a step is watched.  [default: 60]", type=SECONDS)
@option("--min-requests", "The least that it gets in a step.  [default: 100]", metavar="N")
@option("--max-error-rate", "How far above the stable error rate.  [default: 0.01]", metavar="RATE")
@option("--max-latency-ratio", "How many times the stable latency.  [default: 1.5]", metavar="N")
@option("--wait", "Follow it to its end. The status is 3 if it is rolled back.", is_flag=True)
@_timeout_option
@output_option()
@writes
def start(api: Api, service: str, version: str, output: str, **flags: Any) -> None:
    """Start a rollout of VERSION."""
    plan = {
        "version": version,
        "steps": flags["steps"] and flags["steps"].replace(",", " ").replace("%", "").split(),
        "stepSeconds": flags["step_seconds"],
        "minRequests": flags["min_requests"],
        "maxErrorRate": flags["max_error_rate"],
        "maxLatencyRatio": flags["max_latency_ratio"],
    }
    is_followed = flags["wait"] and not api.is_dry_run
    started = _write(api, service, (), plan, None if is_followed and output != "table" else output)
    if is_followed:
        _finish(follow(api, started, flags["timeout"], is_quiet=output != "table"), output)


@rollout.command(epilog=examples("turnout rollout status shop --watch --timeout 900"))
@_service_argument
@option("--watch", "Follow it to its end.", "-w", is_flag=True)
@_timeout_option
@output_option()
@reads
def status(api: Api, service: str, watch: bool, timeout: float | None, output: str) -> None:
    """Show a service's latest rollout. The status is 3 if it was rolled back."""
    latest = api.get(path_of("routes", service, "rollout"))
    if watch:
        latest = follow(api, latest, timeout, is_quiet=output != "table")
    elif output == "table":
        show_rollout(latest)
    _finish(latest, output)


def _add_move(name: str, purpose: str) -> None:
    @rollout.command(name, help=purpose, epilog=examples(f"turnout rollout {name} hello-world"))
    @_service_argument
    @output_option()
    @writes
    def move(api: Api, service: str, output: str) -> None:
        _write(api, service, (name,), None, output)


for _name, _purpose in _MOVES.items():
    _add_move(_name, _purpose)


def _write(api: Api, service: str, move: tuple[str, ...], body: object, output: str | None) -> Any:
    answer = api.write("POST", path_of("routes", service, "rollout", *move), body)
    now = answer.value
    if output == "table":
        show_outcome(
            api, answer, f"{service} {now['version']}: {now['state']} at {now['percent']}%"
        )
        return now
    if output:
        show(now, output)
    if not api.is_dry_run:
        warn_of_laggards(answer)
    return now


def _finish(latest: Any, output: str) -> None:
    if output != "table":
        show(latest, output)
    if latest["state"] == "rolledBack":
        raise click.exceptions.Exit(ROLLED_BACK_STATUS)
