"""Changing a table: compile aside at any pace, then swap at once."""

import logging
from typing import Any

from router.link import Plan
from router.routing.compiler import Compiled, Compiler
from router.routing.table import Table
from shared.reports import SetAside

log = logging.getLogger(__name__)


class Staging:
    def __init__(self, table: Table, compiler: Compiler, keeps_departed: bool) -> None:
        self.set_aside: dict[str, SetAside] = {}
        self._table = table
        self._compiler = compiler
        self._keeps_departed = keeps_departed
        self._live: dict[str, Compiled] = {}
        self._staged: dict[str, Compiled | None] = {}

    def stage(self, service_id: str, plan: Plan | None, revision: int) -> None:
        """At most once for each service between two swaps."""
        self._staged[service_id] = None
        self.set_aside.pop(service_id, None)
        if plan is None:
            return
        try:
            self._staged[service_id] = self._compiler.compile(
                plan, revision, self._live.get(service_id), first=not self._table.revision
            )
        except Exception as error:  # whatever it is, it must not block the other services
            self.set_aside[service_id] = SetAside("routes", service_id, str(error))
            log.error("setting a route aside", extra={"service": service_id, "cause": str(error)})

    def swap(self, revision: int) -> list[tuple[Compiled, Compiled | None]]:
        """Gives what was replaced, and by what, for the caller to retire at leisure."""
        replaced = []
        for service_id, new in self._staged.items():
            if old := self._live.pop(service_id, None):
                self._remove(old)
                replaced.append((old, new))
                if self._keeps_departed:
                    self._table.note_departure(old.service, new.service if new else None, revision)
            if new:
                self._live[service_id] = new
                self._add(new)
        self._staged = {}
        self._table.on_swapped(revision)
        return replaced

    def _add(self, compiled: Compiled) -> None:
        table, service = self._table, compiled.service
        table.services[service.id] = service
        if compiled.host is not None:
            table.hosts[compiled.host] = service
        for prefix, version in compiled.listed.items():
            table.listed[prefix] = service, version
        for prefix, version in compiled.unlisted.items():
            table.unlisted[prefix] = service, version

    def _remove(self, compiled: Compiled) -> None:
        """A key that another service took in this same swap stays with it."""
        table, service = self._table, compiled.service
        del table.services[service.id]
        if compiled.host is not None and table.hosts.get(compiled.host) is service:
            del table.hosts[compiled.host]
        index: dict[bytes, Any]
        for index, prefixes in (table.listed, compiled.listed), (table.unlisted, compiled.unlisted):
            for prefix in prefixes:
                if prefix in index and index[prefix][0] is service:
                    del index[prefix]
