"""The operations on the cluster as a whole."""

from functools import partial

from aiohttp import web

from controlplane.api.call import Call
from controlplane.api.operation import ApplyQuery, Operation, WriteQuery
from controlplane.collections import COLLECTIONS
from controlplane.fleet.listing import Router
from controlplane.store.recovery import Recovered, Recovery
from controlplane.writes.bundle import Bundle, Tally, apply, size_of
from controlplane.writes.merging import merge
from shared.documents.limits import MAX_BYTES
from shared.documents.reading import read


async def _apply(call: Call) -> web.Response:
    bundle = await call.text(lambda text: merge([text]).bundle, MAX_BYTES)
    call.renew_leases(bundle.instances)
    prune, size = call.query.prune, size_of(bundle)
    if prune:
        size += sum(len(call.replica.catalog[each.kind]) for each in COLLECTIONS)
    edit = partial(apply, bundle=bundle, prune=prune, diff=call.query.diff)
    return call.answer(await call.write(edit, size))


async def _routers(call: Call) -> web.Response:
    await call.replica.watch.freshen()
    routers = call.replica.routers()
    return call.answer(sorted(routers, key=lambda r: (r.mode, r.node or "", r.address)))


async def _recover(call: Call) -> web.Response:
    recovery = await call.body(lambda tree: read(tree, Recovery))
    recovered, head = await call.replica.recoverer.recover(recovery, dry_run=call.query.dry_run)
    await call.go_live(head)
    return call.answer(recovered)


OPERATIONS = [
    Operation(
        "POST",
        "/apply",
        "Create or replace many resources in one atomic commit",
        _apply,
        {200: dict[str, Tally]},
        Bundle,
        query=ApplyQuery,
    ),
    Operation("GET", "/routers", "List the live routers", _routers, {200: list[Router]}),
    Operation(
        "POST",
        "/recover",
        "Say which copy of the catalog counts, after the store has lost it",
        _recover,
        {200: Recovered},
        Recovery,
        query=WriteQuery,
    ),
]
