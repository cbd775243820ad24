"""The client: wrk for the load, and single requests for looking closely."""

import http.client
import subprocess
from collections.abc import Callable, Mapping
from pathlib import Path

import msgspec
from msgspec import Struct

from bench import BenchError
from bench.processes import pinned, tool
from shared.addresses import Address

_SUMMARY_SCRIPT = Path(__file__).with_name("summary.lua")
_GRACE_SECONDS = 15


class Workload(Struct, frozen=True, kw_only=True):
    weights: Mapping[str, int]  # by version
    path: str
    headers: Mapping[str, str]
    connections: int


class Summary(Struct, frozen=True):
    """What summary.lua prints."""

    requests: int
    seconds: float
    p99_ms: float
    bad_statuses: int
    socket_errors: int


def program() -> str:
    return tool("wrk", "apt-get install wrk")


def apply(
    workload: Workload, address: Address, seconds: int, core: int, each_second: Callable[[], object]
) -> Summary:
    command = [
        program(),
        "--threads=1",
        f"--connections={workload.connections}",
        f"--duration={seconds}s",
        f"--script={_SUMMARY_SCRIPT}",
        *(f"--header={name}: {value}" for name, value in workload.headers.items()),
        f"http://{address}{workload.path}",
    ]
    with subprocess.Popen(pinned(core, command), stdout=subprocess.PIPE) as wrk:
        try:
            output = _wait(wrk, seconds + _GRACE_SECONDS, each_second)
        finally:
            wrk.kill()
    if wrk.returncode:
        raise BenchError(f"wrk failed: {output.decode()}")
    return msgspec.json.decode(output.splitlines()[-1], type=Summary)


def _wait(wrk: subprocess.Popen[bytes], seconds: int, each_second: Callable[[], object]) -> bytes:
    for _ in range(seconds):
        try:
            return wrk.communicate(timeout=1)[0]
        except subprocess.TimeoutExpired:
            each_second()
    raise BenchError("wrk did not finish")


def fetch(
    address: Address,
    path: str,
    headers: Mapping[str, str] | None = None,
    post: object = None,
) -> tuple[int, bytes]:
    """The status and body of one request. The status is 0 if there was no reply."""
    connection = http.client.HTTPConnection(address.host, address.port, timeout=_GRACE_SECONDS)
    method, body = ("GET", None) if post is None else ("POST", msgspec.json.encode(post))
    try:
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read()
    except (OSError, http.client.HTTPException) as error:
        return 0, str(error).encode()
    finally:
        connection.close()
