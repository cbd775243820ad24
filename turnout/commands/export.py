"""`turnout export`"""

import click

from turnout.client.api import Api
from turnout.client.flags import examples, output_option, reads
from turnout.client.formats import show


@click.command(epilog=examples("turnout export > catalog.yaml"))
@output_option("yaml", "json")
@reads
def export(api: Api, output: str) -> None:
    """Print the catalog as a file that `apply` restores.

    It holds the configuration, and the instances that were registered through the API.
    """
    show(api.get("/export"), output)
