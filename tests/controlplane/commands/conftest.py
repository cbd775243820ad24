"""The command line against the shared replicas. It runs in this process unless that matters."""

import os
import shlex

import pytest
from click.testing import CliRunner

from turnout.cli import turnout


@pytest.fixture
def run(api, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    env = {name: None for name in os.environ if name.startswith("TURNOUT_")}
    env |= {"TURNOUT_API": api.address, "LOGNAME": "ada"}

    def run(words, status=0, input=None):
        arguments = shlex.split(words)
        result = CliRunner().invoke(turnout, arguments, input, env, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
