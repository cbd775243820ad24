"""A worker's table: what it finds a request's service in.

Services are compiled aside and go in together, between two events of the loop, so no request sees
half a revision. A request keeps the service that it found, and finishes on it.
"""

import asyncio
import contextlib
from time import monotonic
from typing import Any

from router.routing.service import Service
from shared.hosts import covering_patterns, normalize_host
from shared.paths import MAX_PREFIX_LENGTH
from shared.versions import Version

DEPARTURE_SECONDS = 30.0
_MAX_SPELLINGS = 4096


class Table:
    def __init__(self) -> None:
        self.revision: int = 0
        self.services: dict[str, Service] = {}
        self.hosts: dict[bytes, Service] = {}
        # A prefix that a route lists wins over another's default prefix.
        self.listed: dict[bytes, tuple[Service, Version]] = {}
        self.unlisted: dict[bytes, tuple[Service, Version]] = {}
        self._spellings: dict[bytes, Service] = {}
        self._departed: dict[tuple[str, Version], tuple[Service, int, float]] = {}
        self._swapped: Any = asyncio.Event()

    def for_host(self, host: bytes) -> Service | None:
        service: Service | None = self.hosts.get(host)
        if service is None:
            service = self._spellings.get(host)
        return service if service is not None else self._for_spelling(host)

    def for_prefix(self, target: bytes) -> tuple[Service, Version, int] | None:
        """The longest prefix of whole segments, with its length."""
        path = target.partition(b"?")[0]
        if len(path) > MAX_PREFIX_LENGTH:
            path = path[: MAX_PREFIX_LENGTH + 1].rpartition(b"/")[0]
        while path:
            if found := self.listed.get(path) or self.unlisted.get(path):
                return found[0], found[1], len(path)
            path = path.rpartition(b"/")[0]
        return None

    def for_version(self, service_id: str, version: Version, revision: int) -> Service | None:
        """The service with instances of a version, for an edge whose table is at `revision`."""
        service: Service | None = self.services.get(service_id)
        if service is not None and version in service.versions:
            return service
        departed = self._departed.get((service_id, version))
        if departed is not None and revision < departed[1] and monotonic() < departed[2]:
            return departed[0]
        return None

    def note_departure(self, old: Service, new: Service | None, revision: int) -> None:
        """An edge that does not have `revision` yet still sends requests for what it removes."""
        for version in old.versions:
            if new is None or version not in new.versions:
                self._departed.pop((old.id, version), None)
                self._departed[old.id, version] = old, revision, monotonic() + DEPARTURE_SECONDS

    def forget_departures(self, now: float) -> None:
        while self._departed:
            oldest = next(iter(self._departed))
            if self._departed[oldest][2] > now:
                return
            del self._departed[oldest]

    def on_swapped(self, revision: int) -> None:
        self.revision = revision
        self._spellings.clear()
        self._swapped.set()
        self._swapped = asyncio.Event()

    async def wait_for(self, revision: int, seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self.revision < revision:
                    await self._swapped.wait()

    def _for_spelling(self, host: bytes) -> Service | None:
        for pattern in covering_patterns(normalize_host(host.decode("latin-1"))):
            service: Service | None = self.hosts.get(pattern.encode("latin-1"))
            if service is not None:
                if len(self._spellings) >= _MAX_SPELLINGS:
                    self._spellings.clear()
                self._spellings[host] = service
                return service
        return None
