"""`turnout up`, run as a user runs it."""

import contextlib
import os
import sys
from collections import Counter
from pathlib import Path

from harness.client import Client
from harness.ports import free_address
from harness.processes import TURNOUT, Process
from harness.waiting import until

# PYTHON_UNDER_TEST names another installation's interpreter, to try a packaged build.
COMMAND = [os.environ.get("PYTHON_UNDER_TEST", sys.executable), *TURNOUT[1:]]
DEMO_HOST = "hello-world.cooksys.com"


def _read(pid, name):
    try:
        return Path(f"/proc/{pid}/{name}").read_bytes().decode(errors="replace").split("\0")
    except OSError:
        return []


def arguments(pid):
    return _read(pid, "cmdline")


def environment(pid):
    return dict(entry.split("=", 1) for entry in _read(pid, "environ") if "=" in entry)


class Up(Process):
    """Later flags win, so `flags` may override the addresses that are set here."""

    def __init__(self, directory, *flags, env=None, prefix=()):
        directory.mkdir(exist_ok=True)
        self.data_dir = directory / "data"
        self.edge = Client(free_address(), {"Host": DEMO_HOST})
        self.api = Client(free_address())
        self.admin = Client(free_address())
        # Everything it starts inherits the mark, so even an orphan can be found.
        self._mark = f"{directory}:{self.api.address}"
        places = {
            "--data-dir": self.data_dir,
            "--listen": self.edge.address,
            "--api-listen": self.api.address,
            "--admin-listen": self.admin.address,
        }
        command = [*prefix, *COMMAND, "up", *(f"{f}={v}" for f, v in places.items()), *flags]
        log = directory / f"up-{self.api.address}.log"
        super().__init__(command, log, {"STARTED_BY_TEST": self._mark} | (env or {}))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        for pid in self.family():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, 9)
        assert "Traceback" not in self.output, self.output

    def start(self):
        self.log.unlink(missing_ok=True)
        return super().start()

    def wait_up(self):
        def is_up():
            assert self.popen.poll() is None, self.output
            return "Ctrl-C stops everything." in self.output

        until(is_up, 60)
        return self

    def restart(self):
        assert self.terminate() == 0
        assert "Traceback" not in self.output, self.output
        return self.start().wait_up()

    def family(self):
        """The launcher and every living process that comes from it."""
        pids = (int(entry) for entry in os.listdir("/proc") if entry.isdigit())
        return [pid for pid in pids if environment(pid).get("STARTED_BY_TEST") == self._mark]

    def child(self, word):
        """The child that has this word among its arguments, or None."""
        return next((pid for pid in self.children() if word in arguments(pid)), None)

    def versions(self, requests):
        """Which versions answer so many requests for the demo's host."""
        with self.edge as edge:
            replies = [edge.get() for _ in range(requests)]
        assert {reply.status for reply in replies} == {200}
        return Counter(reply.json["version"] for reply in replies)

    def counted(self):
        """The edge's own count of requests, by version."""
        counts = Counter()
        for sample in self.admin.samples("turnout_requests_total"):
            counts[sample.labels["version"]] += sample.value
        return counts
