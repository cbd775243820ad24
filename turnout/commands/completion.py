"""`turnout completion`"""

import click

from turnout.client.flags import examples


@click.command(
    epilog=examples(
        'eval "$(turnout completion bash)"    # in ~/.bashrc; likewise for zsh',
        "turnout completion fish | source",
    )
)
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print a script that completes commands and names."""
    from click.shell_completion import get_completion_class

    completer = get_completion_class(shell)
    assert completer is not None
    click.echo(completer(context.find_root().command, {}, "turnout", "_TURNOUT_COMPLETE").source())
