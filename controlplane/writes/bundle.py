"""A bundle: resources of every kind, which `/apply` puts in one commit."""

from collections import Counter
from http import HTTPStatus
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from controlplane.collections import ATTACHMENTS, COLLECTIONS, Attachment, Collection
from controlplane.refusals import refuse_fields
from controlplane.writes.draft import Draft
from shared.documents.mistakes import MAX_MISTAKES, Mistake
from shared.resources import Kind


class Tally(Struct, frozen=True):
    """What became of the resources of one kind."""

    created: int
    replaced: int
    unchanged: int


def _list_of(collection: Collection) -> Any:
    def check(resources: tuple[object, ...]) -> None:
        for key, count in Counter(map(collection.key_of, resources)).most_common(1):
            if count > 1:
                raise ValueError(f"the {collection.noun} {key} appears {count} times; keep one")

    kind: Any = collection.kind.type
    return Annotated[tuple[kind, ...], Meta(extra={"check": check})]


def _map_of(attachment: Attachment) -> Any:
    key: Any = attachment.owner.key.type
    kind: Any = attachment.kind.type
    return dict[key, kind]


Bundle: Any = msgspec.defstruct(
    "Bundle",
    [
        *((each.kind.name, _list_of(each), ()) for each in COLLECTIONS),
        *((each.kind.name, _map_of(each), {}) for each in ATTACHMENTS),
    ],
    namespace={"__doc__": "Resources to create or replace. Whatever it does not name stays."},
    frozen=True,
)


def size_of(bundle: Any) -> int:
    return sum(map(len, msgspec.structs.astuple(bundle)))


def apply(draft: Draft, bundle: Any) -> dict[str, Tally]:
    tallies = {}
    for collection in COLLECTIONS:
        resources = {
            collection.key_of(each): each for each in getattr(bundle, collection.kind.name)
        }
        tallies[collection.kind.name] = _put_all(draft, collection.kind, resources)
    for attachment in ATTACHMENTS:
        lists = {key: items or None for key, items in getattr(bundle, attachment.kind.name).items()}
        _require_owners(draft, attachment, lists)
        tallies[attachment.kind.name] = _put_all(draft, attachment.kind, lists)
    return tallies


def _put_all(draft: Draft, kind: Kind[Any], resources: dict[str, Any]) -> Tally:
    created = unchanged = 0
    for key, resource in resources.items():
        current = draft.get(kind, key)
        if current == resource:
            unchanged += 1
        else:
            created += current is None
            draft.put(kind, key, resource)
    return Tally(created, len(resources) - created - unchanged, unchanged)


def _require_owners(draft: Draft, attachment: Attachment, lists: dict[str, Any]) -> None:
    owner = attachment.owner
    orphans = [key for key in lists if not draft.has(owner.kind, key)][:MAX_MISTAKES]
    if orphans:
        mistake = Mistake("", f"there is no such {owner.noun}; add it under {owner.kind.name}")
        raise refuse_fields(
            HTTPStatus.UNPROCESSABLE_ENTITY,
            [mistake.within(key).within(attachment.kind.name) for key in orphans],
        )
