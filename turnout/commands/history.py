"""`turnout history`"""

from typing import Any

import click

from turnout.client.api import Api, path_of
from turnout.client.changes import show_diff
from turnout.client.flags import complete_service, examples, output_option, reads
from turnout.client.formats import show
from turnout.client.terminal import ago, counted, say, shortened, table
from turnout.options import option


@click.command(
    epilog=examples(
        "turnout history", "turnout history hello-world --diff", "turnout history --revision 42"
    )
)
@click.argument("service", required=False, shell_complete=complete_service)
@option("--diff", "Show each change, before and after.", is_flag=True)
@option("--revision", "Show only this one, with its whole diff.", type=click.IntRange(1))
@option("--limit", "How many revisions to list.", type=click.IntRange(1, 200), default=20)
@option("--before", "List only revisions below this one.", type=click.IntRange(1))
@output_option()
@reads
def history(api: Api, service: str | None, revision: int | None, output: str, **flags: Any) -> None:
    """List who changed the configuration, newest first.

    With SERVICE, only the changes to that route and its ratios.
    """
    if revision and service:
        raise click.UsageError("Give a service or --revision, not both.")
    if revision:
        entries = api.get(path_of("history", revision))
    else:
        entries = api.get(
            "/history", serviceId=service, limit=flags["limit"], before=flags["before"]
        )
    if output != "table":
        show(entries, output)
    elif not entries:
        say("There are no changes.", err=True)
    elif revision or flags["diff"]:
        for entry in entries:
            _show_entry(entry)
    else:
        table(["REVISION", "WHEN", "AUTHOR", "CHANGED", "MESSAGE"], map(_row, entries))


def _row(entry: Any) -> list[object]:
    names = [f"{each['kind']}/{each['id']}" for each in entry["diff"]]
    more = f" +{entry['changed'] - 1:,}" if entry["changed"] > 1 else ""
    changed = shortened(names[0], 40) + more if names else counted(entry["changed"], "resource")
    subject = shortened(entry["message"].splitlines()[0], 60)
    return [entry["revision"], ago(entry["time"]), shortened(entry["author"], 24), changed, subject]


def _show_entry(entry: Any) -> None:
    time = f"{entry['time'][:19].replace('T', ' ')} UTC"
    say(f"Revision {entry['revision']} by {entry['author']}, {time}", "yellow")
    for line in entry["message"].splitlines():
        say(f"  {line}")
    show_diff(entry["diff"], "  ")
    if rest := entry["changed"] - len(entry["diff"]):
        say(f"  and {rest:,} more: turnout history --revision {entry['revision']}", "dim")
    say()
