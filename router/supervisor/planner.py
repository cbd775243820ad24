"""From changes of the catalog to the plans of the services that they touch."""

from router.link import Plan
from shared.catalog import Catalog, Change
from shared.resources import INSTANCES, RATIOS, ROUTES, Instance


class Planner:
    def __init__(self, catalog: Catalog, node: str | None) -> None:
        """With a `node`, only services that have an instance there get a plan."""
        self._catalog = catalog
        self._node = node
        self._instances: dict[str, dict[str, Instance]] = {}
        for instance in catalog[INSTANCES].values():
            self._add(instance)

    def note(self, changes: list[Change]) -> set[str]:
        """The services whose plans these change."""
        touched = set()
        for change in changes:
            if change.kind == INSTANCES.name:
                if change.old and self._is_ours(change.old):
                    touched.add(change.old.service_id)
                    self._remove(change.old)
                if change.new and self._is_ours(change.new):
                    touched.add(change.new.service_id)
                    self._add(change.new)
            elif self._node is None or (
                change.kind == ROUTES.name and change.key in self._instances
            ):
                touched.add(change.key)
        return touched

    def services(self) -> set[str]:
        return set(self._instances if self._node else self._catalog[ROUTES])

    def plan(self, service_id: str) -> Plan | None:
        route = self._catalog[ROUTES].get(service_id)
        instances = self._instances.get(service_id, {})
        if route is None or (self._node and not instances):
            return None
        ratios = () if self._node else self._catalog[RATIOS].get(service_id, ())
        return Plan(route, ratios, tuple(instances[key] for key in sorted(instances)))

    def _is_ours(self, instance: Instance) -> bool:
        return self._node is None or instance.node == self._node

    def _add(self, instance: Instance) -> None:
        if self._is_ours(instance):
            self._instances.setdefault(instance.service_id, {})[instance.id] = instance

    def _remove(self, instance: Instance) -> None:
        instances = self._instances[instance.service_id]
        del instances[instance.id]
        if not instances:
            del self._instances[instance.service_id]
