"""`turnout recover`"""

import json
import ssl
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, urlsplit

import click

from turnout.options import FILE, SECRET, Parsed, option

_TIMEOUT_SECONDS = 120


def _parse_url(text: str) -> SplitResult:
    try:
        url = urlsplit(text if "://" in text else f"http://{text}")
        is_plain = text.isascii() and text.isprintable() and " " not in text
        if is_plain and url.scheme in ("http", "https") and url.hostname and url.port != 0:
            return url
    except ValueError:
        pass
    raise ValueError("is not a URL; write it like http://127.0.0.1:8081")


@click.command()
@option(
    "--from",
    "Whose copy counts: a router's, that of the replica at --api, the store's, or none.",
    type=click.Choice(["router", "replica", "store", "empty"], case_sensitive=False),
    default="router",
)
@option("--router", "That router's id, from /routers.  [default: the one with the newest copy]")
@option("--dry-run", "Show what would be recovered, and change nothing.", is_flag=True)
@option(
    "--api", "The control plane.", type=Parsed("URL", _parse_url), default="http://127.0.0.1:8081"
)
@option("--api-ca", "The authority of its certificate.  [default: the system's]", type=FILE)
@option("--token", "Its bearer token. Set it in the environment.", type=SECRET)
def recover(**flags: Any) -> None:
    """Give the store a catalog again after it has lost one.

    The control plane refuses writes while routers serve something that the store lacks. This says
    which copy counts. Every router and replica then moves to it, and drops its own.
    """
    path = "/recover?dryRun=true" if flags["dry_run"] else "/recover"
    body = {"from": flags["from"], "router": flags["router"]}
    answer, headers = _post(flags["api"], flags["api_ca"], flags["token"], path, body)
    counts = [f"{kind}: {count:,}" for kind, count in answer["resources"].items() if count]
    what = f"a catalog ({', '.join(counts)})" if counts else "an empty catalog"
    if flags["dry_run"]:
        click.echo(f"Would recover {what}.")
    else:
        revision, live = headers["Turnout-Revision"], headers["Turnout-Live"]
        click.echo(f"Recovered {what} as revision {revision}, live on {live} routers.")


def _post(
    api: SplitResult, ca: Path | None, token: str | None, path: str, body: object
) -> tuple[Any, Any]:
    place = api.netloc.rpartition("@")[2]
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    try:
        if api.scheme == "https":
            tls = ssl.create_default_context(cafile=ca)
            connection: HTTPConnection = HTTPSConnection(
                place, timeout=_TIMEOUT_SECONDS, context=tls
            )
        else:
            connection = HTTPConnection(place, timeout=_TIMEOUT_SECONDS)
        connection.request("POST", api.path.rstrip("/") + path, json.dumps(body), headers)
        response = connection.getresponse()
        answer = json.load(response)
        if response.status != 200:
            raise click.ClickException(answer["detail"])
        if "resources" not in answer:
            raise KeyError("resources")
    except (OSError, HTTPException) as error:
        raise click.ClickException(f"no answer from {place} ({error}); check --api") from None
    except (ValueError, KeyError, TypeError):
        raise click.ClickException(f"{place} is not a Turnout control plane; check --api") from None
    return answer, response.headers
