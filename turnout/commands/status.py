"""`turnout status`"""

from collections import defaultdict
from typing import Any

import click

from turnout.client.api import Api
from turnout.client.flags import examples, output_option, reads
from turnout.client.formats import show
from turnout.client.kinds import ROLLOUTS, ROUTERS, show_table
from turnout.client.splits import Share, instances_cell, shares_of
from turnout.client.terminal import Cell, ago, counted, percent, say, shortened, table

_LISTED = 20


@click.command(epilog=examples("turnout status", "turnout status -o json | jq .routers"))
@output_option()
@reads
def status(api: Api, output: str) -> None:
    """Show the routers, each service's split, and the last change.

    Of many routers or services it lists twenty, those in trouble first.
    """
    exported = api.call("GET", "/export")
    routers = api.get("/routers")
    services = _services(exported.value, api.get("/instances"))
    rollouts = [r for r in api.get("/rollouts") if r["state"] not in ("succeeded", "rolledBack")]
    last = (
        None
        if exported.headers["Turnout-Stale"]
        else next(iter(api.get("/history", limit=1)), None)
    )
    if output != "table":
        listed = [
            {"serviceId": route["serviceId"], "split": [vars(share) for share in shares]}
            for route, shares in services
        ]
        parts = {"routers": routers, "services": listed, "rollouts": rollouts, "lastChange": last}
        return show({"revision": exported.revision} | parts, output)

    counts = f"{counted(len(routers), 'router')}, {counted(len(services), 'service')}"
    say(f"Turnout at {api.place}: revision {exported.revision}, {counts}", "bold")
    if last:
        who = f"revision {last['revision']}, {ago(last['time'])}, by {last['author']}"
        say(f"Last change: {who}: {shortened(last['message'], 60)}")
    if not any(router["mode"] == "edge" for router in routers):
        say("No edge router is live, so no request is served.", "red")
    _show_routers(routers)
    _show_services(services)
    if rollouts:
        say()
        show_table(ROLLOUTS, rollouts[:_LISTED])
        _show_rest(len(rollouts), "rollouts")
    return None


def _services(exported: Any, instances: list[Any]) -> list[tuple[Any, list[Share]]]:
    running, ratios = defaultdict(list), exported.get("ratios", {})
    for instance in instances:
        running[instance["serviceId"]].append(instance)
    return [
        (route, shares_of(route, ratios.get(route["serviceId"], ()), running[route["serviceId"]]))
        for route in exported.get("routes", ())
    ]


def _show_routers(routers: list[Any]) -> None:
    if routers:
        say()
        listed = sorted(routers, key=lambda each: each["lag"] == 0 and not each["setAside"])
        show_table(ROUTERS, listed[:_LISTED])
        _show_rest(len(routers), "routers")
    aside = {(e["kind"], e["id"]): e["reason"] for each in routers for e in each["setAside"]}
    for (kind, id), reason in list(aside.items())[:_LISTED]:
        say(f"{kind}/{id} is set aside: {reason}", "yellow")


def _show_services(services: list[tuple[Any, list[Share]]]) -> None:
    rows: list[list[Cell]] = []
    listed = sorted(services, key=lambda each: not any(share.is_unserved for share in each[1]))
    for route, shares in listed[:_LISTED]:
        for position, share in enumerate(shares):
            names = [" ", " "] if position else [route["serviceId"], route.get("vHost")]
            rows.append([*names, share.versions, percent(share.fraction), instances_cell(share)])
    if rows:
        say()
        table(["SERVICE", "HOST", "VERSIONS", "SHARE", "INSTANCES"], rows)
        _show_rest(len(services), "routes")


def _show_rest(count: int, kind: str) -> None:
    if count > _LISTED:
        say(f"and {count - _LISTED:,} more: turnout get {kind}", "dim")
