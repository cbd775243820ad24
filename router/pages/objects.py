"""What endpoints that have schemas put into their host's `/spec`."""

from typing import Any

import msgspec

from shared.catalog import Catalog
from shared.resources import SCHEMAS, Endpoint, Goal
from shared.schemas.validators import Bundle, bundle_of


def host_of(endpoint: Endpoint) -> str | None:
    return endpoint.v_host if endpoint.goal() is Goal.SCHEMAS else None


def grounds_of(endpoints: list[Endpoint], catalog: Catalog) -> list[tuple[Endpoint, bytes]]:
    """The schemas are JSON, in which `1` differs from `true`."""
    stored = catalog[SCHEMAS]
    find = {schema.uri(): schema for schema in stored.values()}.get

    def bundles(endpoint: Endpoint) -> list[tuple[str, Bundle]]:
        return [(id, bundle_of(stored[id], find)) for id in endpoint.schemas if id in stored]

    return [(each, msgspec.json.encode(found)) for each in endpoints if (found := bundles(each))]


def document(endpoint: Endpoint, schemas: bytes) -> dict[str, Any]:
    from shared.openapi.normal import normalize  # most routers never need these
    from shared.schemas.openapi import document_of

    bundles = msgspec.json.decode(schemas, type=list[tuple[str, Bundle]])
    return normalize(document_of(endpoint, bundles))[0]
