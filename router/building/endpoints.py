"""Endpoints in the table."""

from router.exchange.context import Context
from router.filters import filters_of_endpoint
from router.routing.visit import Target
from shared.matching.groups import Member
from shared.resources import Endpoint


class Endpoints:
    def __init__(self, context: Context) -> None:
        self._context = context

    def compile(self, key: str, endpoint: Endpoint, revision: int) -> Member:
        for field, detail in endpoint.contradictions():
            raise ValueError(f"{field}: {detail}")
        filters = filters_of_endpoint(endpoint, self._context)
        return Member(key, endpoint.criteria(), Target(endpoint, endpoint.service_id, filters))

    def stand_in(self, key: str, json: bytes) -> None:
        return None

    def put(self, key: str, member: Member | None) -> None:
        self._context.table.endpoints.put(key, member)
