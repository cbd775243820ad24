"""Writes that arrive together, drafted in order into the changes of one commit."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from msgspec import Struct

from controlplane.rules import enforce
from controlplane.writes.draft import Basis, Draft
from shared.catalog import Changes

T = TypeVar("T")

_SUMMARIES_KEPT = 10


class Write(Struct, Generic[T], frozen=True, kw_only=True):
    """`edit` may be run more than once, and in a thread. It reads the catalog only through its
    draft, changes nothing else, and refuses by raising `RefusalError`."""

    edit: Callable[[Draft], T]
    author: str
    summary: str
    size: int = 1  # about how many resources it touches
    dry_run: bool = False


class Plan(Struct, frozen=True):
    basis: Basis
    changes: Changes
    outcomes: list[Any]  # for each write, its result or its exception
    author: str
    message: str


def draft_batch(basis: Basis, writes: Sequence[Write[Any]]) -> Plan:
    batch = Draft(basis)
    outcomes: list[Any] = []
    effective = []
    for write in writes:
        draft = Draft(batch)
        try:
            result = write.edit(draft)
            draft.settle_claims()
            enforce(draft)
        except Exception as error:  # even a bug in one write must not fail the others
            outcomes.append(error)
            continue
        outcomes.append(result)
        if draft.changes and not write.dry_run:
            batch.absorb(draft)
            effective.append(write)
    author = ", ".join(sorted({write.author for write in effective}))
    return Plan(basis, batch.changes, outcomes, author, _message(effective))


def _message(writes: list[Write[Any]]) -> str:
    lines = [write.summary for write in writes[:_SUMMARIES_KEPT]]
    if len(writes) > _SUMMARIES_KEPT:
        lines.append(f"and {len(writes) - _SUMMARIES_KEPT} more")
    return "\n".join(lines)
