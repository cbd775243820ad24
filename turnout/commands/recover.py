"""`turnout recover`"""

from typing import Any

import click

from turnout.client.api import Api
from turnout.client.flags import reads
from turnout.client.terminal import say
from turnout.options import option


@click.command()
@option(
    "--from",
    "Whose copy counts: an edge's, that of the replica at --api, the store's, or none.",
    type=click.Choice(["router", "replica", "store", "empty"], case_sensitive=False),
    default="router",
)
@option("--router", "That edge's id, from /routers.  [default: the one with the newest copy]")
@option("--dry-run", "Show what would be recovered, and change nothing.", is_flag=True)
@reads
def recover(api: Api, dry_run: bool, **source: Any) -> None:
    """Give the store a catalog again after it has lost one.

    The control plane refuses writes while routers serve something that the store lacks. This says
    which copy counts. Every router and replica then moves to it, and drops its own.
    """
    answer = api.write("POST", "/recover", source, dryRun=dry_run)
    counts = [f"{kind}: {count:,}" for kind, count in answer.value["resources"].items() if count]
    what = f"a catalog ({', '.join(counts)})" if counts else "an empty catalog"
    if dry_run:
        say(f"Would recover {what}.")
    else:
        live = answer.headers["Turnout-Live"]
        say(f"Recovered {what} as revision {answer.revision}, live on {live} routers.")
