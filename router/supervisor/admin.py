"""The admin port: probes and metrics."""

import asyncio
import socket
from collections.abc import Awaitable, Callable

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from router.supervisor.metrics import Figures, render


async def serve_admin(
    listening: socket.socket,
    why_not_ready: Callable[[], str | None],
    figures: Callable[[], Awaitable[Figures]],
) -> web.AppRunner:
    one_scrape = asyncio.Lock()

    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(_: web.Request) -> web.Response:
        reason = why_not_ready()
        return web.Response(text=f"{reason or 'ok'}\n", status=503 if reason else 200)

    async def metrics(_: web.Request) -> web.Response:
        async with one_scrape:
            # A large catalog takes seconds to render, and commits must not wait for that.
            body = await asyncio.to_thread(render, await figures())
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    app = web.Application()
    app.add_routes(
        [web.get("/healthz", healthz), web.get("/readyz", readyz), web.get("/metrics", metrics)]
    )
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    await web.SockSite(runner, listening).start()
    return runner
