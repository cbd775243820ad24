"""An edge's knowledge of the node routers.

They announce themselves on the bus, so this works without a control plane. Silence removes no
router that a node still needs: it may be the bus that failed. Workers ping a silent one instead.
"""

import asyncio
import logging
from collections.abc import Callable
from pathlib import Path
from time import monotonic

import msgspec
from msgspec import Struct
from nats.aio.msg import Msg

from router.link import NodeRouter
from shared import subjects
from shared.addresses import parse_address
from shared.bus import Bus
from shared.catalog import Catalog
from shared.files import write_atomically
from shared.reports import Presence
from shared.resources import INSTANCES

log = logging.getLogger(__name__)

FORMAT = 1
SILENT_SECONDS = 2.5
FORGET_SECONDS = 60.0
MAX_ROUTERS_PER_NODE = 8
_ROLL_CALL_SECONDS = 0.3
_LOOK_SECONDS = 0.5

Routers = dict[str, tuple[NodeRouter, ...]]


class _Saved(Struct):
    format: int
    nodes: Routers


class NodeRouters:
    def __init__(
        self, bus: Bus, catalog: Catalog, data_dir: Path | None, listener: Callable[[Routers], None]
    ) -> None:
        self.nodes: Routers = {}
        self.known = asyncio.Event()  # set once the list is worth serving from
        self._bus = bus
        self._catalog = catalog
        self._path = data_dir / "nodes.json" if data_dir else None
        self._listener = listener
        self._heard: dict[str, float] = {}  # by router id
        self._unsaved = False
        self._connected = asyncio.Event()
        self._load()
        bus.subscribe(subjects.NODES, self._on_presence)
        bus.on_connect(self._connected.set)

    async def call_roll(self) -> None:
        while await self._connected.wait():
            self._connected.clear()
            await self._bus.publish(subjects.NODE_CALL)
            await asyncio.sleep(_ROLL_CALL_SECONDS)
            self.known.set()
            self._unsaved = True  # even an empty list lets a restart be ready without the bus

    async def run(self) -> None:
        listening_since = next_sweep = monotonic()
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            now = monotonic()
            if not self._bus.is_connected:
                listening_since = now
            in_use = None
            if now - listening_since > FORGET_SECONDS and now > next_sweep:
                next_sweep = now + FORGET_SECONDS
                in_use = {instance.node for instance in self._catalog[INSTANCES].values()}
            for node in list(self.nodes):
                self._review(node, now, in_use is not None and node not in in_use)
            await self.save()

    async def save(self) -> None:
        if self._path and self._unsaved:
            self._unsaved = False
            data = msgspec.json.encode(_Saved(FORMAT, self.nodes))
            try:
                await asyncio.to_thread(write_atomically, self._path, data)
            except OSError as error:
                log.warning("cannot save the list of node routers", extra={"cause": str(error)})

    async def _on_presence(self, message: Msg) -> None:
        try:
            presence = msgspec.json.decode(message.data, type=Presence)
            parse_address(presence.address)
        except ValueError:
            return
        self._heard[presence.id] = monotonic()
        router = NodeRouter(presence.id, presence.address, leaving=presence.leaving)
        routers = self.nodes.get(presence.node, ())
        if any(each.id == router.id for each in routers):
            routers = tuple(router if each.id == router.id else each for each in routers)
        else:
            routers = router, *(each for each in routers if each.address != router.address)
        self._set(presence.node, routers[:MAX_ROUTERS_PER_NODE])

    def _review(self, node: str, now: float, unused: bool) -> None:
        routers = self.nodes[node]
        silent = {each.id for each in routers if now - self._heard[each.id] > SILENT_SECONDS}
        if silent:
            succeeded = any(each.id not in silent and not each.leaving for each in routers)
            kept = [
                msgspec.structs.replace(each, silent=each.id in silent)
                for each in routers
                if each.id not in silent or not (each.leaving or succeeded or unused)
            ]
            self._set(node, tuple(kept))

    def _set(self, node: str, routers: tuple[NodeRouter, ...]) -> None:
        before = self.nodes.get(node, ())
        if routers == before:
            return
        for gone in {each.id for each in before} - {each.id for each in routers}:
            del self._heard[gone]
        self.nodes[node] = routers
        if not routers:
            del self.nodes[node]
        self._unsaved = True
        self._listener({node: routers})

    def _load(self) -> None:
        if self._path is None or not self._path.exists():
            return
        try:
            saved = msgspec.json.decode(self._path.read_bytes(), type=_Saved)
            if saved.format != FORMAT:
                raise ValueError(f"it has format {saved.format}, not {FORMAT}")
            routers = [router for routers in saved.nodes.values() for router in routers]
            for router in routers:
                parse_address(router.address)
        except (OSError, ValueError) as error:
            log.warning("ignoring a damaged list of node routers", extra={"cause": str(error)})
            return
        self.nodes = saved.nodes
        self.known.set()
        self._heard = {router.id: monotonic() for router in routers}
