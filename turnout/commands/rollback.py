"""`turnout rollback`"""

from typing import Any

import click

from turnout.client.api import Api
from turnout.client.changes import show_diff, show_outcome, warn_of_laggards
from turnout.client.flags import complete_service, examples, output_option, writes
from turnout.client.formats import show
from turnout.client.terminal import CommandError, say
from turnout.options import option

_SHOWN = 20  # so that the outcome of a large rollback is not kept waiting
_PAGE = 200


@click.command(
    epilog=examples(
        "turnout rollback                   # undo the last change",
        "turnout rollback 41 --dry-run",
        "turnout rollback 41 --service hello-world",
    )
)
@click.argument("revision", required=False, type=click.IntRange(1))
@option("--service", "Only this route and its ratios.", shell_complete=complete_service)
@output_option()
@writes
def rollback(api: Api, revision: int | None, service: str | None, output: str) -> None:
    """Restore the configuration of an earlier revision.

    Without REVISION it undoes the last change, and a rollout counts as one. The result is a new
    revision, so a second rollback undoes the first. Instances stay as they are.
    """
    unchanged = None
    if revision is None:
        last = api.get("/history", limit=1, serviceId=service)
        if not last:
            raise CommandError("the history has no change to undo")
        revision = last[0]["revision"] - 1
        if rollout := last[0].get("rollout"):
            service = rollout["serviceId"]
            if rollout["state"] == "rolledBack":
                # The earlier ratios differ at most in letting the failed canary in.
                revision = last[0]["revision"]
                unchanged = f"The rollout of {service} is rolled back already. Nothing was changed."
            else:
                revision = _before_rollout(api, last[0])
    answer = api.write("POST", "/rollback", {"revision": revision, "serviceId": service})
    if output != "table":
        show(answer.value, output)
        if not api.is_dry_run:
            warn_of_laggards(answer)
    elif diff := answer.value["diff"]:
        shown = diff if api.is_dry_run else diff[:_SHOWN]
        show_diff(shown)
        if rest := len(diff) - len(shown):
            say(f"and {rest:,} more: turnout history --revision {answer.revision}", "dim")
        show_outcome(api, answer, f"Rolled back to {revision}")
    else:
        say(unchanged or f"Nothing has changed since revision {revision}.")


def _before_rollout(api: Api, last: dict[str, Any]) -> int:
    """The revision before the first write of the rollout that `last` belongs to."""
    service, started = last["rollout"]["serviceId"], last["rollout"]["started"]
    first: int = last["revision"]
    before = first
    while page := api.get("/history", limit=_PAGE, serviceId=service, before=before):
        for entry in (each for each in page if "rollout" in each):
            if entry["rollout"]["started"] != started:
                return first - 1
            first = entry["revision"]
        before = page[-1]["revision"]
    return first - 1
