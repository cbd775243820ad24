"""The `turnout` command."""

import click

from shared.startup import StartupError
from turnout.commands.controlplane import controlplane
from turnout.commands.demo import demo
from turnout.commands.recover import recover
from turnout.commands.router import router
from turnout.commands.up import up


@click.group(
    commands=[up, controlplane, router, recover, demo],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="turnout")
def turnout() -> None:
    """An HTTP router cluster that shifts traffic between versions of a service.

    Every flag is also an environment variable: --data-dir is TURNOUT_DATA_DIR.
    """


def main() -> None:
    try:
        turnout(prog_name="turnout")
    except StartupError as error:
        raise SystemExit(f"Error: {error}") from None
