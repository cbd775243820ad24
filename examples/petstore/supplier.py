"""A stand-in for an outside API, which wants a token: `python supplier.py TOKEN_FILE [PORT]`."""

import sys
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

TOKEN = Path(sys.argv[1]).read_text().strip()
CUSTOMERS: dict[str, str] = {}  # by event, since one may come twice


@web.middleware
async def require_token(request: web.Request, handler: Handler) -> web.StreamResponse:
    if request.headers.get("Authorization") != f"Bearer {TOKEN}":
        raise web.HTTPUnauthorized
    return await handler(request)


async def food(_: web.Request) -> web.Response:
    return web.json_response([{"name": "Carrots", "for": "rabbit"}])


async def add_customer(request: web.Request) -> web.Response:
    event = await request.json()
    CUSTOMERS[event["id"]] = event["data"]["response"]["body"]["name"]
    return web.Response(status=204)


async def customers(_: web.Request) -> web.Response:
    return web.json_response(list(CUSTOMERS.values()))


app = web.Application(middlewares=[require_token])
app.add_routes([web.get("/v1/food", food)])
app.add_routes([web.get("/v1/customers", customers), web.post("/v1/customers", add_customer)])
web.run_app(app, host="127.0.0.1", port=int(sys.argv[2]) if len(sys.argv) > 2 else 9100)
