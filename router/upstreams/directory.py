"""All the peers of a worker. One lives for as long as a table or a node uses it."""

import asyncio
from time import monotonic

from router.link import NodeRouter
from router.settings import RouterSettings
from router.tls import Tls, hop_client_tls, instance_tls
from router.upstreams.checks import ping_while_silent
from router.upstreams.peer import Peer
from shared.addresses import Address, parse_address
from shared.resources import UpstreamTls

_MAINTAIN_SECONDS = 1.0
_PEERS_AT_ONCE = 1000

PeerKey = tuple[Address, UpstreamTls | None]


class Directory:
    def __init__(self, settings: RouterSettings) -> None:
        self._settings = settings
        self._instances: dict[PeerKey, Peer] = {}
        self._nodes: dict[str, list[Peer]] = {}
        self._routers: dict[str, dict[str, Peer]] = {}  # by node, then by router id
        self._pings: dict[Peer, asyncio.Task[None]] = {}
        self._upstream_tls: Tls | None = None
        self._hop_tls = hop_client_tls(settings)

    def acquire(self, key: PeerKey) -> Peer:
        peer = self._instances.get(key)
        if peer is None:
            address, tls = key
            context = self._instance_tls() if tls else None
            peer = self._instances[key] = Peer(address, context, tls.server_name if tls else None)
        peer.users += 1
        return peer

    def release(self, key: PeerKey) -> None:
        peer = self._instances[key]
        peer.users -= 1
        if not peer.users:
            self._instances.pop(key).retire()

    def routers_of(self, node: str) -> list[Peer]:
        """Kept up to date in place, so a node router that comes or goes needs no swap."""
        return self._nodes.setdefault(node, [])

    def set_routers(self, node: str, routers: tuple[NodeRouter, ...]) -> None:
        before = self._routers.pop(node, {})
        after = {each.id: before.get(each.id) or self._new_router(each) for each in routers}
        for router in routers:
            after[router.id].leaving = router.leaving
            self._set_silent(after[router.id], router.silent and not router.leaving)
        for gone in set(before.values()) - set(after.values()):
            self._set_silent(gone, False)
            gone.retire()
        if after:
            self._routers[node] = after
        self.routers_of(node)[:] = after.values()

    async def maintain(self) -> None:
        while True:
            await asyncio.sleep(_MAINTAIN_SECONDS)
            routers = [peer for peers in self._routers.values() for peer in peers.values()]
            for index, peer in enumerate([*routers, *self._instances.values()]):
                if index % _PEERS_AT_ONCE == 0:
                    await asyncio.sleep(0)
                    now = monotonic()
                peer.maintain(now)

    def _new_router(self, router: NodeRouter) -> Peer:
        return Peer(parse_address(router.address), self._hop_tls, None)

    def _set_silent(self, peer: Peer, silent: bool) -> None:
        if silent and peer not in self._pings:
            self._pings[peer] = asyncio.create_task(ping_while_silent(peer))
        elif not silent and peer in self._pings:
            self._pings.pop(peer).cancel()
            peer.unresponsive = False

    def _instance_tls(self) -> Tls:
        if self._upstream_tls is None:  # the system's authorities cost 20 ms and 1 MB to load
            self._upstream_tls = instance_tls(self._settings)
        return self._upstream_tls
