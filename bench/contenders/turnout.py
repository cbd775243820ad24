"""Turnout, started as `turnout up` starts it. NATS and the control plane idle on the other core."""

import platform
from collections.abc import Sequence
from pathlib import Path

from msgspec import Struct

from bench import BenchError
from bench.backend import HOST, Upstream
from bench.contenders.contender import Proxy
from bench.load import fetch
from bench.processes import Rig, with_descendants
from turnout.launcher.parts import Part, Parts
from turnout.launcher.settings import LauncherSettings

_SERVICE = "hello-world"
_CHECKOUT = Path(__file__).parents[2]


class Turnout(Struct, frozen=True, kw_only=True):
    node: str | None = None  # without one, the edge reaches the instances itself
    compiled: bool = True

    def describe(self) -> str:
        build = "the installed build" if self.compiled else "the plain sources"
        hops = "edge and node on one core" if self.node else "one hop"
        return f"{build} on Python {platform.python_version()}, {hops}"

    def start(self, rig: Rig, upstreams: Sequence[Upstream]) -> Proxy:
        settings = LauncherSettings(
            data_dir=rig.directory,
            listen=rig.ports.take("proxy"),
            api_listen=rig.ports.take("api"),
            admin_listen=rig.ports.take("admin"),
        )
        parts = Parts(settings, rig.ports)
        self._start(rig, parts.nats(), rig.cores.load)
        self._start(rig, parts.control_plane(), rig.cores.load)
        status, answer = fetch(settings.api_listen, "/apply", post=self._catalog(upstreams))
        if status != 200:
            raise BenchError(f"/apply answered {status}: {answer.decode()}")
        nodes = [parts.node(self.node)] if self.node else []
        routers = [*nodes, parts.edge()]
        pids = [self._start(rig, router, rig.cores.proxy) for router in routers]
        rig.wait("the route", lambda: fetch(settings.listen, "/", {"Host": HOST})[0] == 200)
        if _runs_compiled(pids) != self.compiled:
            found = "interpreted" if self.compiled else "compiled"
            raise BenchError(f"the router runs {found}; use `make bench`, with a C compiler")
        return Proxy(settings.listen, pids, [each.admin for each in routers[::-1] if each.admin])

    def _start(self, rig: Rig, part: Part, core: int) -> int:
        sources = {} if self.compiled else {"PYTHONPATH": str(_CHECKOUT)}
        pid = rig.start(part.name, part.command, core, part.address, part.environment | sources)
        if admin := part.admin:
            rig.wait(part.name, lambda: fetch(admin, "/readyz")[0] == 200)
        return pid

    def _catalog(self, upstreams: Sequence[Upstream]) -> dict[str, object]:
        route = {"serviceId": _SERVICE, "vHost": HOST, "defaultVersion": upstreams[0].version}
        instances = [
            {
                "id": u.version,
                "serviceId": _SERVICE,
                "version": u.version,
                "address": str(u.address),
            }
            | ({"node": self.node} if self.node else {})
            for u in upstreams
        ]
        ratios = [{"version": each.version, "trafficRatio": each.weight} for each in upstreams]
        return {"routes": [route], "instances": instances, "ratios": {_SERVICE: ratios}}


def _runs_compiled(pids: Sequence[int]) -> bool:
    """Whether the processes have really loaded a compiled module of the router."""
    return any(
        "/site-packages/router/" in line and line.endswith(".so")
        for pid in with_descendants(pids)
        for line in Path(f"/proc/{pid}/maps").read_text().splitlines()
    )
