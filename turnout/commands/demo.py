"""`turnout demo`"""

from typing import Any

import click

from shared.diagnostics import configure_logging
from shared.resources import parse_name
from shared.versions import parse_version
from turnout import options
from turnout.options import ADDRESS, Parsed, option


@click.group()
def demo() -> None:
    """Pieces of the demo, to run on their own."""


@demo.command()
@option("--version", "The version to report.", type=Parsed("VERSION", parse_version), required=True)
@option("--node", "The node to report.", type=Parsed("NAME", parse_name))
@option("--listen", "Where requests arrive.", type=ADDRESS, default="127.0.0.1:8000")
@options.log_options
def service(**flags: Any) -> None:
    """Run hello-world, which answers every request with its version, node and path."""
    from turnout.demo.service import run

    configure_logging(options.take_log_settings(flags), "hello-world")
    run(flags["listen"], str(flags["version"]), flags["node"])
