"""One simulated router. It serves a commit the moment that it has read it."""

import asyncio
import itertools

import msgspec
from nats.aio.msg import Msg

from bench import catalogs
from bench.fleet import ROUTERS_PER_EDGE, SERVICES_IN_USE
from router.supervisor.reporter import Reporter
from shared import subjects
from shared.bus import Bus, BusSettings
from shared.catalog import Catalog
from shared.log.follower import Follower
from shared.reports import REPORT_SECONDS, Mode, Report
from shared.traffic import DURATION_BUCKETS, Counts, TrafficReport

_COUNTS = tuple(
    Counts(
        catalogs.service(number),
        catalogs.route_target(number).version,
        requests=100,
        errors=0,
        answers=100,
        bad_answers=0,
        faults=0,
        seconds=0.02,
        durations=(100, *(0 for _ in DURATION_BUCKETS)),
    )
    for number in range(SERVICES_IN_USE)
)


class SimulatedRouter:
    def __init__(self, settings: BusSettings, number: int, address: str) -> None:
        self._id = f"{number:016x}"
        self._node = f"node-{number}" if number % ROUTERS_PER_EDGE else None
        self._address = address
        self._bus = Bus(settings, "router")
        self._catalog = Catalog()
        self._reporter = Reporter(self._bus, self._catalog, self._id, self._report)
        self._follower = Follower(self._bus, self._catalog, lambda *_: self._reporter.report_soon())
        if self._node is None:
            self._bus.subscribe(subjects.NODES, _ignore)

    async def run(self) -> None:
        as_an_edge = [] if self._node else [self._speak_as_an_edge()]
        await asyncio.gather(
            self._bus.run(), self._follower.run(), self._reporter.run(), *as_an_edge
        )

    async def _speak_as_an_edge(self) -> None:
        for sequence in itertools.count(1):
            await asyncio.sleep(REPORT_SECONDS)
            if sequence == 1:
                await self._bus.publish(subjects.NODE_CALL)
            traffic = TrafficReport(self._id, sequence, _COUNTS)
            await self._bus.publish(subjects.TRAFFIC, msgspec.msgpack.encode(traffic))

    def _report(self) -> Report:
        return Report(
            id=self._id,
            mode=Mode.NODE if self._node else Mode.EDGE,
            node=self._node,
            hostname=f"router-{self._id}",
            address=self._address,
            admin_address=self._address,
            workers=1,
            head=self._catalog.head,
            has_resources=not self._catalog.is_empty,
        )


async def _ignore(_: Msg) -> None:
    """NATS has done its work by now. The real edge shows what a presence costs its reader."""
