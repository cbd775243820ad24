"""`turnout objects`"""

from typing import Any

import click

from shared.diagnostics import configure_logging
from turnout import options
from turnout.options import ADDRESS, SECRET, option


@click.command()
@option("--listen", "Where routers reach it.", type=ADDRESS, default="127.0.0.1:8083")
@option("--admin-listen", "Where probes and metrics are.", type=ADDRESS, default="127.0.0.1:8084")
@option(
    "--hop-secret",
    "That of the edges, which alone are served. Set it in the environment.",
    type=SECRET,
    required=True,
)
@options.bus_options
@options.log_options
def objects(**flags: Any) -> None:
    """Run one replica of the service behind endpoints that have schemas."""
    from objects.server import run

    configure_logging(options.take_log_settings(flags), "objects")
    bus = options.take_bus_settings(flags)
    run(flags["listen"], flags["admin_listen"], flags["hop_secret"], bus)
