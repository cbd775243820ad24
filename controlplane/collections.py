"""The registry of what the API holds. Paths, `/apply` and the OpenAPI document follow from it."""

from functools import cached_property
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import FieldInfo

from shared.resources import ENDPOINTS, GROUPS, INSTANCES, RATIOS, ROUTES, SOURCES, Kind


class Collection(Struct, frozen=True, eq=False, dict=True):
    """Resources that carry their own key, at `/name` and `/name/{key}`."""

    kind: Kind[Any]
    noun: str
    put_merges: bool = False  # PUT changes only the fields sent, and creates nothing

    @cached_property
    def key(self) -> FieldInfo:
        return next(f for f in msgspec.structs.fields(self.kind.type) if f.name == self.kind.key)

    def key_of(self, resource: object) -> str:
        key: str = getattr(resource, self.key.name)
        return key


class Attachment(Struct, frozen=True, eq=False):
    """A list that belongs to another resource and goes with it, at `/owners/{key}/name`."""

    kind: Kind[Any]
    owner: Collection


_ROUTES = Collection(ROUTES, "route", put_merges=True)

COLLECTIONS = (
    _ROUTES,
    Collection(INSTANCES, "instance"),
    Collection(ENDPOINTS, "endpoint"),
    Collection(SOURCES, "source"),
    Collection(GROUPS, "group"),
)
ATTACHMENTS = (Attachment(RATIOS, _ROUTES),)
