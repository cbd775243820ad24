"""`turnout get`"""

from typing import Any

import click

from turnout.client.api import Api, path_of
from turnout.client.flags import complete_service, examples, output_option, reads
from turnout.client.formats import show
from turnout.client.kinds import (
    ROLLOUTS,
    ROUTERS,
    Listing,
    complete_name,
    kind_argument,
    show_table,
)
from turnout.client.terminal import CommandError, say
from turnout.options import option


@click.command(
    epilog=examples(
        "turnout get routes",
        "turnout get route hello-world -o yaml",
        "turnout get instances --service hello-world",
    )
)
@kind_argument
@click.argument("names", nargs=-1, shell_complete=complete_name)
@option("--service", "Only those of this service.", shell_complete=complete_service)
@output_option()
@reads
def get(
    api: Api,
    kind: tuple[Listing, tuple[str, ...]],
    names: tuple[str, ...],
    service: str | None,
    output: str,
) -> None:
    """List resources of one kind, or show some by name.

    KIND is a collection of the API, such as routes, instances or endpoints, or else ratios,
    rollouts or routers.
    """
    listing, names = kind[0], kind[1] + names
    if listing.owner and listing is not ROLLOUTS:
        lists = _attached(api, listing, names or ((service,) if service else ()))
        value = lists[names[0]] if len(names) == 1 else lists
        items = [{listing.key: key} | item for key, each in lists.items() for item in each]
    else:
        items = [_one(api, listing, name) for name in names] or _all(api, listing, service)
        value = items[0] if len(names) == 1 else items
    if output != "table":
        show(value, output)
    elif items:
        show_table(listing, items)
    else:
        say(f"There are no {listing.name}.", err=True)


def _all(api: Api, listing: Listing, service: str | None) -> list[Any]:
    items: list[Any] = api.get(path_of(listing.name), serviceId=service)
    return items


def _one(api: Api, listing: Listing, name: str) -> Any:
    if listing is not ROUTERS:
        return api.get(path_of(*listing.segments(name)))
    for router in api.get("/routers"):
        if name in (router["id"], router["node"]):
            return router
    raise CommandError(f"no live router has the id or node {name}; see `turnout get routers`")


def _attached(api: Api, listing: Listing, names: tuple[str, ...]) -> Any:
    if names:
        return {name: _one(api, listing, name) for name in names}
    return api.get("/export").get(listing.name, {})
