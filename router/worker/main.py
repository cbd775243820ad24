"""A worker: it does what its supervisor says, and serves in between."""

import asyncio
import socket
from time import monotonic

from router import link
from router.building.staging import Staging
from router.events.calling import Errands
from router.exchange.context import Context
from router.exchange.dispatcher import Exchanges
from router.pages.library import Library
from router.routing.table import Table
from router.upstreams.directory import Directory
from router.worker.front import Front
from shared.diagnostics import configure_logging
from shared.memory import tune_memory
from shared.reports import MAX_SET_ASIDE_REPORTED

_SERVICES_AT_ONCE = 500  # between two turns of the event loop


async def serve(connection: socket.socket) -> None:
    supervisor = link.Link(*await asyncio.open_connection(sock=connection), link.ToWorker)
    if start := await supervisor.receive():
        configure_logging(start.settings.log, f"{start.settings.mode} worker")
        tune_memory()
        await Worker(start, supervisor).run()


class Worker:
    def __init__(self, start: link.Start, supervisor: link.Link) -> None:
        settings = start.settings
        self._supervisor = supervisor
        self._table = Table()
        self._directory = Directory(settings)
        self._context = Context(settings, self._table)
        self._staging = Staging(self._context, self._directory)
        self._pages = Library(self._context, supervisor.send)
        self._errands = Errands(self._context, supervisor.send)
        self._context.post.supervisor = supervisor
        self._front = Front(settings, start.listeners, Exchanges(self._context))
        self._compile_seconds = 0.0

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            chores = [
                group.create_task(chore)
                for chore in (self._obey(), self._front.watch(), self._directory.maintain())
            ]
            await self._front.drained()
            for chore in chores:
                chore.cancel()
        await self._count(with_health=False)
        if self._context.access_log:
            self._context.access_log.close()

    async def _obey(self) -> None:
        """Goes on while draining: a request that is retried then needs the present table."""
        while message := await self._supervisor.receive():
            match message:
                case link.Stage():
                    await self._stage(message)
                case link.Swap():
                    await self._swap(message.revision)
                case link.Nodes():
                    for node, routers in message.routers.items():
                        self._directory.set_routers(node, routers)
                case link.Count():
                    await self._count(message.with_health, message.watched)
                case link.Page():
                    self._pages.receive(message)
                case link.Stored():
                    self._context.post.on_stored(message)
                case link.Deliver():
                    self._errands.start(message)
                case link.Drain():
                    self._front.drain(message.finish)
        self._front.drain(finish=True)

    async def _stage(self, message: link.Stage) -> None:
        started = monotonic()
        self._staging.stage(message)
        self._pages.stage(message.documented)
        self._compile_seconds += monotonic() - started
        if len(message.plans) + len(message.resources) + len(message.documented) > 1:
            await asyncio.sleep(0)  # more may be waiting, and so may requests

    async def _swap(self, revision: int) -> None:
        started = monotonic()
        self._pages.swap()
        await self._staging.swap(revision)
        seconds, self._compile_seconds = self._compile_seconds + monotonic() - started, 0.0
        await self._front.open()
        set_aside = list(self._staging.set_aside.values())[:MAX_SET_ASIDE_REPORTED]
        self._supervisor.send(link.Swapped(seconds, set_aside))
        while self._staging.services.retire_some(_SERVICES_AT_ONCE):
            await asyncio.sleep(0)

    async def _count(self, with_health: bool, watched: tuple[str, ...] = ()) -> None:
        self._table.forget_departures(monotonic())
        unusable = await self._unusable() if with_health else []
        log = self._context.access_log
        dropped = log.take_dropped() if log else 0
        series = self._context.meter.take(), self._context.mirror_meter.take()
        usable = {service_id: self._usable_versions(service_id) for service_id in watched}
        connections, lost = self._front.connections, self._directory.lost_nodes()
        counted = link.Counted(*series, connections, dropped, lost, unusable, usable)
        counted.dropped_events = self._context.post.take_dropped()
        self._supervisor.send(counted)

    def _usable_versions(self, service_id: str) -> set[str]:
        service, now = self._table.services.get(service_id), monotonic()
        backends = service.backends.values() if service else ()
        return {each.series[1] for each in backends if each.is_usable(now)}

    async def _unusable(self) -> list[str]:
        unusable = []
        now = monotonic()
        for index, service in enumerate(list(self._table.services.values()), 1):
            unusable += service.unusable_instances(now)
            if index % _SERVICES_AT_ONCE == 0:
                await asyncio.sleep(0)
        return unusable
