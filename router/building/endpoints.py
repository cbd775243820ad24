"""Endpoints in the table."""

import sys

from router.building.closures import closure_of
from router.exchange.context import Context
from router.filters import filters_of_endpoint
from router.filters.access import Guard
from router.routing.visit import Filter, Target
from shared.matching.fences import Closure
from shared.matching.groups import Member
from shared.resources import Endpoint, Goal
from shared.resources.sources import service_of_source
from shared.schemas import service as objects

_NO_FILTERS: list[Filter] = []


class Endpoints:
    def __init__(self, context: Context) -> None:
        self._context = context

    def compile(self, key: str, endpoint: Endpoint, revision: int) -> Member:
        endpoint.require_consistent()
        # What endpoints share stays in the CPU's cache.
        filters = filters_of_endpoint(endpoint, self._context) or _NO_FILTERS
        service_id = _service_of(endpoint)
        target = Target(endpoint, service_id and sys.intern(service_id), filters)
        return Member(key, endpoint.criteria(), target)

    def stand_in(self, key: str, json: bytes) -> Closure | None:
        return closure_of(json)

    def put(self, key: str, compiled: Member | Closure | None) -> None:
        table = self._context.table
        member = compiled if isinstance(compiled, Member) else None
        table.endpoints.put(key, member)
        guards = [each for each in member.value.filters if type(each) is Guard] if member else []
        guard = compiled if member is None else next(iter(guards), None)
        table.fences.put(key, compiled.criteria if compiled and guard else None, guard)


def _service_of(endpoint: Endpoint) -> str | None:
    if endpoint.goal() is Goal.SOURCE:
        return service_of_source(endpoint.source or "")
    return objects.SERVICE if endpoint.goal() is Goal.SCHEMAS else endpoint.service_id
