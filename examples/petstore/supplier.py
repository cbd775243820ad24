"""A stand-in for an outside API, which wants a token: `python supplier.py TOKEN_FILE [PORT]`."""

import sys
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

TOKEN = Path(sys.argv[1]).read_text().strip()


@web.middleware
async def require_token(request: web.Request, handler: Handler) -> web.StreamResponse:
    if request.headers.get("Authorization") != f"Bearer {TOKEN}":
        raise web.HTTPUnauthorized
    return await handler(request)


async def food(_: web.Request) -> web.Response:
    return web.json_response([{"name": "Carrots", "for": "rabbit"}])


app = web.Application(middlewares=[require_token])
app.add_routes([web.get("/v1/food", food)])
web.run_app(app, host="127.0.0.1", port=int(sys.argv[2]) if len(sys.argv) > 2 else 9100)
