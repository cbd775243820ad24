"""docs/cli.md keeps up with the commands."""

import re
from pathlib import Path

import click

from turnout.cli import turnout

REFERENCE = (Path(__file__).parents[2] / "docs" / "cli.md").read_text()


def commands(command, name):
    if isinstance(command, click.Group):
        for word, below in command.commands.items():
            yield from commands(below, f"{name} {word}")
    else:
        yield name, command


def test_the_reference_lists_exactly_the_flags_of_each_command():
    sections = dict(re.findall(r"^## (.+?)\n(.*?)(?=^## |\Z)", REFERENCE, re.M | re.S))
    for name, command in commands(turnout, "turnout"):
        text = sections[name]
        text += sections["NATS flags"] if "(#nats-flags)" in text else ""
        text += sections["Log flags"] if "(#log-flags)" in text else ""
        first_cells = " ".join(re.findall(r"^\| (`--.*?) \|", text, re.M))
        flags = {flag for parameter in command.params for flag in parameter.opts}
        assert set(re.findall(r"--[a-z-]+", first_cells)) == flags, name
