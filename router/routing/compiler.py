"""Turning a service's plan into its part of the table, with what it inherits from the last."""

import asyncio
from time import monotonic

from router.link import Plan
from router.relay.messages import Headers
from router.routing.hop import request_headers
from router.routing.rotation import Rotation, Turn
from router.routing.service import Service, Traffic
from router.settings import RouterSettings
from router.upstreams.backend import Backend
from router.upstreams.checks import check_forever
from router.upstreams.directory import Directory, PeerKey
from router.upstreams.health import Health
from shared.addresses import parse_address
from shared.hosts import parse_vhost
from shared.paths import default_prefix, parse_prefix
from shared.reports import Mode
from shared.resources import HealthCheck, Instance
from shared.versions import Version, VersionRange, parse_version

_LONG_AGO = -1e9


class Compiled:
    """A service, the keys under which a table finds it, and what it holds until it is retired."""

    __slots__ = ("checks", "healths", "host", "listed", "peers", "service", "turns", "unlisted")

    def __init__(self, service: Service) -> None:
        self.service = service
        self.host: bytes | None = None
        self.listed: dict[bytes, Version] = {}  # prefixes from `proxyRoutes`
        self.unlisted: dict[bytes, Version] = {}  # default prefixes
        self.peers: list[PeerKey] = []
        self.healths: dict[tuple[str, str, str, str | None], Health] = {}
        self.turns: dict[object, Turn] = {}
        self.checks: dict[tuple[Health, PeerKey, HealthCheck], asyncio.Task[None]] = {}


class Compiler:
    def __init__(self, settings: RouterSettings, directory: Directory) -> None:
        self._is_edge = settings.mode is Mode.EDGE
        self._secret = settings.hop_secret
        self._directory = directory

    def compile(self, plan: Plan, revision: int, old: Compiled | None, first: bool) -> Compiled:
        """In a worker's `first` table nothing is new, so nothing warms up."""
        route = plan.route
        new = Compiled(Service(route, old.service.traffic if old else Traffic()))
        old = old or Compiled(new.service)
        try:
            by_version = self._add_backends(new, old, plan, _LONG_AGO if first else monotonic())
            prefixes = _prefixes(new, by_version)
            for version, backends in by_version.items():
                new.service.versions[version] = _rotation(new, old, version, backends)
                if self._is_edge:
                    self._add_hop(backends, prefixes[version], revision)
            if self._is_edge:
                new.listed, new.unlisted = {}, {}
                new.host = parse_vhost(route.v_host).encode() if route.v_host else None
                _add_shares(new, old, plan, by_version)
        except Exception:
            self.retire(new, old)
            raise
        return new

    def retire(self, old: Compiled, successor: Compiled | None) -> None:
        for key, task in old.checks.items():
            if successor is None or key not in successor.checks:
                task.cancel()
                key[0].failing_checks = False
        for peer in old.peers:
            self._directory.release(peer)

    def _add_backends(
        self, new: Compiled, old: Compiled, plan: Plan, born: float
    ) -> dict[Version, list[Backend]]:
        by_version: dict[Version, list[Backend]] = {}
        series: dict[Version, tuple[str, str]] = {}
        for instance in plan.instances:
            version = parse_version(instance.version)
            if version not in series:
                series[version] = plan.route.service_id, str(version)
            identity = instance.id, series[version][1], instance.address, instance.node
            health = new.healths[identity] = old.healths.get(identity) or Health(born)
            backend = self._backend(new, old, instance, series[version], health)
            new.service.backends[instance.id] = backend
            by_version.setdefault(version, []).append(backend)
        return by_version

    def _backend(
        self,
        new: Compiled,
        old: Compiled,
        instance: Instance,
        series: tuple[str, str],
        health: Health,
    ) -> Backend:
        if self._is_edge and instance.node is not None:
            backend = Backend(series, self._directory.routers_of(instance.node), health)
            backend.via_node = True
            return backend
        route = new.service.route
        key = parse_address(instance.address), route.upstream_tls
        peer = self._directory.acquire(key)
        new.peers.append(key)
        if check := route.health_check:
            new.checks[health, key, check] = old.checks.get(
                (health, key, check)
            ) or asyncio.create_task(check_forever(peer, health, check))
        return Backend(series, [peer], health)

    def _add_hop(self, backends: list[Backend], prefix: bytes, revision: int) -> None:
        headers: Headers = request_headers(backends[0].series, prefix, revision, self._secret)
        for backend in backends:
            if backend.via_node:
                backend.prefix, backend.hop_headers = prefix, headers


def _prefixes(new: Compiled, versions: dict[Version, list[Backend]]) -> dict[Version, bytes]:
    """Fill in the service's prefixes, and give the one that an edge uses for each version."""
    chosen: dict[Version, bytes] = {}
    for text, version_text in new.service.route.proxy_routes.items():
        prefix, version = parse_prefix(text), parse_version(version_text)
        new.listed[prefix] = version
        chosen.setdefault(version, prefix)
    for version in versions.keys() - chosen.keys():
        chosen[version] = default_prefix(new.service.id, version)
        new.unlisted[chosen[version]] = version
    return chosen


def _add_shares(
    new: Compiled, old: Compiled, plan: Plan, by_version: dict[Version, list[Backend]]
) -> None:
    def share(versions: VersionRange, key: str) -> Rotation:
        # Plans list instances by id, so a rotation's order is the same in every table.
        members = {str(version) for version in by_version if version in versions}
        backends = [each for each in new.service.backends.values() if each.series[1] in members]
        return _rotation(new, old, key, backends)

    for ratio in sorted(plan.ratios, key=lambda ratio: -ratio.traffic_ratio):
        if ratio.traffic_ratio:
            name = str(parse_version(ratio.version))
            rotation = share(ratio.range(), name)
            rotation.ratio, rotation.weight = name, ratio.traffic_ratio
            new.service.shares.append(rotation)
    if not new.service.shares:
        new.service.shares.append(share(plan.route.default_range(), "default"))


def _rotation(new: Compiled, old: Compiled, key: object, backends: list[Backend]) -> Rotation:
    turn = new.turns[key] = old.turns.get(key) or Turn()
    return Rotation(backends, turn, new.service.route.slow_start_seconds or 0.0)
