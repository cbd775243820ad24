import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

# -P keeps the checkout off the path, so the installed build is the one under test.
TURNOUT = [sys.executable, "-P", "-m", "turnout"]


def clean_environment(**extra):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("TURNOUT_")}
    return kept | extra


class Process:
    """A child in a process group of its own, with its output in a file."""

    def __init__(self, command, log, env=None):
        self.command = [str(word) for word in command]
        self.log = log
        self.env = env or {}
        self.start()

    def start(self):
        with self.log.open("ab") as output:
            self.popen = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=clean_environment(**self.env),
                start_new_session=True,
            )
        return self

    @property
    def pid(self):
        return self.popen.pid

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def children(self):
        tasks = Path(f"/proc/{self.pid}/task").glob("*/children")
        return [int(pid) for task in tasks for pid in task.read_text().split()]

    def terminate(self, seconds=30):
        """Stop it politely, and give its exit code."""
        self.popen.terminate()
        return self.popen.wait(seconds)

    def kill(self):
        self._signal_group(signal.SIGKILL)
        self.popen.wait()

    def freeze(self):
        self._signal_group(signal.SIGSTOP)
        if self.popen.returncode is None:
            # Its other threads run on until one of them has been scheduled to take the signal.
            os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)

    def thaw(self):
        self._signal_group(signal.SIGCONT)

    def _signal_group(self, number):
        if self.popen.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, number)
