"""Pinning processes to a core, and reading from /proc what they cost."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Self

from msgspec import Struct

from bench import BenchError
from shared.addresses import Address
from turnout.launcher.lifeline import lifeline
from turnout.launcher.ports import Ports

_START_SECONDS = 60


class Cores(Struct, frozen=True):
    proxy: int
    load: int  # the client, the backend and everything else

    @classmethod
    def choose(cls) -> Self:
        usable = sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else []
        if len(usable) < 2:
            raise BenchError("the benchmark needs Linux and two cores")
        return cls(proxy=usable[-1], load=usable[0])


def tool(name: str, remedy: str) -> str:
    folders = [sysconfig.get_path("scripts"), *os.get_exec_path(), "/usr/sbin"]
    if path := shutil.which(name, path=os.pathsep.join(folders)):
        return path
    raise BenchError(f"{name} is not installed; run `{remedy}`")


def output_of(*command: str) -> str:
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT).stdout.decode()


def pinned(core: int, command: Sequence[str]) -> list[str]:
    return [tool("taskset", "apt-get install util-linux"), "--cpu-list", str(core), *command]


class Rig:
    """The folder, ports and processes of one turn. Leaving it ends the processes."""

    def __init__(self, directory: Path, ports: Ports, cores: Cores) -> None:
        self.directory = directory
        self.ports = ports
        self.cores = cores
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._running.values():
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def write(self, name: str, text: str) -> str:
        (self.directory / name).write_text(text)
        return str(self.directory / name)

    def start(
        self,
        name: str,
        command: Sequence[str],
        core: int,
        address: Address,
        environment: Mapping[str, str] | None = None,
    ) -> int:
        """Gives the process's id, once it accepts connections at `address`."""
        with (self.directory / f"{name}.log").open("wb") as log:
            self._running[name] = subprocess.Popen(
                pinned(core, command),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                start_new_session=True,
                preexec_fn=lifeline(),
            )
        self.wait(name, lambda: _accepts(address))
        return self._running[name].pid

    def wait(self, what: str, is_ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not is_ready():
            for name, process in self._running.items():
                if process.poll() is not None:
                    log = (self.directory / f"{name}.log").read_text(errors="replace")
                    raise BenchError(f"{name} exited:\n{log[-2000:]}")
            if time.monotonic() > deadline:
                raise BenchError(f"{what} is not ready after {_START_SECONDS} s")
            time.sleep(0.05)


def _accepts(address: Address) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((address.host, address.port)) == 0


def with_descendants(pids: Iterable[int]) -> Iterator[int]:
    for pid in pids:
        yield pid
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            yield from with_descendants(map(int, children.read_text().split()))


def cpu_seconds(pids: Iterable[int]) -> float:
    """User and system time of every thread."""
    ticks = 0
    for pid in with_descendants(pids):
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        ticks += sum(map(int, fields[11:15]))  # utime, stime, cutime and cstime, in proc(5)
    return ticks / os.sysconf("SC_CLK_TCK")


def resident_bytes(pids: Iterable[int]) -> int:
    pages = (Path(f"/proc/{pid}/statm").read_text().split()[1] for pid in with_descendants(pids))
    return sum(map(int, pages)) * os.sysconf("SC_PAGE_SIZE")
