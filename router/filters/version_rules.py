"""A route's `versionRules`."""

from router.exchange.context import Context
from router.routing.service import Service
from router.routing.visit import Filter, Phase, Visit
from shared.choosing import matching_rule
from shared.resources.policies import VersionRule


def build(service: Service, _: Context) -> Filter | None:
    return _VersionRules(service.route.version_rules) if service.route.version_rules else None


class _VersionRules(Filter):
    def __init__(self, rules: tuple[VersionRule, ...]) -> None:
        super().__init__(Phase.CHOOSE)
        self._rules = rules

    def on_request(self, visit: Visit) -> None:
        if visit.service and (rule := matching_rule(self._rules, visit.asked())):
            visit.rotation = visit.service.within(rule.range())
